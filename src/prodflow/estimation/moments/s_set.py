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
NARROW = 0.03
"""Over so short a step the path is straight, so that a point which was outside is not worth a second try."""
LENGTHS = (1.0, 0.3, 0.1, 0.02)


class SSet:
    """The coefficients b that pass the test of Stock and Wright (2000) at 95% (docs/methods/proxy.md):

        m(b)' inv(V(b)) m(b) <= the chi-squared critical value, with a degree of freedom for each moment

    Here m holds the sample moments, and V is their clustered covariance at b. The first `n_inputs` coefficients are the
    mean elasticities.
    """

    def __init__(self, scores: Scores, n_moments: int, n_inputs: int) -> None:
        self._reached: dict[bytes, list[Array]] = {}
        """For each solution, the points of the set that have been reached from it, for any coefficient."""
        self._scores, self._n_inputs = scores, n_inputs
        self.critical = chi2_critical(n_moments)

    def pieces(self, coefficient: int, solutions: Sequence[Array], step: float) -> list[tuple[float, float]]:
        """Disjoint intervals in rising order; none if every solution is rejected. `step` guesses at a width."""
        found: list[tuple[float, float]] = []
        for solution in solutions:
            if solution.tobytes() not in self._reached:
                entry = self._enter(solution, np.arange(len(solution)))
                self._reached[solution.tobytes()] = [] if entry is None else [entry]
            if (reached := self._reached[solution.tobytes()]) and (0.0, 1.0) not in found:
                low, high = (self._edge(reached, coefficient, move, found) for move in (-step, step))
                found.append((low, high))
        merged: list[tuple[float, float]] = []
        for low, high in sorted(found):
            if merged and low <= merged[-1][1]:
                low, high = merged[-1][0], max(high, merged.pop()[1])
            merged.append((low, high))
        return merged

    def _standardized(self, theta: Array) -> Array:
        """Its squares sum to the continuously updated GMM objective."""
        scores = self._scores(theta)
        return np.linalg.solve(np.linalg.cholesky(scores.T @ scores), np.einsum("fm->m", scores))

    def _admissible(self, theta: Array) -> Array:
        return np.concatenate([np.minimum(np.maximum(theta[: self._n_inputs], 0), 1), theta[self._n_inputs :]])

    def _enter(self, theta: Array, free: Index) -> Array | None:
        """A point of the set reached by moving the `free` coefficients, if damped Gauss-Newton finds one."""
        directions, start = np.eye(len(theta))[free], self._admissible(theta)
        known: dict[bytes, tuple[Array, Array, float]] = {}
        before = np.inf

        def at(point: Array) -> tuple[Array, Array, float]:
            """The nearest admissible point, its standardized moments, and their sum of squares."""
            if (key := point.tobytes()) not in known:
                values = self._standardized(inside := self._admissible(point))
                known[key] = inside, values, float(values @ values)
            return known[key]

        def direction(point: Array) -> tuple[Array, bool]:
            nonlocal before
            inside, values, objective = at(point)
            excess = objective - self.critical
            if excess <= 0 or not len(free) or before - excess < 0.05 * excess:
                return np.zeros(len(point)), True
            before = excess
            slopes = derivatives(lambda move: self._standardized(inside + move @ directions), 0 * point[free], values)
            movable = (self._admissible(inside - 1e-9 * np.sign(slopes @ values) @ directions) != inside)[free]
            return inside - point + np.linalg.lstsq(slopes.T * movable, -values, rcond=None)[0] @ directions, False

        end, _, objective = at(damped_newton_once(lambda point: at(point)[2], direction, start, LENGTHS, 12)[0])
        return end if objective <= self.critical else None

    def _edge(self, reached: list[Array], coefficient: int, step: float, found: Sequence[tuple[float, float]]) -> float:
        """From the furthest point `reached`, walk with growing steps while inside, then halve them.

        Each trial starts along the path so far. Within a piece that has been `found` already, all that matters is
        whether this path gets beyond its end.
        """
        origin, inside = reached[0][coefficient], max(reached, key=lambda point: step * point[coefficient])
        free, direction = np.delete(np.arange(len(inside)), coefficient), np.eye(len(inside))[coefficient]
        tolerance = 0.01 * abs(inside[coefficient] - origin)
        step = float(np.sign(step) * np.clip(abs(step), 4 * tolerance, MAX_STEP))
        growth, wall = 2.0, float(step > 0)
        while (at := inside[coefficient]) != wall and abs(step) > max(0.01 * abs(at - origin), 1e-6):
            ends = [high if step > 0 else low for low, high in found if low + 1e-9 < at < high - 1e-9]
            room = max((abs(end - at) for end in ends), default=np.inf)
            move = np.sign(step) * min(abs(step), room)
            trial = self._enter(inside + move * direction, free)
            if trial is not None:
                direction, inside = (trial - inside) / move, trial
                step = min(max(step * growth, -MAX_STEP), MAX_STEP)
                reached.append(trial)
            elif ends and abs(move) < NARROW:
                return float(at)
            else:
                step, growth = move / 2, 1.0 if abs(move) > 2 * NARROW else 0.5
        # The last point found outside, so that rounding errs toward a wider set.
        return float(np.clip(inside[coefficient] + 2 * step, 0, 1))
