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

Scores = Callable[[Array], Array]
"""Coefficients to the moments' scores, firms by moments, with every earlier stage allowed for."""

MAX_STEP = 0.1


class SSet:
    """The first `n_inputs` coefficients are the mean elasticities."""

    def __init__(self, scores: Scores, n_moments: int, n_inputs: int) -> None:
        self._scores, self._n_inputs = scores, n_inputs
        self.critical = chi2_critical(n_moments)

    def pieces(self, coefficient: int, solutions: Sequence[Array], step: float) -> list[tuple[float, float]]:
        """Disjoint intervals in rising order; none if every solution is rejected. `step` guesses at a width."""
        found: list[tuple[float, float]] = []
        for solution in solutions:
            inside = self._enter(solution, np.arange(len(solution)))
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
        return np.concatenate([np.clip(theta[: self._n_inputs], 0, 1), theta[self._n_inputs :]])

    def _enter(self, theta: Array, free: Index) -> Array | None:
        """A point of the set reached by moving the `free` coefficients, if damped Gauss-Newton finds one."""
        directions = np.eye(len(theta))[free]
        theta = self._admissible(theta)
        values = self._standardized(theta)
        for _ in range(12):
            if values @ values <= self.critical or not len(free):
                break
            jacobian = np.column_stack([(self._standardized(theta + 1e-6 * d) - values) / 1e-6 for d in directions])
            descent = -np.sign(values @ jacobian) @ directions
            movable = (self._admissible(theta + 1e-9 * descent) != theta)[free]
            step = np.linalg.lstsq(jacobian * movable, -values, rcond=None)[0] @ directions
            for length in (1.0, 0.3, 0.1, 0.02):
                moved = self._admissible(theta + length * step)
                trial = self._standardized(moved)
                if trial @ trial < values @ values:
                    break
            else:
                break
            gain = values @ values - trial @ trial
            theta, values = moved, trial
            if gain < 0.05 * (values @ values - self.critical):
                break
        return theta if values @ values <= self.critical else None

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
