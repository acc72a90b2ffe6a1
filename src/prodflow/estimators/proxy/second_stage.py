"""GMM on the innovation to productivity: search, weighting, the bootstrap's path, and how far to trust the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.errors import Failed
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.proxy.markov import Innovation, Law, Markov
from prodflow.estimators.proxy.options import RobustOptions
from prodflow.estimators.proxy.s_set import SSet
from prodflow.estimators.proxy.strength import conditional_f, report_strength, weak_warning
from prodflow.estimators.solutions import Choice, choose, follow, is_admissible
from prodflow.numerics import gmm
from prodflow.numerics.linear import independent_columns, require_full_rank
from prodflow.numerics.search import Minimum, Residuals, find_minima, spread_starts

RADIUS = 1.0
"""A draw whose solution is further than this from the estimate, in any coefficient, has jumped to another one."""
MAX_AUTOMATIC_S_SET = 5
"""With more coefficients than this the S-set is slow and seldom informative, so it is computed only on request."""


@dataclass(frozen=True)
class Solved:
    theta: Array
    parameters: Array
    """The solution of each GMM step, end to end: what a bootstrap draw follows."""
    weight: Array
    choice: Choice | None = None
    minima: Sequence[Array] = ()


def usable_instruments(instruments: Array, controls: Array, terms: Array, names: Sequence[str]) -> Array:
    """The instruments that add something to the law of motion's controls. Fails unless they can identify `terms`."""
    constant = np.ones((len(terms), 1))
    require_full_rank(np.hstack([constant, terms]), ["constant", *names])
    kept = independent_columns(np.hstack([constant, controls, instruments]))[1 + controls.shape[1] :]
    if kept.sum() < len(names):
        raise Failed(
            f"{kept.sum()} independent instruments cannot identify {len(names)} coefficients: list more under "
            "`instruments` or `extra_instruments`, and none that is also a control of the law of motion"
        )
    return instruments[:, kept]


def starting_points(markov: Markov, n_inputs: int, count: int) -> list[Array]:
    """Least squares in levels and in changes, then points spread over the elasticities with all else at zero."""
    rows, now, before = markov.compressed, markov.current, markov.lagged
    changes = now.terms - before.terms
    changes -= changes.mean(axis=0)
    in_changes = np.linalg.lstsq(changes.T @ changes, changes.T @ (now.level - before.level), rcond=1e-10)[0]
    spread = spread_starts(np.full(n_inputs, -0.1), np.full(n_inputs, 1.1), count)
    # Every other point is pulled toward constant returns, where most technologies are and little of the box is.
    spread[::2] /= np.maximum(spread[::2].sum(axis=1, keepdims=True), 1.0)
    padded = np.hstack([spread, np.zeros((count, len(rows.terms) - n_inputs))])
    return [np.linalg.lstsq(rows.terms.T, rows.level, rcond=None)[0], in_changes, *padded]


def follow_one_step(rows: Innovation, start: Array, is_root: bool) -> tuple[Array, Array]:
    """A bootstrap draw's solution near `start`, and the weight. A root must stay a root."""
    weight = gmm.whitener(rows.instruments @ rows.instruments.T / rows.n)
    if len(weight) < len(start):
        raise Failed("this draw's instruments are collinear")
    objective = gmm.weighted(rows.moments, weight)
    return _nearby_root(objective, start) if is_root else follow(objective, start, False, RADIUS), weight


def _nearby_root(residuals: Residuals, start: Array) -> Array:
    """Newton's method in steps short enough to stay with the root. It gives up where a short step gains nothing."""
    theta = start
    values, jacobian = residuals(theta)
    for _ in range(30):
        step = np.linalg.solve(jacobian, -values)
        size = np.abs(step).max()
        if size < 1e-5:  # convergence is quadratic, so this last step leaves an error of about its square
            return theta + step
        step *= min(1.0, RADIUS / 4 / size)
        for length in (1.0, 0.3, 0.1):
            trial, trial_jacobian = residuals(theta + length * step)
            if trial @ trial < values @ values:
                break
        else:
            break
        theta, values, jacobian = theta + length * step, trial, trial_jacobian
        if np.abs(theta - start).max() > RADIUS:
            break
    raise Failed("no root near the estimate")


class SecondStage:
    """The first coefficients are the mean elasticities of `inputs`; `earlier_stages` gives their part of the scores."""

    def __init__(
        self,
        markov: Markov,
        firm: Index,
        n_firms: int,
        inputs: Sequence[str],
        options: RobustOptions,
        earlier_stages: Callable[[Array, Law], Array] | None = None,
    ) -> None:
        self.markov, self.firm, self.n_firms, self.inputs = markov, firm, n_firms, inputs
        self.options, self._earlier_stages = options, earlier_stages
        self.n_moments, self.n_coefficients = len(markov.rows.instruments), len(markov.rows.terms)
        self.exact = self.n_moments == self.n_coefficients
        self.two_step = options.weighting == "two_step" and not self.exact

    def scores(self, theta: Array) -> Array:
        law = self.markov.law(theta)
        own = law.scores(self.firm, self.n_firms)
        return own if self._earlier_stages is None else own + self._earlier_stages(theta, law)

    def search(self, elasticities: Callable[[Array], dict[str, float]]) -> Solved:
        starts = starting_points(self.markov, len(self.inputs), self.options.starts)
        # Plausible solutions can have small basins, so the ground around least squares gets a second, finer look.
        nudges = np.zeros((self.options.starts, self.n_coefficients))
        reach = np.full(len(self.inputs), 0.15)
        nudges[:, : len(reach)] = spread_starts(-reach, reach, len(nudges) + 1)[1:]

        def solve(weight: Array, points: Sequence[Array]) -> tuple[list[Minimum], Choice]:
            objective = gmm.weighted(self.markov.moments, weight)
            minima = find_minima(objective, points, max_steps=80)
            if not any(is_admissible(elasticities(m.parameters)) and (m.is_root or not self.exact) for m in minima):
                minima = find_minima(objective, [*(m.parameters for m in minima), *(starts[0] + nudges)], max_steps=80)
            return minima, choose(minima, elasticities, self.exact)

        weight = gmm.one_step_whitener(self.markov.instruments)
        minima, choice = solve(weight, starts)
        steps = [choice.minimum.parameters]
        if self.two_step:
            weight = efficient_weight(self.scores(steps[0]))
            minima, choice = solve(weight, [*(minimum.parameters for minimum in minima), *starts[::2]])
            steps.append(choice.minimum.parameters)
        parameters = np.concatenate([*steps, [float(choice.minimum.is_root)]])
        return Solved(steps[-1], parameters, weight, choice, [minimum.parameters for minimum in minima])

    def follow(self, parameters: Array) -> Solved:
        """In a bootstrap draw."""
        if len(parameters) != (1 + self.two_step) * self.n_coefficients + 1:
            raise Failed("this draw lacks a level of some control")
        starts = parameters[:-1].reshape(-1, self.n_coefficients)
        theta, weight = follow_one_step(self.markov.compressed, starts[0], bool(parameters[-1]))
        if self.two_step:
            weight = efficient_weight(self.scores(theta))
            theta = follow(gmm.weighted(self.markov.moments, weight), starts[1], False, RADIUS)
        return Solved(theta, parameters, weight)

    def rootless(self, solved: Solved) -> bool:
        return self.exact and not solved.parameters[-1]

    def influence(self, solved: Solved) -> Array:
        """NaN where exact moments have no root: at their closest point the Jacobian is singular."""
        if self.rootless(solved):
            return np.full((self.n_firms, self.n_coefficients), np.nan)
        return gmm.influence(self.markov.moments(solved.theta)[1], solved.weight, self.scores(solved.theta))

    def overidentification(self, solved: Solved) -> Diagnostic | None:
        if self.exact:
            return None
        return hansen_test(self.markov.moments(solved.theta)[1], self.scores(solved.theta))

    def assess(self, solved: Solved, fit: Fit, advice: str) -> None:
        """Add the tests, the instruments' strength and the S-set to a fit that has its standard errors."""
        if test := self.overidentification(solved):
            report_hansen(test, fit)
        regressors = self.markov.rows(solved.theta)[1].T
        instruments = self.markov.law(solved.theta).instruments
        statistics = conditional_f(regressors, instruments, self.firm, self.n_firms, len(self.inputs))
        diagnostics, weak = report_strength(self.inputs, statistics)
        fit.diagnostics += diagnostics
        fit.unidentified = tuple(self.inputs if self.rootless(solved) else weak)
        wanted = self.options.s_set
        if wanted is None:
            wanted = bool(weak and self.options.bootstrap) and self.n_coefficients <= MAX_AUTOMATIC_S_SET
        robust = "`s_set: true` gives intervals that stay valid."
        if wanted:
            robust = self._add_s_set(solved, fit)
        if weak:
            fit.warnings.append(weak_warning(weak, f"{advice} {robust}"))

    def _add_s_set(self, solved: Solved, fit: Fit) -> str:
        if self.n_firms <= 2 * self.n_moments:
            fit.warnings.append("There are too few firms for an S-set. Pool this industry with a similar one.")
            return ""
        s_set = SSet(self.scores, self.n_moments, len(self.inputs))
        near = [theta for theta in solved.minima if np.abs(theta[: len(self.inputs)] - 0.5).max() < 1]
        others = [theta for theta in near if theta is not solved.theta]
        rows, descriptions = [], []
        for j, name in enumerate(self.inputs):
            pieces = s_set.pieces(j, [solved.theta, *others], float(np.nan_to_num(fit.std_errors[name], nan=0.05)))
            rows += [(name, low, high) for low, high in pieces]
            described = " and ".join(f"[{low:.3f}, {high:.3f}]" for low, high in pieces) or "empty"
            descriptions.append(f"{name} {described}")
            fit.diagnostics.append(Diagnostic(f"s_set:{name}", message=f"robust 95% set within [0, 1]: {described}"))
            if self.options.s_set:
                fit.intervals[name] = (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)
                fit.interval_kind = "s_set"
        schema = {"input": pl.String, "low": pl.Float64, "high": pl.Float64}
        fit.tables["s_set"] = pl.DataFrame(rows, schema=schema, orient="row")
        if not rows:
            fit.warnings.append("The S-set is empty: the data reject every admissible solution. Revisit the model.")
        return f"The 95% S-sets, within [0, 1], stay valid: {'; '.join(descriptions)}."


def efficient_weight(scores: Array) -> Array:
    weight = gmm.two_step_whitener(scores)
    if len(weight) < scores.shape[1]:
        raise Failed(f"too few firms to weight {scores.shape[1]} moments efficiently: set `weighting: one_step`")
    return weight


def hansen_test(jacobian: Array, scores: Array) -> Diagnostic:
    statistic, df, p_value = gmm.overidentification_test(jacobian, scores)
    return Diagnostic("overidentification", statistic, p_value, f"Hansen's J, {df} degrees of freedom")


def report_hansen(test: Diagnostic, fit: Fit) -> None:
    fit.diagnostics.append(test)
    if test.p_value is not None and test.p_value < 0.01:
        fit.warnings.append(
            f"Hansen's test rejects the moments (p = {test.p_value:.2g}): an instrument is invalid or the model is "
            "misspecified. Try fewer instruments or a richer law of motion."
        )
