"""GMM on the innovation to productivity: its instruments, its errors, and how far to trust the result."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.moments.assessment import Strength, assess_gmm, overidentification
from prodflow.estimation.moments.s_set import SSet
from prodflow.estimation.moments.solver import Solved, Solver
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.technology import Technology
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimation.verdicts.cures import sentences
from prodflow.numerics import gmm
from prodflow.numerics.inference import std_errors
from prodflow.numerics.linear import independent_columns, require_full_rank
from prodflow.numerics.search import Minimum

MAX_AUTOMATIC_S_SET = 5
"""With more coefficients than this the S-set is slow and seldom informative, so it is computed only on request."""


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


class SecondStage(Solver):
    """Solves E[innovation * instruments] = 0, and gives the solution's errors and tests (docs/methods/proxy.md)."""

    def rootless(self, solved: Solved) -> bool:
        return self.exact and not solved.is_root

    def influence(self, solved: Solved) -> Array:
        """Each firm's influence on the coefficients, from which their clustered covariance follows.

            influence = -scores W G inv(G' W G)

        G is the moments' Jacobian and W their weight. The scores include the errors of earlier stages. With spare
        instruments, terms are added for the estimated weight and for moments that hold only roughly, as in Hwang, Kang
        and Lee (2022). The result is NaN where exact moments have no root, because at their closest point the Jacobian
        is singular.
        """
        if self.rootless(solved):
            return np.full((self.n_firms, self.n_coefficients), np.nan)
        if self.exact:
            return gmm.influence(self.markov.moments(solved.theta)[1], solved.weight, self.scores(solved.theta))
        first = (solved.theta, solved.weight) if self.two_step else None
        if solved.first_step is not None:
            first = solved.first_step, gmm.one_step_whitener(self.markov.instruments)
        return gmm.corrected_influence(self.markov.moments, self.scores, solved.theta, solved.weight, first)

    def rival_errors(self, minimum: Minimum) -> dict[str, float]:
        """Of the mean elasticities. There are none at the closest point to a root, where the Jacobian is singular."""
        if self.exact and not minimum.is_root:
            return {}
        scores = self.scores(minimum.parameters)
        influence = gmm.influence(self.markov.moments(minimum.parameters)[1], gmm.two_step_whitener(scores), scores)
        return dict(zip(self.inputs, std_errors(influence).tolist(), strict=False))

    def overidentification(self, solved: Solved) -> StatisticalTest | None:
        if self.exact:
            return None
        return overidentification(self.markov.moments(solved.theta)[1], self.scores(solved.theta))

    def strength(self, theta: Array) -> list[float]:
        regressors, instruments = self.markov.derivative(theta).T, self.markov.law(theta).instruments
        return conditional_f(regressors, instruments, self.firm, self.n_firms, len(self.inputs))

    def assess(self, solved: Solved, fit: Fit, technology: Technology, cure: str) -> None:
        """Add the solutions, the tests, the instruments' strength and the S-set to a fit that has its errors."""
        assert solved.choice is not None
        statistics, wanted = self.strength(solved.theta), self.options.s_set
        solved.choice.report(fit, self.rival_errors)
        if wanted is None:
            weak = min(statistics) < WEAK_F
            wanted = bool(weak and self.options.bootstrap) and self.n_coefficients <= MAX_AUTOMATIC_S_SET
        offer = "`s_set: true` gives intervals that stay valid however weak the instruments are."
        cure = sentences(cure, self._add_s_set(solved, fit) if wanted else offer)
        strengths = [
            Strength(n, f, technology.resting_on(n), cure) for n, f in zip(self.inputs, statistics, strict=True)
        ]
        assess_gmm(fit, self.overidentification(solved), strengths, "", self.n_moments)

    def _add_s_set(self, solved: Solved, fit: Fit) -> str:
        if self.n_firms <= 2 * self.n_moments:
            message = "There are too few firms for an S-set, the interval that allows for weak instruments."
            fit.flag("few_firms", "doubtful", message, "Pool this industry with another.")
            return ""
        s_set = SSet(self.scores, self.n_moments, len(self.inputs))
        near = [m.parameters for m in solved.minima if np.abs(m.parameters[: len(self.inputs)] - 0.5).max() < 1]
        others = [theta for theta in near if theta is not solved.theta]
        rows = []
        for j, name in enumerate(self.inputs):
            pieces = s_set.pieces(
                j, [solved.theta, *others], float(np.nan_to_num(fit.errors.elasticities[name], nan=0.05))
            )
            rows += [(name, low, high) for low, high in pieces]
            described = " and ".join(f"[{low:.3f}, {high:.3f}]" for low, high in pieces) or "empty"
            fit.diagnostics.append(Diagnostic(f"s_set:{name}", message=f"robust 95% set within [0, 1]: {described}"))
            if self.options.s_set:
                fit.errors.intervals[name] = (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)
                fit.errors.interval_kind = "s_set"
        schema = {"input": pl.String, "low": pl.Float64, "high": pl.Float64}
        fit.tables["s_set"] = pl.DataFrame(rows, schema=schema, orient="row")
        if not rows:
            message = (
                "The S-set is empty: even allowing for weak instruments, the data reject every solution with "
                "elasticities between zero and one."
            )
            fit.flag("no_root", "unusable", message, inputs=self.inputs)
        return "The table `s_set` has intervals that stay valid however weak the instruments are."
