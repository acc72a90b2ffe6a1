"""Each industry's own intermediates within a pooled fit, shrunk toward the pooled estimate.

An industry's elasticities are its least-squares coefficients, which are precise, plus a correction for productivity,
which is not. Only the correction is shrunk. To first order, the industry's own correction differs from the pooled one
by d_g = (sum of its firms' influences) / (its share of the rows). Unlike a separate fit, this needs no strong signal
within the industry. With sampling variance v_g, and true corrections that are normal with variance s^2,

    correction_g = pooled + d_g * s^2 / (s^2 + v_g),

averaged over the posterior of s under a flat prior.
"""

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.data.panel import MATERIALS_SHARE, SHARE, Panel
from prodflow.estimation.base import Fit
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimators.conditional_independence.identification import Identification
from prodflow.estimators.conditional_independence.signals import Instruments
from prodflow.estimators.conditional_independence.variables import Residualizer
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns, regress

MIN_GROUPS = 3
TOTAL = "materials_total"
NUMBERS = ("estimate", "std_error", "least_squares", "unshrunk", "weight", "markup")
SCHEMA = pl.Schema({"group": pl.String, "input": pl.String, "n_firms": pl.Int64} | dict.fromkeys(NUMBERS, pl.Float64))


def add_groups(fit: Fit, found: Identification, own: Instruments, column: str) -> None:
    """The table `groups`: a row for each value of `column` and intermediate, and one for their sum."""
    variables, (t, t_influence) = found.segment.variables, found.point
    panel, count, line = variables.panel, len(variables.names), found.segment.coefficients
    codes = np.nan_to_num(panel.codes(column)[variables.rows]).astype(np.intp)
    of_firm = np.zeros(panel.n_firms, dtype=np.intp)
    of_firm[variables.firm] = codes  # a firm that moves counts toward its last group's correction
    firms = np.bincount(of_firm[np.unique(variables.firm)], minlength=codes.max() + 1)
    plain = {
        code: estimate
        for code in np.flatnonzero(firms >= MIN_FIRMS)
        if code and (estimate := _least_squares(found, own, np.flatnonzero(codes == code)))
    }
    if len(plain) < MIN_GROUPS:
        message = f"There is no table `groups`: `{column}` needs {MIN_GROUPS} values with {MIN_FIRMS} firms or more."
        fit.flag("specification", "note", message)
        return

    with_total = np.vstack([np.eye(count), np.ones(count)])
    correction = with_total @ (line.at(t) - line.level)
    influence = (line.influence(t, t_influence) - line.level_influence) @ with_total.T
    kept, pooled_variance = list(plain), np.square(influence).sum(axis=0)
    share = np.bincount(of_firm[variables.firm], minlength=len(firms))[kept, None] / variables.n
    deviations = cluster_sum(influence, of_firm, len(firms))[kept] / share
    # A small group's own influences would give too noisy a variance, so it has at least the pooled one for its size.
    variances = np.maximum(cluster_sum(influence**2, of_firm, len(firms))[kept] / share**2, pooled_variance / share)
    weights, spreads = np.array([_posterior(*pair) for pair in zip(deviations.T, variances.T, strict=True)]).transpose(
        1, 2, 0
    )
    shifts = weights * deviations
    shifts[:, -1] = shifts[:, :-1].sum(axis=1)

    labels = _labels(panel, column)
    costs = [SHARE + name for name in variables.names] + [MATERIALS_SHARE]
    shock, rows = found.segment.shock(t), []
    for g, (code, (coefficients, own_influence)) in enumerate(plain.items()):
        level = with_total @ coefficients
        estimates = level + correction + shifts[g]
        variance = np.square(own_influence @ with_total.T).sum(axis=0) + spreads[g]
        variance += (1 - weights[g]) ** 2 * pooled_variance
        members = codes == code
        for j, name in enumerate([*variables.names, TOTAL]):
            markups = np.empty(0)
            if costs[j] in panel:
                markups = estimates[j] * np.exp(-panel[costs[j]][variables.rows][members] - shock[members])
            markup = np.median(markups[np.isfinite(markups)]) if np.isfinite(markups).any() else np.nan
            unshrunk = level[j] + correction[j] + deviations[g, j]
            numbers = estimates[j], np.sqrt(variance[j]), level[j], unshrunk, weights[g, j], markup
            rows.append((labels[code - 1], name, len(own_influence), *numbers))
    fit.tables["groups"] = pl.DataFrame(rows, schema=SCHEMA, orient="row")


def _labels(panel: Panel, column: str) -> list[str]:
    """The column's values as text, in the order of `Panel.codes`."""
    values = panel.frame[panel.spec.resolve(f"dummies({column})") or column].drop_nulls().unique().sort()
    return [str(value).removesuffix(".0") if isinstance(value, float) else str(value) for value in values]


def _least_squares(found: Identification, own: Instruments, rows: Index) -> tuple[Array, Array] | None:
    """The start of the group's own segment, and its influence. Under `measurement_error` it is instrumented."""
    variables = found.segment.variables
    net = Residualizer(variables.cell[rows], variables.regressors[rows])
    terms, instruments = net(variables.terms[rows]), net(own.values[rows])
    if not (independent_columns(terms).all() and independent_columns(instruments.T @ terms).all()):
        return None
    regression = regress(net(variables.output[rows, None])[:, 0], terms, variables.names, instruments)
    firms, firm = np.unique(variables.firm[rows], return_inverse=True)
    return regression.coefficients, regression.influence(firm, len(firms))


def _posterior(deviations: Array, variances: Array) -> tuple[Array, Array]:
    """Each group's weight on its own deviation, and the posterior variance of its true one."""
    spread = np.linspace(0, 3 * deviations.std() + np.sqrt(variances.min()), 1000)[:, None]
    total = spread**2 + variances
    log_likelihood = -0.5 * np.sum(np.log(total) + deviations**2 / total, axis=1)
    chances = np.exp(log_likelihood - log_likelihood.max())
    chances /= chances.sum()
    by_spread = spread**2 / total
    weights = chances @ by_spread
    return weights, chances @ (by_spread * variances + ((by_spread - weights) * deviations) ** 2)
