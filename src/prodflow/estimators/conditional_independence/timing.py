"""Capital and labour from the timing of their choice, if productivity is AR(1). The intermediates do not rest on it.

With u = y - b'x - bk k - bl l, which is productivity plus the output shock, the residual u - rho * lag(u) holds only
this year's innovation and two output shocks. It is uncorrelated with this year's capital, last year's capital and
labour, and last year's intermediates, which reveal last year's productivity.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, take_rows
from prodflow.estimation.base import StatisticalTest
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimation.solutions import choose
from prodflow.estimation.thresholds import MATERIAL_SHIFT, UNIT_ROOT, WEAK_F
from prodflow.estimators.conditional_independence.identification import Point
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.variables import Residualizer, side_by_side
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import orthonormal_basis
from prodflow.numerics.ratio import Line
from prodflow.numerics.search import Minimum


@dataclass(frozen=True)
class TimingSolution:
    line: Line
    persistence: float
    test: StatisticalTest
    doubt: str


def fit_timing(
    segment: Segment, point: Point, given: Line, free: Array, mismeasured: bool, start: float | None = None
) -> TimingSolution | None:
    """The elasticities of capital and labour are `given + free @ theta`, and one-step GMM finds theta and rho from

        E[(u - rho lag(u)) z] = 0,    u = y - b'terms - bk k - bl l

    The instruments z are current capital, and the lags of capital, labour and the intermediates' weighted mean
    (docs/methods/conditional_independence.md). If the intermediates are `mismeasured`, that mean is two years old. A
    bootstrap draw follows the persistence `start`. None where too few firms are seen in adjacent years.
    """
    variables, (t, t_influence) = segment.variables, point
    known, count = segment.coefficients.join(given), len(variables.primary_names)
    columns = Residualizer(variables.cell)(variables.raw_terms, variables.raw_primary, variables.raw_output)
    lagged = variables.lag(columns)
    rows = np.flatnonzero(np.isfinite(lagged[:, 0]))
    firm, n_firms = variables.firm[rows], variables.panel.n_firms
    if np.count_nonzero(np.bincount(firm)) < max(MIN_FIRMS, 2 * (2 * count + 1)):
        return None
    weights = segment.factor.proxy_weights(np.ones((len(variables.names), 1), dtype=bool))[:, 0]
    # An error in last year's intermediates is part of the residual, so the year before stands in for them.
    proxy = variables.lag(columns[:, : len(weights)] @ weights, 2 if mismeasured else 1)[rows]
    net = Residualizer(variables.cell[rows])(
        take_rows(columns, rows), take_rows(lagged, rows), np.where(np.isnan(proxy), 0, proxy)
    )
    current, lagged, primary = net[:, : columns.shape[1]], net[:, columns.shape[1] : -1], slice(-count - 1, -1)
    stocks = current[:, primary][:, : len(variables.panel.spec.capital)]
    instruments = orthonormal_basis(side_by_side(stocks, lagged[:, primary], net[:, -1]))
    if instruments.shape[1] <= free.shape[1]:
        return None
    # From the columns to the regressors of theta, and then to what the known coefficients leave of output.
    combinations = np.zeros((columns.shape[1], free.shape[1] + 1))
    combinations[primary, :-1], combinations[:-1, -1], combinations[-1, -1] = free, -known.at(t), 1.0
    residuals = Bilinear(*((combinations.T @ part.T).T for part in (current, lagged)))
    now, before = current.T @ instruments, lagged.T @ instruments
    moments = Bilinear(now.T @ combinations, before.T @ combinations)

    def own_scores(theta: Array) -> Array:
        weights = np.append(-theta[:-1], 1.0)
        residual = residuals.current @ weights - residuals.lagged @ (theta[-1] * weights)
        return cluster_sum((instruments.T * residual).T, firm, n_firms)

    def exposure(theta: Array) -> Array:
        """The moments' derivatives in the `known` coefficients, transposed."""
        return (theta[-1] * before - now)[:-1]

    def hansen(minimum: Minimum) -> tuple[float, int, float]:
        theta = minimum.parameters
        scores = own_scores(theta) + known.influence(t, t_influence) @ exposure(theta)
        return gmm.overidentification_test(moments(theta)[1], scores)

    def elasticities(theta: Array) -> dict[str, float]:
        values = np.append(given.at(t) + free @ theta[:-1], segment.mean_elasticities(t).at(t))
        return dict(zip(variables.panel.spec.inputs, values.tolist(), strict=True))

    minima = moments.minima() if start is None else [moments.descend(start)]
    if not minima:
        return None
    choice = choose(minima, elasticities, False, misfit=lambda m: np.nan_to_num(hansen(m)[0]), panel=variables.panel)
    theta = choice.minimum.parameters
    identity = np.eye(instruments.shape[1])
    response = gmm.influence(moments(theta)[1], identity, identity)[:, :-1] @ free.T
    own, through = own_scores(theta) @ response, exposure(theta) @ response
    if not np.isfinite(own).all():
        return None
    line = (given + known.combine(through.T)).shifted(free @ theta[:-1] - known.at(t) @ through, own)

    test = StatisticalTest.of("timing", "productivity is AR(1) with the assumed timing", *hansen(choice.minimum))
    strength = min(conditional_f(residuals(theta)[1], instruments, firm, n_firms, free.shape[1]))
    chosen = elasticities(theta)
    apart = any(abs(rival[name] - chosen[name]) > MATERIAL_SHIFT for _, rival in choice.rivals for name in chosen)
    doubts = {
        f"persistence is {theta[-1]:.2f}, so productivity absorbs lasting differences in size": theta[-1] > UNIT_ROOT,
        f"the data reject AR(1) productivity with this timing ({test.p})": test.rejects,
        f"the lags are weak instruments (F = {strength:.1f})": strength < WEAK_F,
        "the moments have another solution that the data cannot reject": apart,
    }
    return TimingSolution(line, float(theta[-1]), test, "; ".join(doubt for doubt, holds in doubts.items() if holds))
