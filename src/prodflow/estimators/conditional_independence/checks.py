"""How strong the identification is, and whether the data contradict conditional independence."""

import math
from statistics import NormalDist

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.rejections import flag_rejection
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimators.conditional_independence.identification import Identification
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.inference import std_errors
from prodflow.numerics.ratio import hotelling_p_value

CURE = "Add `controls` for what else moves several intermediates, such as regional prices."


def check_factor(fit: Fit, segment: Segment) -> bool:
    """Add what the intermediates alone can tell; return whether they measure productivity firmly enough."""
    variables, factor = segment.variables, segment.factor
    statistic, df = factor.restrictions
    if df:
        _restrictions(fit, "one_factor", statistic, df, variables.n_firms, "one factor explains the intermediates")
    influence = variables.mean_influence(variables.intermediates**2) - 2 * factor.loadings * factor.influence
    for name, variance, own in zip(variables.names, factor.shock_variances, influence.T, strict=True):
        _variance(fit, f"demand_shock_variance:{name}", f"the demand shock of {name}", float(variance), own)

    strengths = np.sort((factor.loadings / std_errors(factor.influence)) ** 2)
    weakest = float(strengths[-3])
    message = "Squared t statistic of the third most precise response of an intermediate to productivity."
    fit.diagnostics.append(Diagnostic("loading_f", weakest, message=message))
    if weakest < WEAK_F:
        fit.flag(
            "weak_instruments",
            "doubtful",
            f"Fewer than three intermediates clearly respond to productivity (F = {weakest:.1f}), and neither the "
            "bounds nor the robust intervals allow for that.",
            "Pool industries, or use other intermediates.",
        )
    return weakest >= WEAK_F


def check_point(fit: Fit, found: Identification) -> None:
    segment, (t, t_influence) = found.segment, found.point
    if len(found.moments) > 1:
        statistic, df = float(found.moments.statistic(np.array([t]))[0]), len(found.moments) - 1
        claim = "the signal's instruments agree on one point"
        _restrictions(fit, "overidentification", statistic, df, segment.variables.n_firms, claim)
    _variance(fit, "output_shock_variance", "the output shock", *segment.shock_variance(t, t_influence))
    p_value = _below_zero(t, t_influence)
    message = (
        "Net of capital, labour, controls and years. Below zero, productivity would lower the use of intermediates."
    )
    fit.diagnostics.append(Diagnostic("productivity_sd", t, p_value, message))
    if t < 0:
        fit.flag(
            "dependent_shocks",
            "doubtful",
            f"The point is out of bounds: productivity would lower the use of intermediates (p = {p_value:.2g}).",
            f"If p is small, the signal `{found.signal}` responds to their demand shocks: try another `signal`.",
        )


def _restrictions(fit: Fit, name: str, statistic: float, df: int, n_firms: int, claim: str) -> None:
    test = StatisticalTest.of(name, claim, statistic, df, hotelling_p_value(statistic, df, n_firms))
    fit.diagnostics.append(test)
    evidence = f"The data reject that {claim}, so demand shocks are probably related to each other or to the signal"
    flag_rejection(fit, test, "dependent_shocks", evidence, CURE)


def _variance(fit: Fit, name: str, what: str, variance: float, influence: Array) -> None:
    test = StatisticalTest(name, variance, _below_zero(variance, influence), "Implied variance, tested against zero.")
    fit.diagnostics.append(test)
    if test.rejects:
        message = f"The implied variance of {what} is below zero ({variance:.3g}, {test.p}), which the model rules out."
        fit.flag("dependent_shocks", "doubtful", message, CURE)


def _below_zero(value: float, influence: Array) -> float:
    error = float(np.linalg.norm(influence))
    return NormalDist().cdf(value / error) if error > 0 else math.nan
