"""GMM on the innovation of AR(1) productivity, which `dlw` and `dynamic_panel` share.

    residual = (output - f(inputs)) - persistence * (lagged signal - f(lagged inputs)) - year effect

The signal is planned output from a first stage (Doraszelski and Jaumandreu 2024, eq. 5), or output itself (eq. 24).
The constant, year effects and controls instrument themselves, so they are partialled out, which changes no estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.base import Diagnostic, Fit, Options, Solution
from prodflow.estimators.proxy.strength import conditional_f, report_strength, weak_warning
from prodflow.estimators.proxy.variables import column_names, variable_matrix
from prodflow.estimators.sample import Sample
from prodflow.estimators.solutions import choose, is_admissible
from prodflow.estimators.technology import Technology
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear
from prodflow.numerics.inference import chi2_critical, cluster_sum, std_errors, t_critical
from prodflow.numerics.linear import independent_columns, orthonormal_basis, require_full_rank
from prodflow.numerics.search import Minimum


class QuasiDifferenceOptions(Options):
    year_effects: bool = Field(True, description="Add a dummy for each year, in every stage.")
    controls: tuple[str, ...] = Field(
        (), description="Exogenous shifters of output, which enter linearly. Text columns become dummies."
    )
    weighting: Literal["one_step", "two_step"] = Field(
        "one_step", description="`one_step` weights the moments by inv(Z'Z); `two_step` efficiently, by firm clusters."
    )
    extra_instruments: tuple[str, ...] = Field(
        (),
        description="Further instruments, entering linearly, such as `lag(materials_price)` or `lag2(labor)`. They "
        "must not respond to this year's innovation.",
    )
    markup_covariates: tuple[str, ...] = Field(
        (), description="Regress log markups on each of these in turn, with a constant and the year effects."
    )

    @property
    def named_columns(self) -> tuple[str, ...]:
        return (*self.controls, *column_names(self.extra_instruments), *self.markup_covariates)


class Summary(Protocol):
    """From the technology's coefficients to the reported mean elasticities, as `Technology` itself does it."""

    def mean_elasticities(self, coefficients: Array) -> dict[str, float]: ...

    def std_errors(self, coefficients: Array, influence: Array) -> dict[str, float]: ...


@dataclass(frozen=True)
class Solved:
    theta: Array
    """The technology's coefficients, then persistence."""
    weight: Array
    rivals: list[Array]
    """The other admissible minima."""
    landmarks: Array
    """Mean elasticities and persistence at every minimum, the chosen one first: what a bootstrap draw steers by."""
    solutions: list[Solution]
    warnings: list[str]


class QuasiDifference:
    """The moments on the rows that have all they need, to which `sample` is narrowed.

    `earlier_stage` maps the derivative of some sums in the lagged signal (panel rows by sums) to their influence.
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
        current = np.column_stack([technology.terms, panel["output"]])
        lagged = panel.lag(np.column_stack([technology.terms, signal]))
        controls = panel.controls(options.controls)[0]
        controls = np.hstack([controls, panel.lag(controls)])
        instruments = np.hstack([instruments, variable_matrix(panel, options.extra_instruments)])
        sample.require_columns("output", *technology.inputs)
        sample.keep("no previous year", panel.lag_index() >= 0)
        sample.require("missing values in the previous year", lagged)
        sample.require("no usable control", controls)
        rows = sample.require("no usable instrument", instruments)
        sample.require_size(current.shape[1] + 1)

        shifters = np.column_stack([np.ones(len(panel)), panel.controls((), options.year_effects)[0], controls])
        shifters = orthonormal_basis(shifters[rows])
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

    def scores(self, theta: Array) -> Array:
        """Each firm's share of the moments, with the first stage's sampling error added as in appendix E."""
        by_row = self._instruments * self.residuals(theta)[0][:, None]
        scores = cluster_sum(by_row, self.sample.firm, self.panel.n_firms)
        if self._earlier_stage is None:
            return scores
        derivative = np.zeros((len(self.panel), scores.shape[1]))
        derivative[self.panel.lag_index()[self.sample.mask]] = -theta[-1] * self._instruments
        return scores + self._earlier_stage(derivative)

    def solve(self, elasticities: Callable[[Array], dict[str, float]], start: Array | None = None) -> Solved:
        """Search and choose; or, given an earlier `Solved.landmarks`, follow that solution."""

        def landmark(minimum: Minimum) -> Array:
            return np.array([*elasticities(minimum.parameters[:-1]).values(), minimum.parameters[-1]])

        def step(weight: Array) -> Solved:
            objective = self.moments.premultiplied(weight)
            if start is not None:
                minimum = objective.descend(start[0, -1])
                strayed = np.linalg.norm(start - landmark(minimum), axis=1).argmin() != 0
                if strayed or not minimum.converged or (self.df == 0 and not minimum.is_root):
                    raise Failed("no solution near the estimate")
                return Solved(minimum.parameters, weight, [], start, [], [])
            minima = objective.minima()
            choice = choose(minima, lambda theta: elasticities(theta[:-1]), exactly_identified=self.df == 0)
            others = [minimum for minimum in minima if minimum is not choice.minimum]
            rivals = [m.parameters for m in others if is_admissible(elasticities(m.parameters[:-1]))]
            landmarks = np.array([landmark(minimum) for minimum in (choice.minimum, *others)])
            return Solved(choice.minimum.parameters, weight, rivals, landmarks, choice.solutions, choice.warnings)

        solved = step(np.eye(self._instruments.shape[1]))
        if self._options.weighting == "one_step" or self.df == 0:
            return solved
        if self.sample.n_firms <= len(solved.weight):
            raise Failed("two-step weighting needs more firms than instruments: set `weighting: one_step`")
        return step(gmm.two_step_whitener(self.scores(solved.theta)))

    def influence(self, theta: Array, weight: Array) -> Array:
        return gmm.influence(self.moments(theta)[1], weight, self.scores(theta))

    def _misfit(self, theta: Array) -> float:
        """The moments' distance from zero in units of their sampling error, with only persistence held fixed."""
        jacobian, scores = self.moments(theta)[1], self.scores(theta)
        return gmm.overidentification_test(jacobian[:, :-1], scores)[0]

    def sargan(self, theta: Array, name: str = "sargan") -> Diagnostic:
        if self.df == 0:
            return Diagnostic(name, message="Does not apply: there are as many instruments as parameters.")
        if self.sample.n_firms <= self._instruments.shape[1]:
            return Diagnostic(name, message="Does not apply: the instruments outnumber the firms.")
        statistic, df, p_value = gmm.overidentification_test(self.moments(theta)[1], self.scores(theta))
        return Diagnostic(name, statistic, p_value, f"Overidentifying restrictions, chi-squared({df}).")

    def strength(self, theta: Array) -> tuple[list[Diagnostic], list[str]]:
        """The conditional first-stage F of each mean elasticity, and the inputs for which it is weak."""
        inputs = self.technology.inputs
        # New parameters, of which the first are the mean elasticities.
        change = np.eye(len(theta))
        change[: len(inputs), :-1] = self.technology.mean_slopes
        regressors = self.residuals(theta)[1] @ np.linalg.inv(change)
        statistics = conditional_f(regressors, self._instruments, self.sample.firm, self.panel.n_firms, len(inputs))
        return report_strength(inputs, statistics)

    def report(self, fit: Fit, solved: Solved, influence: Array, summary: Summary) -> None:
        """Add the errors, the solutions and the tests to `fit`."""
        fit.std_errors = summary.std_errors(solved.theta[:-1], influence[:, :-1])
        fit.coefficient_errors |= zip(self.names, std_errors(influence).tolist(), strict=True)
        fit.solutions = solved.solutions
        fit.warnings += solved.warnings
        sargan = self.sargan(solved.theta)
        fit.diagnostics.append(sargan)
        if rejects(sargan):
            fit.warnings.append(
                f"The Sargan test rejects the instruments (p = {sargan.p_value:.3f}): productivity may not be AR(1), "
                "or an instrument responds to what the residual holds. Compare with other methods."
            )
        if abs(solved.theta[-1]) >= 1:
            fit.warnings.append(
                f"Persistence is {solved.theta[-1]:.3f}, so productivity is not stationary. Permanent differences "
                "between firms can cause this: try `blundell_bond`, which allows for them."
            )
        diagnostics, weak = self.strength(solved.theta)
        fit.diagnostics += diagnostics
        fit.unidentified = tuple(weak)
        if weak:
            advice = "Firm-level input prices under `extra_instruments`, or a simpler `technology`, can help."
            fit.warnings.append(weak_warning(weak, advice))
        self._span_rivals(fit, solved, summary)

    def _span_rivals(self, fit: Fit, solved: Solved, summary: Summary) -> None:
        """Widen the intervals to cover the admissible solutions that fit insignificantly worse than the chosen one.

        Standard errors describe one minimum's neighbourhood, and can be small while the data cannot rule out another.
        """
        bar = self._misfit(solved.theta) + chi2_critical(1)
        close = [theta for theta in solved.rivals if self._misfit(theta) < bar]
        if not close:
            return
        centres, errors = [], []
        for theta in (solved.theta, *close):
            centres.append(list(summary.mean_elasticities(theta[:-1]).values()))
            errors.append(list(summary.std_errors(theta[:-1], self.influence(theta, solved.weight)[:, :-1]).values()))
        means, margins = np.array(centres), t_critical(self.sample.n_firms - 1) * np.nan_to_num(errors)
        lows, highs = (means - margins).min(axis=0), (means + margins).max(axis=0)
        inputs = self.technology.inputs
        fit.intervals = {name: (float(low), float(high)) for name, low, high in zip(inputs, lows, highs, strict=True)}
        fit.interval_kind = "spans solutions"
        apart = (np.abs(means - means[0]) > margins[0]).any(axis=0)
        fit.unidentified = tuple(n for n, far in zip(inputs, apart, strict=True) if far or n in fit.unidentified)
        fit.warnings.append(
            f"The data cannot tell the chosen solution from {len(close)} other admissible "
            f"{'one' if len(close) == 1 else 'ones'}. The intervals span them all; the standard errors do not. "
            "`extra_instruments: [lag2(output)]` often settles it, at the cost of one more year."
        )

    @property
    def names(self) -> list[str]:
        return [*self.technology.names, "persistence"]


def rejects(test: Diagnostic) -> bool:
    return test.p_value is not None and test.p_value < 0.05


def flexible_total(panel: Panel, by_input: dict[str, Array]) -> Array:
    """The sum over labour and materials: for elasticities, the short-run elasticity of scale."""
    return np.sum([by_input[name] for name in panel.spec.flexible], axis=0)


def headline(fit: Fit) -> dict[str, float | None]:
    """The columns that the paper's tables 1 and 3 have in common. The errors are the analytic ones."""
    row: dict[str, float | None] = {
        "capital": fit.mean_elasticities()["capital"],
        "capital_error": fit.std_errors["capital"],
    }
    for term in ("short_run_scale", "persistence"):
        row |= {term: fit.coefficients[term], f"{term}_error": fit.coefficient_errors[term]}
    return row | {"sargan_p": next(test.p_value for test in fit.diagnostics if test.name == "sargan")}
