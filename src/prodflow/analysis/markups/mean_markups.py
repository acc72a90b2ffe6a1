"""Weighted means of firms' markups, with errors from the sampling of firms and from the estimated elasticities.

A mean m = sum(w v) / W has the influence (e + w (v - m)) / W from each firm, where e is the firm's influence on
sum(w v) through the fit. A large firm pulls the mean to itself, so its distance from it understates the error, and
the square of its own term is divided by 1 - w / W.
"""

from functools import partial

import numpy as np
import polars as pl

from prodflow.analysis.fitted import Fitted, Industry, finite
from prodflow.arrays import Array, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE
from prodflow.estimation.result import ERROR_COLUMNS
from prodflow.estimation.thresholds import UNUSABLE_WEIGHT
from prodflow.numerics.inference import cluster_sum

MEANS = {"sales_weighted": "", **{name: f"{name}_" for name in ("cost_weighted", "harmonic", "unweighted")}}
"""Each mean of markups, and what stands before the names of its error and interval."""
ERRORS = ("std_error", "ci_low", "ci_high")
_HARMONIC = list(MEANS).index("harmonic")
_KEPT = ["w2", "w2_d", "w2_d2", "w3", "w3_d", "w3_d2"]
_KEPT += ["whole", "through_fit", "with_weights", "fourths", "below", "above"]
"""The first six are sums of powers of the weight w and of the distance d from the mean."""
_LARGE = 0.05
"""For the economy, firms with less of their cell's weight are kept together, and share their mean w / W."""


@np.errstate(divide="ignore", invalid="ignore")
def measure_means(fit: Fitted, markup: Array, sales: Array) -> tuple[dict[str, Array], dict[str, Array]]:
    """The table's columns by year, and the sums that `pool_means` needs, by mean, year and group of firms.

    `markup` and `sales` are years by firms, with zero where either is unknown.
    """
    industry, label = fit.industry, fit.words["markup_input"] or ""
    inverse = np.divide(1, markup, out=np.zeros_like(markup), where=markup > 0)
    key = "means", label, (sales > 0).tobytes(), (markup > 0).tobytes()
    own = industry.once(key, partial(_Weights, industry, label, sales, markup > 0))
    # Arrays are means by years by firms.
    value = np.array([markup, markup, inverse, markup])
    sums = np.vecdot(own.weight, value)
    mean = sums / own.whole
    distance = value - finite(mean)[..., None]
    # From here on, the derivatives of the sums in the log of all markups.
    sums[_HARMONIC] *= -1

    others = fit.sensitivity.outline(fit.markup_inputs).alternatives
    variance, influence = _common_error(fit, 0.0 if others and others.is_set else np.nan)
    with_weights = own.weight * influence
    through_fit = sums * (sums * variance + 2 * np.vecdot(with_weights, distance))
    reach = np.zeros((2, mean.size))
    if others:
        slopes = own.weight * value * industry.on_grid(1 / fit.elasticity(fit.markup_inputs))
        slopes[_HARMONIC] *= -1
        moves = fit.sensitivity.elasticity(fit.markup_inputs).reach(np.eye(1, len(industry.firm)))
        reach = np.sort(slopes.sum(axis=-1).ravel() * (moves * [[-1], [1]]), axis=0) * [[-1], [1]]
    sampling, whole = np.vecdot(distance * distance, own.corrected).ravel(), own.whole.ravel()
    columns = _figures(mean.ravel(), whole, through_fit.ravel(), sampling, own.firms.ravel(), reach)

    # The group of small firms comes first, and carries what belongs to the cell as a whole.
    of_whole = [whole, through_fit, sums * with_weights.sum(axis=-1), own.fourths, *reach]
    large = distance[own.large] ** np.arange(3)[:, None] * own.weight[own.large] ** np.array([2, 3])[:, None, None]
    small = np.vecdot(own.small_powers[:, None], np.array([np.ones_like(distance), distance, distance * distance]))
    kept = np.zeros((len(_KEPT), len(own.cell)))
    kept[:6] = np.concatenate([small.reshape(6, -1), large.reshape(6, -1)], axis=1)
    kept[6:, : mean.size] = [values.ravel() for values in of_whole]
    used = whole[own.cell] > 0
    position, year = np.divmod(own.cell[used], len(industry.years))
    keys = {"mean": mean[position, year], "position": position, "year": industry.years[year]}
    return columns, dict(zip(_KEPT, kept[:, used], strict=True)) | keys


class _Weights:
    """Means by years by firms, and what follows from the weights alone. Most fits of an industry share them."""

    def __init__(self, industry: Industry, label: str, sales: Array, positive: Mask) -> None:
        cost, firms = industry.on_grid(_cost_share(industry, label)), industry.on_grid(industry.weight)
        self.weight = weight = np.array([sales, sales * cost, sales * positive, firms * (sales > 0)])
        self.whole, square = weight.sum(axis=-1), weight * weight
        share = finite(weight / self.whole[..., None])
        self.corrected, self.fourths = square / (1 - share), np.vecdot(square, square)
        self.firms = square.sum(axis=-1) ** 2 / self.fourths
        self.large = position, year, _ = np.nonzero(share > _LARGE)
        self.cell = np.append(np.arange(self.whole.size), position * len(sales) + year)
        """That of each group of firms: the small ones of each cell, and then each large one."""
        square[self.large] = 0
        self.small_powers = np.array([square, square * weight])


def _common_error(fit: Fitted, unknown: float) -> tuple[Array, Array]:
    """Through the fit, the variance of each year's log markups, and each firm's influence on them.

    In a mean the errors of the elasticity and the shock may all but cancel, and what the record of the sensitivity
    leaves out of each would swamp the rest. So a year's markups move together, by the exact error of their
    sales-weighted mean. That error includes the part from firms without a row in the year.
    """
    industry, (error, influence) = fit.industry, map(fit.values, ERROR_COLUMNS)
    if not np.isfinite(error).any():
        return np.full(len(industry.years), unknown), np.full(industry.grid.shape, unknown)
    influence = industry.on_grid(influence)
    return np.maximum(industry.on_grid(error).max(axis=1) ** 2, np.vecdot(influence, influence)), influence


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


def _cost_share(industry: Industry, label: str) -> Array:
    """The revenue share of the input that the markup is from; zero where some part of it is unknown."""
    roles = {"materials": [MATERIALS_SHARE], "labor": [LABOR_SHARE], "variable": [MATERIALS_SHARE, LABOR_SHARE]}
    names = [SHARE + label]
    if names[0] not in industry.frame:
        names = roles.get(label.removesuffix("_total"), names)
    shares = np.array([industry.level(name) for name in names])
    return np.asarray(shares.sum(axis=0) * (shares > 0).all(axis=0))
