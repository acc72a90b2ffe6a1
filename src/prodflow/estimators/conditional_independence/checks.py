"""How strong the identification is, and whether the data contradict conditional independence."""

import math
from itertools import combinations
from statistics import NormalDist

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.conditional_independence.factor import Factor
from prodflow.estimators.conditional_independence.identification import Identification
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.signals import Instruments
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.inference import std_errors
from prodflow.numerics.ratio import hotelling_p_value

CURE = (
    "Add `controls` for what else moves several intermediates, such as regional prices, or list such intermediates "
    "under `shared_shocks`."
)


def one_factor_test(variables: Variables, factor: Factor) -> StatisticalTest:
    name = "one_factor_given_shared_shocks" if variables.shared else "one_factor"
    statistic, df = factor.restrictions
    p_value = hotelling_p_value(statistic, df, variables.n_firms)
    return StatisticalTest.of(name, _factor_claim(variables), statistic, df, p_value)


def _factor_claim(variables: Variables) -> str:
    return f"one factor{' and the shared shocks explain' if variables.shared else ' explains'} the intermediates"


def check_instruments(fit: Fit, variables: Variables, own: Instruments) -> None:
    """Under `measurement_error`: adjacent years tell the intermediates apart only if their demand shocks persist."""
    count = len(variables.names)
    weakest = min(conditional_f(variables.terms, own.values, variables.firm, variables.panel.n_firms, count))
    message = "The lowest conditional first-stage F of an intermediate on the adjacent years' intermediates."
    fit.diagnostics.append(Diagnostic("adjacent_years_f", weakest, message=message))
    if weakest < WEAK_F:
        message = f"Demand shocks persist too little for adjacent years to instrument them (F = {weakest:.1f})."
        fit.flag("weak_instruments", "doubtful", message, "Drop `measurement_error`, or pool industries.")


def check_factor(fit: Fit, segment: Segment) -> bool:
    """Add what the intermediates alone can tell; return whether they measure productivity firmly enough."""
    variables, factor = segment.variables, segment.factor
    if (test := one_factor_test(variables, factor)).applies:
        _report_restrictions(fit, test, _factor_claim(variables))
    for j, k in combinations(range(len(variables.names)), 2):
        if variables.related[j, k]:
            name, value = (
                f"shock_correlation:{variables.names[j]}:{variables.names[k]}",
                factor.shock_correlations[j, k],
            )
            fit.diagnostics.append(Diagnostic(name, float(value), message="Of demand shocks."))
    influence = variables.mean(variables.intermediates**2)[1] - 2 * factor.loadings * factor.influence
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
        p_value = hotelling_p_value(statistic, df, segment.variables.n_firms)
        _report_restrictions(fit, StatisticalTest.of("overidentification", claim, statistic, df, p_value), claim)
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


def _report_restrictions(fit: Fit, test: StatisticalTest, claim: str) -> None:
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
