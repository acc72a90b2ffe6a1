"""GMM on the innovation of AR(1) productivity, which `dlw` and `dynamic_panel` share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Fit, StatisticalTest
from prodflow.estimation.checks.markov import check_markov, past_inputs, residual_test
from prodflow.estimation.checks.motion import check_motion
from prodflow.estimation.checks.spare import spare_instruments
from prodflow.estimation.moments.assessment import Strength, assess_gmm, overidentification
from prodflow.estimation.moments.motion_controls import MotionControls
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.options import Controls, ExtraInstruments, MotionOptions, ScaleOptions, Weighting
from prodflow.estimation.sample import Sample
from prodflow.estimation.solutions import Choice, choose
from prodflow.estimation.technology import Technology
from prodflow.estimation.variables import column_names, variable_matrix
from prodflow.estimation.verdicts.cures import for_weak_instruments
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns, orthonormal_basis, regress, require_full_rank
from prodflow.numerics.search import Minimum


class QuasiDifferenceOptions(ScaleOptions, MotionOptions):
    year_effects: bool = Field(True, description="Add a dummy for each year, in every stage.")
    controls: Controls = ()
    weighting: Weighting = "one_step"
    extra_instruments: ExtraInstruments = ()
    markup_covariates: tuple[str, ...] = Field(
        (), description="Regress log markups on each of these in turn, with a constant and the year effects."
    )

    @property
    def named_columns(self) -> tuple[str, ...]:
        return (*self.controls, *column_names(self.extra_instruments, self.markov_controls), *self.markup_covariates)


Errors = Callable[[Array, Array], Array]
"""From the technology's coefficients and their influence to the standard errors of the mean elasticities."""


@dataclass(frozen=True)
class SolvedDifference:
    theta: Array
    """The technology's coefficients, then persistence."""
    weight: Array
    summaries: Array
    """Mean elasticities and persistence at every minimum. A bootstrap draw must stay nearest the first, the chosen."""
    choice: Choice | None = None


class QuasiDifference:
    """The moments of a production function f whose productivity is AR(1):

        residual = (output - f(inputs)) - persistence * (lagged signal - f(lagged inputs)) - year effect
        E[residual * instruments] = 0

    The signal is planned output from a first stage (Doraszelski and Jaumandreu 2024, eq. 5), or output itself (eq. 24).
    The constant, year effects and controls instrument themselves, so they are partialled out, which changes no
    estimate.

    `sample` is narrowed to the rows that have all that the moments need. `earlier_stage` maps the derivative of some
    sums in the lagged signal (panel rows by sums) to their influence.
    """

    def __init__(
        self,
        sample: Sample,
        technology: Technology,
        signal: Array,
        instruments: Array,
        options: QuasiDifferenceOptions,
        earlier_stage: Callable[[Array], Array] | None = None,
    ) -> None:
        self.panel = panel = sample.panel
        self.sample, self.technology, self._options, self._earlier_stage = sample, technology, options, earlier_stage
        current = np.column_stack([technology.terms, technology.output])
        lagged = panel.lag(np.column_stack([technology.terms, signal - technology.offset]))
        controls = panel.controls(options.controls)[0]
        controls = np.hstack([controls, panel.lag(controls)])
        instruments = np.hstack([instruments, variable_matrix(panel, options.extra_instruments)])
        sample.require_columns("output", *technology.inputs)
        sample.keep("no previous year", panel.lag_index() >= 0)
        sample.require("missing values in the previous year", lagged)
        sample.require("no usable control", controls)
        self._motion = MotionControls(sample, options.markov_controls, options.year_effects)
        rows = sample.require("no usable instrument", instruments)
        sample.require_size(current.shape[1] + 1)

        design = np.column_stack([np.ones(sample.n_obs), self._motion.settle(controls[rows])])
        self._shifters = shifters = orthonormal_basis(design)
        n_shifters = shifters.shape[1]
        sample.require_size(n_shifters + instruments.shape[1])
        require_full_rank(np.hstack([shifters, technology.terms[rows]]), ["control"] * n_shifters + technology.names)
        instruments = instruments[rows][:, independent_columns(np.hstack([shifters, instruments[rows]]))[n_shifters:]]
        if instruments.shape[1] < current.shape[1]:
            raise Failed(
                f"{instruments.shape[1]} independent instruments cannot identify {current.shape[1]} parameters: "
                "some input never changes within firms, or is collinear. Add `extra_instruments`"
            )

        def partial(values: Array) -> Array:
            return values - shifters @ (shifters.T @ values)

        # Scaled so that sums are means and the identity is the weight inv(Z'Z / n).
        self._instruments = np.linalg.qr(partial(instruments))[0] / np.sqrt(sample.n_obs)
        self.residuals = Bilinear(partial(current[rows]), partial(lagged[rows]))
        self.moments = self.residuals.premultiplied(self._instruments.T)
        self.df = instruments.shape[1] - current.shape[1]
        if count := self._motion.count:
            design = design[:, independent_columns(design)]
            self._loadings = regress(design[:, 0], design, [""] * design.shape[1]).loadings[:, -count:]
            self._effects = Bilinear(current[rows], lagged[rows]).premultiplied(self._loadings.T)
            """Those of the `markov_controls`: their coefficients in a regression of the residual on all controls."""

    def _earlier(self, theta: Array, instruments: Array) -> Array | float:
        """The first stage's part of the scores, as in appendix E."""
        if self._earlier_stage is None:
            return 0.0
        derivative = np.zeros((len(self.panel), instruments.shape[1]))
        derivative[self.panel.lag_index()[self.sample.mask]] = -theta[-1] * instruments
        return self._earlier_stage(derivative)

    def scores(self, theta: Array) -> Array:
        """Each firm's share of the moments."""
        by_row = self._instruments * self.residuals(theta)[0][:, None]
        return cluster_sum(by_row, self.sample.firm, self.panel.n_firms) + self._earlier(theta, self._instruments)

    def _markov_test(self, theta: Array, influence: Array) -> StatisticalTest:
        used, firm = np.hstack([self._shifters, self._instruments * np.sqrt(self.sample.n_obs)]), self.sample.firm
        spare = spare_instruments(past_inputs(self.sample, [2], self.panel.spec.materials), used, firm)
        residuals, slopes = self.residuals(theta)
        corrections = influence @ (slopes.T @ spare) + self._earlier(theta, spare)
        return residual_test(self.sample, spare, residuals, corrections)

    def solve(
        self, elasticities: Callable[[Array], dict[str, float]], followed: SolvedDifference | None = None
    ) -> SolvedDifference:
        """Search and choose; or, in a bootstrap draw, follow the full sample's solution."""
        start = followed.summaries if followed else None

        def summary(minimum: Minimum) -> Array:
            return np.array([*elasticities(minimum.parameters[:-1]).values(), minimum.parameters[-1]])

        def step(weight: Array) -> SolvedDifference:
            objective = self.moments.premultiplied(weight)
            if start is not None:
                minimum = objective.descend(start[0, -1])
                strayed = np.linalg.norm(start - summary(minimum), axis=1).argmin() != 0
                if strayed or not minimum.converged or (self.df == 0 and not minimum.is_root):
                    raise Failed("no solution near the estimate")
                return SolvedDifference(minimum.parameters, weight, start)
            minima = objective.minima()
            choice = choose(
                minima, lambda theta: elasticities(theta[:-1]), self.df == 0, misfit=self._misfit, panel=self.panel
            )
            others = [minimum for minimum in minima if minimum is not choice.minimum]
            summaries = np.array([summary(minimum) for minimum in (choice.minimum, *others)])
            return SolvedDifference(choice.minimum.parameters, weight, summaries, choice)

        solved = step(np.eye(self._instruments.shape[1]))
        if self._options.weighting == "one_step" or self.df == 0:
            return solved
        if self.sample.n_firms <= len(solved.weight):
            raise Failed("two-step weighting needs more firms than instruments: set `weighting: one_step`")
        return step(gmm.two_step_whitener(self.scores(solved.theta)))

    def point(self, theta: Array, elasticities: dict[str, Array], productivity: Array) -> Fit:
        coefficients = dict(zip(self.names, self.technology.expanded(theta).tolist(), strict=True))
        coefficients["short_run_scale"] = float(np.nanmean(flexible_total(self.panel, elasticities)))
        if self._motion.count:
            coefficients |= self._motion.coefficients(np.append(self._effects(theta)[0], theta[-1]))
        return Fit(self.sample, elasticities, productivity, coefficients=coefficients)

    def influence(self, theta: Array, weight: Array) -> Array:
        return gmm.influence(self.moments(theta)[1], weight, self.scores(theta))

    def _misfit(self, minimum: Minimum) -> float:
        """The moments' distance from zero in units of their sampling error, with only persistence held fixed."""
        jacobian, scores = self.moments(minimum.parameters)[1], self.scores(minimum.parameters)
        return gmm.overidentification_test(jacobian[:, :-1], scores)[0]

    def overidentification(self, theta: Array, name: str = "overidentification") -> StatisticalTest:
        return overidentification(self.moments(theta)[1], self.scores(theta), name)

    def strengths(self, theta: Array) -> list[Strength]:
        """The conditional first-stage F of each mean elasticity."""
        technology, inputs = self.technology, self.technology.free_inputs
        # New parameters, of which the first are the mean elasticities.
        change = np.eye(len(theta))
        change[: len(inputs), :-1] = technology.mean_slopes[np.isin(technology.inputs, inputs)]
        regressors = self.residuals(theta)[1] @ np.linalg.inv(change)
        statistics = conditional_f(regressors, self._instruments, self.sample.firm, self.panel.n_firms, len(inputs))
        cure = for_weak_instruments(self.panel)
        return [Strength(n, f, technology.resting_on(n), cure) for n, f in zip(inputs, statistics, strict=True)]

    def report(self, fit: Fit, solved: SolvedDifference, influence: Array, errors: Errors) -> None:
        """Add the solutions and the tests to a fit that has the errors of its elasticities."""
        assert solved.choice is not None

        def errors_at(minimum: Minimum) -> dict[str, float]:
            own = errors(minimum.parameters[:-1], self.influence(minimum.parameters, solved.weight)[:, :-1])
            return dict(zip(fit.elasticities, own.tolist(), strict=True))

        solved.choice.report(fit, errors_at)
        fit.set_coefficient_errors(self.names, self.technology.expanded_influence(influence))
        self._report_motion(fit, solved.theta, influence)
        fit.persistence = float(solved.theta[-1])
        test, strengths = self.overidentification(solved.theta), self.strengths(solved.theta)
        assess_gmm(fit, test, strengths, "", self._instruments.shape[1], former_name="sargan")
        check_markov(fit, self._markov_test(solved.theta, influence))

    def _report_motion(self, fit: Fit, theta: Array, influence: Array) -> None:
        if self._motion.count:
            (effects, slopes), by_row = self._effects(theta), self._loadings * self.residuals(theta)[0][:, None]
            own = cluster_sum(by_row, self.sample.firm, self.panel.n_firms) + self._earlier(theta, self._loadings)
            total = np.column_stack([own + influence @ slopes.T, influence[:, -1]])
            self._motion.set_errors(fit, np.append(effects, theta[-1]), total)
        check_motion(fit, self._motion)

    @property
    def names(self) -> list[str]:
        return [*self.technology.all_names, "persistence"]


def flexible_total(panel: Panel, by_input: dict[str, Array]) -> Array:
    """The sum over labour and materials: for elasticities, the short-run elasticity of scale."""
    return np.sum([by_input[name] for name in panel.spec.flexible], axis=0)


def headline(fit: Fit) -> dict[str, float | None]:
    """The columns that the paper's tables 1 and 3 have in common. The errors are the analytic ones."""
    row: dict[str, float | None] = {}
    for name in fit.sample.panel.spec.capital:
        row |= {name: fit.mean_elasticities()[name], f"{name}_error": fit.errors.elasticities[name]}
    for term in ("short_run_scale", "persistence"):
        row |= {term: fit.coefficients[term], f"{term}_error": fit.errors.coefficients[term]}
    return row | {"sargan_p": next(test.p_value for test in fit.diagnostics if test.name == "sargan")}
