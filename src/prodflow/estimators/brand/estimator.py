"""The GMM estimator of section 4.1, with the instrument fallback of appendix B.

Appendix B's own instruments are `[lag(capital), lag(labor), lag(materials)]`. In the sum after eq. 27, every power is
taken to be of the first lag.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.base import Assumption, Context, Diagnostic, Fit, StatisticalTest
from prodflow.estimation.checks.markov import check_markov, innovation_test, past_inputs
from prodflow.estimation.moments.markov import Markov, productivity_at
from prodflow.estimation.moments.motion_controls import MotionControls
from prodflow.estimation.moments.second_stage import SecondStage, usable_instruments
from prodflow.estimation.moments.solver import Solved
from prodflow.estimation.moments.starts import Spread
from prodflow.estimation.options import MarkovDegree, RobustOptions
from prodflow.estimation.sample import Sample
from prodflow.estimation.solutions import is_admissible, objections
from prodflow.estimation.technology import Technology
from prodflow.estimation.uncertainty.sampling import Sampling
from prodflow.estimation.variables import (
    polynomial_terms,
    role_columns,
    split_lag,
    timing_instruments,
    variable_matrix,
)
from prodflow.estimation.verdicts.cures import for_weak_instruments
from prodflow.estimation.verdicts.economics import Economics
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.brand.bands import GmmStep
from prodflow.estimators.brand.distributions import add_distributions
from prodflow.estimators.brand.motion import Motion
from prodflow.numerics.newton import derivatives


class BrandOptions(RobustOptions):
    markov_degree: MarkovDegree = 2
    year_effects: bool = Field(False, description="Add a dummy for each year to the law of motion.")
    deeper_lags: bool = Field(
        True, description="Also instrument with one more lag of each input among the instruments (appendix B)."
    )
    fallback_level: float = Field(
        0.05, ge=0, le=1, description="Drop the deeper lags if Hansen's test rejects at this level; 0 never does."
    )
    distributions: bool = Field(
        True, description="Estimate the distributions of productivity, the shock and, given two shares, the markup."
    )
    components: int = Field(2, ge=1, le=4, description="Normal components in each of those densities' sieves.")


class BrandModel:
    """The moments of Brand (2020), eq. 29. With u = output - technology (eq. 27) and a polynomial h,

        residual = u - h(lag(u))
        E[residual * lag2(u)^j] = 0 for j from 0 to the degree of h
        E[residual * w] = 0

    For each trial technology the first moments are solved exactly for h, so GMM searches over the technology alone. By
    default w holds current capital and the other inputs' lags, and with `deeper_lags` one more lag of each.
    """

    def __init__(self, panel: Panel, options: BrandOptions, deeper_lags: bool) -> None:
        technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        self.technology, self.deeper_lags = technology, deeper_lags
        self.sample = sample = Sample(panel)
        output, terms = technology.output, technology.terms
        complete = np.where(sample.require_columns("output", *technology.inputs), 0.0, np.nan)
        sample.require("no usable previous year", panel.lag(complete))
        sample.require("no usable year before the previous one", panel.lag(complete, 2))
        named = list(options.instruments or timing_instruments(panel.spec, technology.inputs))
        timing = variable_matrix(panel, named)
        extra = variable_matrix(panel, [*options.extra_instruments, *(_deeper(panel, named) if deeper_lags else ())])
        self.shifters = MotionControls(sample, options.markov_controls, options.year_effects)
        rows = sample.require("no usable instrument", timing, extra)
        self.controls = self.shifters.settle()
        sample.require_size(len(technology.names) + self.controls.shape[1] + options.markov_degree + 2)

        instruments = np.hstack([polynomial_terms(timing, rows, technology.degree), extra[rows]])
        self.markov = Markov(
            productivity_at(output, terms, rows),
            productivity_at(output, terms, panel.lag_index()[rows]),
            usable_instruments(instruments, self.controls, terms[rows], technology.names),
            options.markov_degree,
            self.controls,
            earlier=productivity_at(output, terms, panel.lag_index(2)[rows]),
        )
        self.gmm = SecondStage(self.markov, sample.firm, panel, technology.free_inputs, options)

    def search(self) -> Solved:
        return self.gmm.search(self.technology.mean_elasticities, Spread(self.sample.panel, self.technology.scale))

    def is_sound(self, solved: Solved) -> bool:
        """Admissible, and a root if the moments are exactly identified."""
        return is_admissible(self.technology.mean_elasticities(solved.theta)) and not self.gmm.rootless(solved)

    def faults(self, solved: Solved) -> tuple[int, ...]:
        means = self.technology.mean_elasticities(solved.theta)
        return not self.is_sound(solved), *objections(means, Economics(self.sample.panel))

    def motion(self, theta: Array) -> Motion:
        return Motion(self.markov, self.controls, theta)

    def point(self, theta: Array) -> Fit:
        technology, motion = self.technology, self.motion(theta)
        values = [*technology.expanded(theta).tolist(), *motion.estimates.tolist()]
        coefficients = dict(zip(technology.all_names + motion.names, values, strict=True))
        return Fit(
            sample=self.sample,
            elasticities=technology.elasticities(theta),
            productivity=technology.residual(theta),
            coefficients=coefficients | self.shifters.estimate(self.markov, theta),
            persistence=coefficients["persistence"],
        )


def fit(panel: Panel, options: BrandOptions, context: Context) -> Fit:
    model = BrandModel(panel, options, options.deeper_lags)
    solved = model.search()
    test = model.gmm.overidentification(solved) if options.deeper_lags else None
    outcome = "kept"
    # Appendix B's fallback, unless it would trade an admissible or plausible solution for a worse one.
    if test and test.p_value is not None and test.p_value < options.fallback_level:
        fallback = BrandModel(panel, options, deeper_lags=False)
        fallback_solved = fallback.search()
        outcome = "kept, since without them the moments have no solution that is as plausible"
        if fallback.faults(fallback_solved) <= model.faults(solved):
            model, solved, outcome = fallback, fallback_solved, "dropped"

    def redraw(resampled: Panel) -> Fit:
        again = BrandModel(resampled, options, model.deeper_lags)
        return again.point(again.gmm.follow(solved).theta)

    result, motion = model.point(solved.theta), model.motion(solved.theta)
    result.add_assumptions(Assumption("timing"))
    result.bootstrap.redraw = redraw
    influence = model.gmm.influence(solved)
    _add_inference(model, solved, influence, motion, result)
    if test and test.applies:
        result.diagnostics.append(replace(test, name="deeper_lags", message=f"{test.message} They were {outcome}"))
    if test and not model.deeper_lags:
        evidence = (
            "Hansen's test rejects the deeper lags of the inputs as instruments, so they were dropped, although the "
            "model implies that they are valid"
        )
        if test.rejects:
            flag_rejection(result, test, "not_markov", evidence)
        else:
            result.flag("specification", "note", f"{evidence} ({test.p}).")
    if options.distributions and model.is_sound(solved):
        step = GmmStep(solved.theta, influence, model.gmm.firm, model.motion, model.technology.elasticities)
        add_distributions(panel, step, options.components, result)
    elif options.distributions:
        message = "not estimated: there is no admissible solution of the moments to build them on"
        result.diagnostics.append(Diagnostic("distributions", message=message))
    return result


def _add_inference(model: BrandModel, solved: Solved, influence: Array, motion: Motion, fit: Fit) -> None:
    panel, technology = model.sample.panel, model.technology
    moved = derivatives(lambda theta: model.motion(theta).estimates, solved.theta, motion.estimates)
    own = motion.influence(model.gmm.firm, model.gmm.n_firms) + influence @ moved
    fit.set_sampling(Sampling(technology.dependence(influence)))
    model.shifters.add_errors(fit, model.markov, solved.theta, influence)
    both = technology.expanded_influence(np.hstack([influence, own]))
    fit.set_coefficient_errors(technology.all_names + motion.names, both)
    z = motion.shock_variance / max(fit.errors.coefficients["shock_variance"], 1e-300)
    test = StatisticalTest.of("shock_variance", "the shock's variance is not below zero", z, None, NormalDist().cdf(z))
    fit.diagnostics.append(test)
    evidence = (
        "The variance of the output shock, the part of output that firms cannot foresee, comes out below zero. "
        "Either productivity is not first-order Markov, or that shock persists"
    )
    flag_rejection(fit, test, "not_markov", evidence)
    model.gmm.assess(solved, fit, technology, for_weak_instruments(panel))
    blocks = past_inputs(model.sample, (1, 2, 3))
    spare = innovation_test(model.sample, model.markov, solved.theta, influence, blocks)
    if spare.applies or not model.deeper_lags:
        check_markov(fit, spare)


def _deeper(panel: Panel, instruments: list[str]) -> list[str]:
    return [
        f"lag{periods + 1}({column})"
        for name, periods in map(split_lag, instruments)
        for column in role_columns(panel.spec, name)
        if column in panel.spec.inputs
    ]
