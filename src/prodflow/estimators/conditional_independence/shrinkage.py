"""Each industry's own intermediates within a pooled fit, shrunk toward the pooled estimate.

An industry's own estimate is its least-squares coefficient, which is precise, plus a correction for productivity, which
is not. To first order, its correction differs from the pooled one by the sum of its firms' influences over its share of
the rows. Unlike a separate fit, this needs no strong signal within the industry.

For each intermediate, let x hold the deviations of least squares and of the own estimate from their pooled values, with
sampling covariance V. If the true deviations are normal with covariance T, their posterior mean is T inv(T + V) x. This
is averaged over T, with flat priors on its two standard deviations and its correlation.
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
from prodflow.numerics.inference import cluster_sum, std_errors
from prodflow.numerics.linear import independent_columns, regress

MIN_GROUPS = 3
GRID = 16
"""Points for each of the three parameters of T."""
TOTAL = "materials_total"
NUMBERS = ("estimate", "std_error", "least_squares", "unshrunk", "markup")
SCHEMA = pl.Schema({"group": pl.String, "input": pl.String, "n_firms": pl.Int64} | dict.fromkeys(NUMBERS, pl.Float64))


def add_groups(fit: Fit, found: Identification, own: Instruments, column: str) -> None:
    """The table `groups`: a row for each value of `column` and intermediate, and one for their sum.

        estimate = pooled estimate + the second entry of E[T inv(T + V) d]

    Here d holds the deviations of the group's least-squares and own estimates from the pooled ones. V is their sampling
    covariance, and the mean is over the posterior of their true covariance T.
    """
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
    pooled = line.combine(with_total)
    pooled_influence = pooled.influence(t, t_influence)
    levels = np.array([with_total @ coefficients for coefficients, _ in plain.values()])
    level_errors = np.array([std_errors(influence @ with_total.T) for _, influence in plain.values()])

    influence, kept = pooled_influence - pooled.level_influence, list(plain)
    share = np.bincount(of_firm[variables.firm], minlength=len(firms))[kept, None] / variables.n
    gaps = levels - pooled.level
    own_gaps = gaps + cluster_sum(influence, of_firm, len(firms))[kept] / share
    # A small group's own influences give too noisy an error, so it has at least the pooled one for its size.
    errors = np.sqrt(cluster_sum(influence**2, of_firm, len(firms))[kept]) / share
    errors = np.maximum(errors, std_errors(influence) / np.sqrt(share))
    level_errors = np.maximum(level_errors, std_errors(pooled.level_influence) / np.sqrt(share))
    correlation = np.sum(influence * pooled.level_influence, axis=0)
    correlation /= std_errors(influence) * std_errors(pooled.level_influence)
    cross = level_errors**2 + correlation * level_errors * errors
    sampling = np.array([level_errors**2, cross, 2 * cross - level_errors**2 + errors**2])
    posteriors = [_posterior(gaps[:, j], own_gaps[:, j], sampling[..., j]) for j in range(count + 1)]
    shifts, variances = np.transpose(posteriors, (1, 2, 0))
    shifts[:, -1] = shifts[:, :-1].sum(axis=1)
    columns = {
        "estimate": pooled.at(t) + shifts,
        "std_error": np.sqrt(variances + std_errors(pooled_influence) ** 2),
        "least_squares": levels,
        "unshrunk": pooled.at(t) + own_gaps,
    }

    labels, shock, rows = _labels(panel, column), found.segment.shock(t), []
    costs = [SHARE + name for name in variables.names] + [MATERIALS_SHARE]
    for j, (name, cost) in enumerate(zip([*variables.names, TOTAL], costs, strict=True)):
        per_elasticity = np.exp(-shock - (panel[cost][variables.rows] if cost in panel else np.nan))
        for g, code in enumerate(kept):
            known = per_elasticity[(codes == code) & np.isfinite(per_elasticity)]
            figures = [values[g, j] for values in columns.values()]
            markup = figures[0] * np.median(known) if len(known) else np.nan
            rows.append((labels[code - 1], name, len(plain[code][1]), *figures, markup))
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
    regression = regress(net(variables.output[rows])[:, 0], terms, variables.names, instruments)
    firms, firm = np.unique(variables.firm[rows], return_inverse=True)
    return regression.coefficients, regression.influence(firm, len(firms))


def _posterior(first: Array, second: Array, sampling: Array) -> tuple[Array, Array]:
    """The mean and variance of each group's true `second` deviation. `sampling` has V's entries 11, 12 and 22."""
    steps = (np.arange(GRID) + 0.5) / GRID
    # Denser near zero, where many groups can pin a spread down; `prior` makes up for that.
    axes = [
        3 * np.sqrt(np.average(x**2, weights=1 / v)) * steps**2
        for x, v in ((first, sampling[0]), (second, sampling[2]))
    ]
    first_sd, second_sd, correlation = (
        axis.reshape(-1, 1) for axis in np.meshgrid(*axes, np.sin(np.pi * (steps - 0.5)))
    )
    prior = np.sqrt(first_sd * second_sd * (1 - correlation**2))[:, 0]
    cross, own = correlation * first_sd * second_sd, second_sd**2
    a, b, c = first_sd**2 + sampling[0], cross + sampling[1], own + sampling[2]
    determinant = a * c - b**2
    distance = (c * first**2 - 2 * b * first * second + a * second**2) / determinant
    log_likelihood = -0.5 * np.sum(np.log(determinant) + distance, axis=1)
    chances = prior * np.exp(log_likelihood - log_likelihood.max())
    chances /= chances.sum()
    on_first, on_second = (cross * c - own * b) / determinant, (own * a - cross * b) / determinant
    means, variances = on_first * first + on_second * second, own - on_first * cross - on_second * own
    mean = chances @ means
    return mean, chances @ (variances + (means - mean) ** 2)
