"""How strong the identification is, and whether the data contradict conditional independence."""

import math
from statistics import NormalDist

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.conditional_independence.identification import STRONG_F, Identification
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.inference import std_errors
from prodflow.numerics.ratio import hotelling_p_value

REJECTED = 0.01
"""Tests warn at this level, since several are run for each of many industries."""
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
    if weakest < STRONG_F:
        fit.warnings.append(
            f"Fewer than three intermediates clearly respond to productivity (F = {weakest:.1f}). "
            "Neither the bounds nor the robust intervals allow for that: pool industries, or use other intermediates."
        )
    return weakest >= STRONG_F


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
        fit.warnings.append(
            f"The point is out of bounds: productivity would lower the use of intermediates (p = {p_value:.2g}). "
            f"If p is small, the signal `{found.signal}` responds to their demand shocks: try another `signal`."
        )


def _restrictions(fit: Fit, name: str, statistic: float, df: int, n_firms: int, claim: str) -> None:
    p_value = hotelling_p_value(statistic, df, n_firms)
    fit.diagnostics.append(Diagnostic(name, statistic, p_value, f"Hansen's test ({df} d.f.) that {claim}."))
    if p_value < REJECTED:
        fit.warnings.append(
            f"The data reject that {claim} (p = {p_value:.2g}), so demand shocks are probably related to each other or "
            f"to the signal. {CURE}"
        )


def _variance(fit: Fit, name: str, what: str, variance: float, influence: Array) -> None:
    p_value = _below_zero(variance, influence)
    fit.diagnostics.append(Diagnostic(name, variance, p_value, "Implied variance; a small p-value puts it below zero."))
    if p_value < REJECTED:
        fit.warnings.append(
            f"The implied variance of {what} is below zero ({variance:.3g}, p = {p_value:.2g}), which contradicts "
            f"conditional independence. {CURE}"
        )


def _below_zero(value: float, influence: Array) -> float:
    error = float(np.linalg.norm(influence))
    return NormalDist().cdf(value / error) if error > 0 else math.nan
