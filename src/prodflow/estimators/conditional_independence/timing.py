"""Capital and labour from the timing of their choice, if productivity is AR(1). The intermediates do not rest on it.

With u = y - b'x - bk k - bl l, which is productivity plus the output shock, the residual u - rho * lag(u) holds only
this year's innovation and two output shocks. It is uncorrelated with this year's capital, last year's capital and
labour, and last year's intermediates, which reveal last year's productivity.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import StatisticalTest
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimation.solutions import choose
from prodflow.estimation.thresholds import MATERIAL_SHIFT, UNIT_ROOT, WEAK_F
from prodflow.estimators.conditional_independence.identification import Point
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.variables import Residualizer
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import orthonormal_basis
from prodflow.numerics.ratio import Line
from prodflow.numerics.search import Minimum


@dataclass(frozen=True)
class Timing:
    line: Line
    persistence: float
    test: StatisticalTest
    doubt: str


def fit_timing(
    segment: Segment, point: Point, given: Line, free: Array, mismeasured: bool, start: float | None = None
) -> Timing | None:
    """The elasticities of capital and labour are `given + free @ theta`, and GMM finds theta and rho from

        E[(u - rho lag(u)) z] = 0,    u = y - b'terms - bk k - bl l

    The instruments z are current capital, and the lags of capital, labour and the intermediates' weighted mean
    (docs/methods/conditional_independence.md). A bootstrap draw follows the persistence `start`. None where too few
    firms are seen in adjacent years.
    """
    variables, (t, t_influence) = segment.variables, point
    known, count = segment.coefficients.join(given), len(variables.primary_names)
    columns = np.column_stack([variables.raw_terms, variables.raw_primary, variables.raw_output])
    columns = Residualizer(variables.cell, columns[:, :0])(columns)
    lagged = variables.lag(columns)
    rows = np.isfinite(lagged[:, 0])
    firm, n_firms = variables.firm[rows], variables.panel.n_firms
    if len(np.unique(firm)) < max(MIN_FIRMS, 2 * (2 * count + 1)):
        return None
    weights = segment.factor.proxy_weights(np.ones((len(variables.names), 1), dtype=bool))
    # An error in last year's intermediates is part of the residual, so the year before stands in for them.
    proxy = variables.lag(columns[:, : len(variables.names)] @ weights, 2 if mismeasured else 1)
    primary, stocks = slice(-count - 1, -1), len(variables.panel.spec.capital)
    net = Residualizer(variables.cell[rows], columns[rows, :0])
    instruments = np.hstack([columns[:, primary][:, :stocks], lagged[:, primary], np.nan_to_num(proxy)])
    instruments = orthonormal_basis(net(instruments[rows]))
    if instruments.shape[1] <= free.shape[1]:
        return None
    current, lagged = net(columns[rows]), net(lagged[rows])
    target = np.append(-known.at(t), 1.0)
    residuals = Bilinear(*(np.column_stack([part[:, primary] @ free, part @ target]) for part in (current, lagged)))
    moments = residuals.premultiplied(instruments.T)

    def own_scores(theta: Array) -> Array:
        return cluster_sum(instruments * residuals(theta)[0][:, None], firm, n_firms)

    def exposure(theta: Array) -> Array:
        """The moments' derivatives in the `known` coefficients, transposed."""
        return -(current - theta[-1] * lagged)[:, :-1].T @ instruments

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
    jacobian, identity = moments(theta)[1], np.eye(instruments.shape[1])
    own, through = (
        gmm.influence(jacobian, identity, scores)[:, :-1] @ free.T for scores in (own_scores(theta), exposure(theta))
    )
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
    return Timing(line, float(theta[-1]), test, "; ".join(doubt for doubt, holds in doubts.items() if holds))
