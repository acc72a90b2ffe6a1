"""Which model the data call for, and in which of its solutions the chains begin.

Both are settled in the linear Gaussian approximation. On real panels its likelihood has several maxima, and the highest
is often one in which productivity is firm size. A chain stays in the solution where it begins.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed, Skipped
from prodflow.estimation.base import StatisticalTest
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import (
    LEEWAY,
    MATERIAL_AUTOCORRELATION,
    MATERIAL_SHIFT,
    MATERIAL_VARIANCE,
)
from prodflow.estimators.doty.approximation.gaussian import Gaussian, GaussianFit
from prodflow.estimators.doty.approximation.posterior import Posterior
from prodflow.estimators.doty.equations.model import INVESTMENT, OUTPUT, Model, lagged
from prodflow.estimators.doty.equations.observations import Observations
from prodflow.estimators.doty.equations.specification import specify
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.credibility import credible, fits_as_well
from prodflow.numerics.inference import chi2_p_value

# The starts: least squares, this share of it, and the same with the rest given to the first flexible input.
SHRUNK = 0.6
# Measurement errors are allowed for only if one has this standard deviation. Large panels would detect any.
MATERIAL_ERROR = 0.05


@dataclass(frozen=True)
class Candidate:
    """A model and its solutions in the linear approximation, the preferred one first."""

    options: DotyOptions
    model: Model
    findings: list[Finding]
    solutions: list[GaussianFit]

    @property
    def best(self) -> GaussianFit:
        return self.solutions[0]


@dataclass
class Selection:
    chosen: Candidate
    tests: list[StatisticalTest] = field(default_factory=list)
    autocorrelations: dict[str, float] = field(default_factory=dict)
    """Of the demand shocks, where the data decided whether they persist."""


def start_at(model: Model, elasticities: Array) -> Posterior:
    """Productivity as the residual of a Cobb-Douglas technology, with some doubt about each row."""
    residual = model.data[OUTPUT] - elasticities @ [model.data[name] for name in model.inputs]
    return Posterior.guess(residual, 0.15 * residual.var(), len(model.mismeasured))


def _candidate(observations: Observations, options: DotyOptions, **settled: Any) -> Candidate:
    options = options.model_copy(update=settled)
    model, findings = specify(observations, options)
    inputs = np.column_stack([model.data[name] for name in model.inputs])
    least_squares = np.linalg.lstsq(inputs, model.data[OUTPUT])[0].astype(float)
    tilted = SHRUNK * least_squares
    tilted[1] += least_squares.sum() - tilted.sum()
    gaussian = Gaussian(model, total_degree=1)
    found: list[GaussianFit] = []
    for start in (least_squares, SHRUNK * least_squares, tilted):
        fit = gaussian.fit(start_at(model, start))
        if np.isfinite(fit.posterior.log_likelihood) and all(_distance(fit, each) > MATERIAL_SHIFT for each in found):
            found.append(fit)
    if not found:
        raise Failed("the data show no persistent factor that output shares with the inputs or investment")

    leader = max(filter(credible, found), key=lambda fit: fit.posterior.log_likelihood, default=None)

    def order(fit: GaussianFit) -> tuple[int, float]:
        """First the credible solutions that the data cannot tell apart, by their distance from constant returns."""
        if leader is not None and credible(fit):
            return 0 if fits_as_well(fit, leader) else 1, abs(fit.elasticities.sum() - 1)
        return 2, np.abs(fit.elasticities - least_squares).max()

    return Candidate(options, model, findings, sorted(found, key=order))


def refine(linear: GaussianFit) -> GaussianFit:
    """The same solution with the second-order terms, unless they lead away from it, as a few outliers can."""
    quadratic = Gaussian(linear.gaussian.model, total_degree=2).fit(linear.posterior)
    return quadratic if _distance(quadratic, linear) < LEEWAY else linear


def _distance(one: GaussianFit, other: GaussianFit) -> float:
    return float(np.abs(one.elasticities - other.elasticities).max())


def _likelihood_ratio(name: str, claim: str, narrow: GaussianFit, wide: GaussianFit) -> StatisticalTest:
    statistic = max(2 * (wide.posterior.log_likelihood - narrow.posterior.log_likelihood), 0.0)
    df = wide.gaussian.size - narrow.gaussian.size
    return StatisticalTest.of(name, claim, statistic, df, chi2_p_value(statistic, df))


def select(observations: Observations, options: DotyOptions) -> Selection:
    """The narrowest model that the options allow and the data do not reject by a margin that matters.

    Persistent demand shocks, measurement errors and a common shock are tested in turn, in the Gaussian approximation:

        2 (log likelihood with it - log likelihood without it) is chi-squared, if it is absent

    The paper has none of the three, and makes no such choice.
    """
    if options.demand_shocks == "independent":
        return Selection(_candidate(observations, options))
    persistent = options.demand_shocks == "persistent" or options.measurement_error
    try:
        selection = Selection(_candidate(observations, options, demand_shocks="persistent"))
    except Skipped:
        if persistent:
            raise
        return Selection(_candidate(observations, options, demand_shocks="independent"))
    if not persistent:
        _test_independence(observations, selection)
    # Measurement errors are settled first, since left out they can look like a common shock.
    if selection.chosen.model.persistent and options.measurement_error is None:
        _test_measurement(observations, selection)
    if selection.chosen.model.persistent and options.common_shock is None:
        _test_common_shock(observations, selection)
    return selection


def _from_solution(observations: Observations, other: Candidate, **changes: Any) -> GaussianFit:
    """Another model's solution next to that of `other`."""
    model = specify(observations, other.options.model_copy(update=changes))[0]
    return Gaussian(model, total_degree=1).fit(other.best.posterior)


def _test_independence(observations: Observations, selection: Selection) -> None:
    wide = selection.chosen
    try:
        nested = _from_solution(observations, wide, demand_shocks="independent")
    except Skipped:
        return
    test = _likelihood_ratio("independent_shocks", "the demand shocks are independent over time", nested, wide.best)
    selection.tests.append(test)
    selection.autocorrelations = _autocorrelations(wide)
    if not test.rejects or max(map(abs, selection.autocorrelations.values()), default=0) <= MATERIAL_AUTOCORRELATION:
        selection.chosen = _candidate(observations, wide.options, demand_shocks="independent")


def _test_measurement(observations: Observations, selection: Selection) -> None:
    narrow = selection.chosen
    wide = _from_solution(observations, narrow, measurement_error=True)
    if not wide.error_sds:
        return
    test = _likelihood_ratio("no_measurement_error", "the flexible inputs are measured exactly", narrow.best, wide)
    selection.tests.append(test)
    if test.rejects and max(wide.error_sds.values()) > MATERIAL_ERROR:
        selection.chosen = _candidate(observations, narrow.options, measurement_error=True)


def _test_common_shock(observations: Observations, selection: Selection) -> None:
    narrow = selection.chosen
    try:
        wide = _candidate(observations, narrow.options, common_shock=True)
    except Skipped:
        return
    claim = "the demands for inputs and investment share no shock but productivity"
    test = _likelihood_ratio("no_common_shock", claim, narrow.best, wide.best)
    selection.tests.append(test)
    rows = sum(len(r.rows) for r in wide.best.gaussian.regressions.values() if r.equation.response == INVESTMENT)
    rejected = test.rejects and (test.value or 0) > MATERIAL_VARIANCE * rows
    # A shock that raises all inputs and investment together is what leads productivity to turn into size.
    if rejected or credible(wide.best) > credible(narrow.best):
        selection.chosen = wide


def _autocorrelations(candidate: Candidate) -> dict[str, float]:
    """Of the demand shocks. Curvature that an equation left out would persist too, so second-order terms are in."""
    model = candidate.model
    fit, found = Gaussian(model, total_degree=2).fit(candidate.best.posterior), {}
    for name in (*model.demands, INVESTMENT):
        regression = fit.gaussian.regressions.get(name)
        own_lag = lagged(lagged(name)) if name in model.dynamic_inputs else lagged(name)
        if regression and own_lag in regression.equation.variables:
            found[name] = float(fit.parameters[regression.position(regression.equation.term(own_lag), 0)])
    return found
