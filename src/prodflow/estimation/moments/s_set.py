"""Stock and Wright's S-set: the coefficients at which the moments are not rejected, whatever the instruments' strength.

The joint set is projected on each elasticity, which keeps it valid when several are weakly identified, at the price of
being conservative. Only technologies with every mean elasticity in [0, 1] are considered: beyond them the set of a
weakly identified model is as a rule unbounded in every direction. It is traced outward from every solution, so it may
come in pieces.
"""

from collections.abc import Callable, Sequence

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.inference import chi2_critical
from prodflow.numerics.newton import damped_newton_once, derivatives

Scores = Callable[[Array], Array]
"""Coefficients to the moments' scores, firms by moments, with every earlier stage allowed for."""

MAX_STEP = 0.1
LENGTHS = (1.0, 0.3, 0.1, 0.02)


class SSet:
    """The first `n_inputs` coefficients are the mean elasticities."""

    def __init__(self, scores: Scores, n_moments: int, n_inputs: int) -> None:
        self._entries: dict[bytes, Array | None] = {}
        self._scores, self._n_inputs = scores, n_inputs
        self.critical = chi2_critical(n_moments)

    def pieces(self, coefficient: int, solutions: Sequence[Array], step: float) -> list[tuple[float, float]]:
        """Disjoint intervals in rising order; none if every solution is rejected. `step` guesses at a width."""
        found: list[tuple[float, float]] = []
        for solution in solutions:
            if solution.tobytes() not in self._entries:  # every coefficient starts from the same points
                self._entries[solution.tobytes()] = self._enter(solution, np.arange(len(solution)))
            inside = self._entries[solution.tobytes()]
            if inside is not None and (0.0, 1.0) not in found:
                found.append((self._edge(inside, coefficient, -step), self._edge(inside, coefficient, step)))
        merged: list[tuple[float, float]] = []
        for low, high in sorted(found):
            if merged and low <= merged[-1][1]:
                low, high = merged[-1][0], max(high, merged.pop()[1])
            merged.append((low, high))
        return merged

    def _standardized(self, theta: Array) -> Array:
        """Its squares sum to the continuously updated GMM objective."""
        scores = self._scores(theta)
        return np.linalg.solve(np.linalg.cholesky(scores.T @ scores), scores.sum(axis=0))

    def _admissible(self, theta: Array) -> Array:
        return np.concatenate([np.minimum(np.maximum(theta[: self._n_inputs], 0), 1), theta[self._n_inputs :]])

    def _enter(self, theta: Array, free: Index) -> Array | None:
        """A point of the set reached by moving the `free` coefficients, if damped Gauss-Newton finds one."""
        directions, start = np.eye(len(theta))[free], self._admissible(theta)
        known: dict[bytes, Array] = {}
        before = np.inf

        def standardized(point: Array) -> Array:
            if point.tobytes() not in known:
                known[point.tobytes()] = self._standardized(self._admissible(point))
            return known[point.tobytes()]

        def direction(point: Array) -> tuple[Array, bool]:
            nonlocal before
            values, inside = standardized(point), self._admissible(point)
            excess = float(values @ values) - self.critical
            if excess <= 0 or not len(free) or before - excess < 0.05 * excess:
                return np.zeros(len(point)), True
            before = excess
            slopes = derivatives(lambda move: self._standardized(inside + move @ directions), 0 * point[free], values)
            movable = (self._admissible(inside - 1e-9 * np.sign(slopes @ values) @ directions) != inside)[free]
            return inside - point + np.linalg.lstsq(slopes.T * movable, -values, rcond=None)[0] @ directions, False

        if standardized(start) @ standardized(start) <= self.critical:
            return start
        end, _ = damped_newton_once(
            lambda at: float(standardized(at) @ standardized(at)), direction, start, LENGTHS, 12
        )
        return self._admissible(end) if standardized(end) @ standardized(end) <= self.critical else None

    def _edge(self, inside: Array, coefficient: int, step: float) -> float:
        """Walk with growing steps while inside, then halve them; each trial starts along the path so far."""
        origin, free = inside[coefficient], np.delete(np.arange(len(inside)), coefficient)
        direction = np.eye(len(inside))[coefficient]
        step, growth, wall = float(np.clip(step, -MAX_STEP, MAX_STEP)), 2.0, float(step > 0)
        while inside[coefficient] != wall and abs(step) > max(0.01 * abs(inside[coefficient] - origin), 1e-6):
            trial = self._enter(inside + step * direction, free)
            if trial is None:
                step, growth = step / 2, 1.0
                continue
            direction, inside = (trial - inside) / step, trial
            step = float(np.clip(step * growth, -MAX_STEP, MAX_STEP))
        # The last point found outside, so that rounding errs toward a wider set.
        return float(np.clip(inside[coefficient] + 2 * step, 0, 1))
