"""The GMM estimator of section 4.1, with the instrument fallback of appendix B."""

import numpy as np
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Diagnostic, Fit
from prodflow.estimators.brand.distributions import add_distributions
from prodflow.estimators.brand.motion import Motion
from prodflow.estimators.proxy.markov import Markov, productivity_at
from prodflow.estimators.proxy.options import RobustOptions
from prodflow.estimators.proxy.second_stage import SecondStage, Solved, usable_instruments
from prodflow.estimators.proxy.variables import (
    polynomial_terms,
    role_columns,
    split_lag,
    timing_instruments,
    variable_matrix,
)
from prodflow.estimators.sample import Sample
from prodflow.estimators.solutions import is_admissible
from prodflow.estimators.technology import Technology
from prodflow.numerics.inference import std_errors


class BrandOptions(RobustOptions):
    markov_degree: int = Field(2, ge=1, le=5, description="Degree of productivity's law of motion in its lag.")
    year_effects: bool = Field(False, description="Year dummies in the law of motion.")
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


class Model:
    def __init__(self, panel: Panel, options: BrandOptions, technology: Technology, deeper_lags: bool) -> None:
        self.technology, self.deeper_lags = technology, deeper_lags
        self.sample = sample = Sample(panel)
        output, terms = panel["output"], technology.terms
        complete = np.where(sample.require_columns("output", *technology.inputs), 0.0, np.nan)
        sample.require("no usable previous year", panel.lag(complete))
        sample.require("no usable year before the previous one", panel.lag(complete, 2))
        named = list(options.instruments or timing_instruments(technology.inputs))
        timing = variable_matrix(panel, named)
        extra = variable_matrix(panel, [*options.extra_instruments, *(_deeper(panel, named) if deeper_lags else ())])
        controls = variable_matrix(panel, options.markov_controls, options.year_effects)
        sample.require("no usable control", controls)
        rows = sample.require("no usable instrument", timing, extra)
        sample.require_size(len(technology.names) + controls.shape[1] + options.markov_degree + 2)

        self.controls = controls[rows]
        instruments = np.hstack([polynomial_terms(timing, rows, technology.degree), extra[rows]])
        self.markov = Markov(
            productivity_at(output, terms, rows),
            productivity_at(output, terms, panel.lag_index()[rows]),
            usable_instruments(instruments, self.controls, terms[rows], technology.names),
            options.markov_degree,
            self.controls,
            earlier=productivity_at(output, terms, panel.lag_index(2)[rows]),
        )
        self.gmm = SecondStage(self.markov, sample.firm, panel.n_firms, technology.inputs, options)

    def search(self) -> Solved:
        return self.gmm.search(self.technology.mean_elasticities)

    def is_sound(self, solved: Solved) -> bool:
        """Admissible, and a root if the moments are exactly identified."""
        return is_admissible(self.technology.mean_elasticities(solved.theta)) and not self.gmm.rootless(solved)

    def motion(self, theta: Array) -> Motion:
        return Motion(self.markov, self.controls, theta)


def fit(panel: Panel, options: BrandOptions, context: Context) -> Fit:
    technology = Technology(panel, options.technology)
    diagnostics: list[Diagnostic] = []
    if context.start is not None:
        model = Model(panel, options, technology, bool(context.start[0]))
        solved = model.gmm.follow(context.start[1:])
    else:
        model, solved, diagnostics, warnings = _search(panel, options, technology)

    motion = model.motion(solved.theta)
    names = technology.names + motion.names
    result = Fit(
        sample=model.sample,
        elasticities=technology.elasticities(solved.theta),
        productivity=panel["output"] - technology.terms @ solved.theta,
        coefficients=dict(zip(names, [*solved.theta.tolist(), *motion.estimates.tolist()], strict=True)),
        parameters=np.concatenate([[float(model.deeper_lags)], solved.parameters]),
        diagnostics=diagnostics,
    )
    if context.start is None:
        _add_inference(model, solved, motion, result)
        result.warnings += warnings
        if options.distributions and model.is_sound(solved):
            add_distributions(panel, motion, options.components, result)
        elif options.distributions:
            message = "not estimated: there is no admissible solution of the moments to build them on"
            result.diagnostics.append(Diagnostic("distributions", message=message))
    return result


def _search(
    panel: Panel, options: BrandOptions, technology: Technology
) -> tuple[Model, Solved, list[Diagnostic], list[str]]:
    """Appendix B's fallback, unless it would trade an admissible solution for none."""
    model = Model(panel, options, technology, options.deeper_lags)
    solved = model.search()
    test = model.gmm.overidentification(solved) if options.deeper_lags else None
    if test is None or test.p_value is None:
        return model, solved, [], []
    verdict, warnings = "kept", []
    if test.p_value < options.fallback_level:
        fallback = Model(panel, options, technology, deeper_lags=False)
        fallback_solved = fallback.search()
        if fallback.is_sound(fallback_solved) or not model.is_sound(solved):
            model, solved, verdict = fallback, fallback_solved, "dropped"
            advice = "Fewer moments admit more false roots: compare with `fallback_level: 0`."
        else:
            verdict = "kept, since without them the moments have no admissible solution"
            advice = "The model may not fit: compare with `deeper_lags: false` and with other methods."
        warnings = [f"Hansen's test rejects the deeper lags (p = {test.p_value:.2g}); they were {verdict}. {advice}"]
    return model, solved, [Diagnostic("deeper_lags", test.value, test.p_value, f"{test.message}: {verdict}")], warnings


def _add_inference(model: Model, solved: Solved, motion: Motion, fit: Fit) -> None:
    assert solved.choice is not None
    fit.solutions, fit.warnings = solved.choice.solutions, list(solved.choice.warnings)
    influence = model.gmm.influence(solved)
    moved = np.array([model.motion(solved.theta + 1e-6 * step).estimates for step in np.eye(len(solved.theta))])
    own = motion.influence(model.gmm.firm, model.gmm.n_firms) + influence @ (moved - motion.estimates) / 1e-6
    fit.std_errors = model.technology.std_errors(solved.theta, influence)
    fit.coefficient_errors = dict(zip(fit.coefficients, std_errors(np.hstack([influence, own])).tolist(), strict=True))
    if motion.shock_variance < -2 * fit.coefficient_errors["shock_variance"]:
        fit.warnings.append(
            "The shock's variance is estimated well below zero, which the model rules out: productivity is not "
            "first-order Markov, or the shock persists. Compare with `dynamic_panel` and `blundell_bond`."
        )
    model.gmm.assess(solved, fit, "Inputs need variation that persists more, or less, than productivity does.")


def _deeper(panel: Panel, instruments: list[str]) -> list[str]:
    return [
        f"lag{periods + 1}({column})"
        for name, periods in map(split_lag, instruments)
        for column in role_columns(panel.spec, name)
        if column in panel.spec.inputs
    ]
