"""Weighted means of firms' markups, with errors from the sampling of firms and from the estimated elasticities.

A mean m = sum(w v) / W has the influence (e + w (v - m)) / W from each firm, where e is the firm's influence on
sum(w v) through the fit. A large firm pulls the mean to itself, so its distance from it understates the error, and
the square of its own term is divided by 1 - w / W.
"""

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.fitted import Fitted
from prodflow.arrays import Array, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE
from prodflow.estimation.thresholds import UNUSABLE_WEIGHT
from prodflow.estimation.uncertainty.sensitivity import KNOWN
from prodflow.numerics.inference import cluster_sum

MEANS = {"sales_weighted": "", **{name: f"{name}_" for name in ("cost_weighted", "harmonic", "unweighted")}}
"""Each mean of markups, and what stands before the names of its error and interval."""
ERRORS = ("std_error", "ci_low", "ci_high")
_HARMONIC = list(MEANS).index("harmonic")
_LARGE = 0.05
"""For the economy, firms with less of their cell's weight are kept together, and share their mean w / W."""


@np.errstate(divide="ignore", invalid="ignore")
def measure_means(fit: Fitted, markup: Array, marked: Mask) -> tuple[dict[str, Array], dict[str, Array]]:
    """The table's columns by year, and the sums that `pool_means` needs, by mean, year and group of firms."""
    industry, shift = fit.industry, fit.markup_level.shift
    year, n_years, sales = industry.year, len(industry.years), industry.sales * marked
    inverse = np.where(markup > 0, 1 / markup, 0.0)
    # Means by rows. Those that do not count have a value and a weight of zero.
    value = np.array([markup, markup, inverse, markup])
    weight = np.array([sales, sales * _cost_share(fit), sales * (markup > 0), industry.weight * marked])
    cell = np.arange(len(MEANS))[:, None] * n_years + year

    def total(term: Array) -> Array:
        return cluster_sum(term.ravel(), cell.ravel(), len(MEANS) * n_years)

    whole = total(weight)
    mean = total(weight * value) / whole
    distance, share = value - np.nan_to_num(mean)[cell], np.nan_to_num(weight / whole[cell])
    slopes, order = weight.copy(), industry.once("by year", lambda: np.argsort(year, kind="stable"))
    slopes[_HARMONIC] *= -inverse * inverse
    sums = rows.weights(np.tile(order, len(MEANS)), slopes[:, order].ravel(), np.bincount(cell.ravel()), len(year))
    others = fit.sensitivity.outline(fit.markup_inputs).alternatives
    influence = np.full((len(whole), industry.n_firms), 0.0 if others and others.is_set else np.nan)
    influence = influence if KNOWN in shift.gaps else np.asarray(shift.of_sums(sums))
    reach = np.zeros((2, len(whole)))
    if others:
        per_elasticity = np.nan_to_num(markup / fit.elasticity(fit.markup_inputs), posinf=0.0, neginf=0.0)
        reach = fit.sensitivity.elasticity(fit.markup_inputs).times(per_elasticity).reach(sums)
    through_fit = np.einsum("ij,ij->i", influence, influence)
    with_weights = influence[cell, industry.firm] * weight
    through_fit += 2 * total(with_weights * distance)
    square = weight * weight
    fourths, own = total(square * square), square * distance * distance
    columns = _figures(mean, whole, through_fit, total(own / (1 - share)), total(square) ** 2 / fourths, reach)

    large = share > _LARGE
    group, of_cell = cell.copy(), np.append(np.arange(len(whole)), cell[large])
    group[large] = len(whole) + np.arange(np.count_nonzero(large))
    powers = {"w2": square, "w2_d": square * distance, "w2_d2": own}
    powers |= {name.replace("2", "3", 1): term * weight for name, term in powers.items()}
    kept = {name: np.bincount(group.ravel(), term.ravel(), len(of_cell)) for name, term in powers.items()}
    # The first group of each cell carries what belongs to the cell as a whole.
    of_whole = {"whole": whole, "through_fit": through_fit, "with_weights": total(with_weights), "fourths": fourths}
    of_whole |= {"below": reach[0], "above": reach[1]}
    kept |= {name: np.append(values, np.zeros(len(of_cell) - len(whole))) for name, values in of_whole.items()}
    kept |= {"mean": mean[of_cell], "position": of_cell // n_years, "year": industry.years[of_cell % n_years]}
    return columns, {name: values[whole[of_cell] > 0] for name, values in kept.items()}


@np.errstate(divide="ignore", invalid="ignore")
def pool_means(found: pl.DataFrame, cells: pl.DataFrame) -> dict[str, Array]:
    """The table's columns for each estimator and year of `cells`, over all industries."""
    index = found.join(cells.with_row_index("cell"), on=cells.columns, how="left", maintain_order="left")["cell"]
    cell, sums = found["position"].to_numpy() * cells.height + index.to_numpy(), found.select(pl.selectors.float())
    of = {column.name: column.to_numpy() for column in sums}

    def total(term: Array) -> Array:
        return cluster_sum(term, cell, len(MEANS) * cells.height)

    whole = total(of["whole"])
    mean = total(of["whole"] * of["mean"]) / whole
    gap = of["mean"] - mean[cell]
    squares, cubes = (of[f"{w}_d2"] + 2 * gap * of[f"{w}_d"] + gap * gap * of[w] for w in ("w2", "w3"))
    share = np.nan_to_num(np.where(squares > 0, cubes / squares, of["w3"] / of["w2"])) / whole[cell]
    through_fit = of["through_fit"] + 2 * gap * of["with_weights"]
    # An industry too small to matter must not take the economy's error with its own.
    unknown = total(of["whole"] * np.isnan(through_fit)) / whole > UNUSABLE_WEIGHT[0]
    through_fit = np.where(unknown, np.nan, total(np.nan_to_num(through_fit)))
    firms, reach = total(of["w2"]) ** 2 / total(of["fourths"]), np.array([total(of["below"]), total(of["above"])])
    return _figures(mean, whole, through_fit, total(squares / (1 - share)), firms, reach)


def _figures(
    mean: Array, whole: Array, through_fit: Array, sampling: Array, firms: Array, reach: Array
) -> dict[str, Array]:
    """Satterthwaite's degrees of freedom: where a few `firms` have most of the weight, few determine the error.

    `reach` is how far below and above the bounds, or an elasticity's widened interval, take each weighted sum.
    """
    from scipy.special import stdtrit

    variance = np.where(np.isfinite(mean + through_fit + sampling), np.maximum(through_fit + sampling, 0), np.nan)
    critical = stdtrit(np.fmin(firms * np.fmax(variance / sampling, 1) ** 2, 1e6), 0.975)
    value, error, critical = np.reshape([mean, np.sqrt(variance) / whole, critical], (3, len(MEANS), -1))
    reach = (reach / whole).reshape(2, len(MEANS), -1)
    reach[:, _HARMONIC] = reach[::-1, _HARMONIC] / value[_HARMONIC] ** 2
    value[_HARMONIC], error[_HARMONIC] = 1 / value[_HARMONIC], error[_HARMONIC] / value[_HARMONIC] ** 2
    low, high = value - reach[0] - critical * error, value + reach[1] + critical * error
    figures = np.stack([value, error, low, high], axis=1)
    names = [name for mean, prefix in MEANS.items() for name in (mean, *(prefix + error for error in ERRORS))]
    return dict(zip(names, figures.reshape(len(names), -1), strict=True))


def _cost_share(fit: Fitted) -> Array:
    """The revenue share of the input that the markup is from; zero where some part of it is unknown."""
    roles = {"materials": [MATERIALS_SHARE], "labor": [LABOR_SHARE], "variable": [MATERIALS_SHARE, LABOR_SHARE]}
    label = fit.words["markup_input"] or ""
    names = [SHARE + label]
    if names[0] not in fit.industry.frame:
        names = roles.get(label.removesuffix("_total"), names)
    shares = np.array([fit.industry.level(name) for name in names])
    return np.asarray(shares.sum(axis=0) * (shares > 0).all(axis=0))
