"""Minimise a sum of squares to full precision, and find all its local minima from many starts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array

Residuals = Callable[[Array], tuple[Array, Array]]
"""Parameters to (residuals, their Jacobian). Scale both so that each is of order one or less, as means of logs are."""

ROOT = 1e-18
"""Below this objective the residuals are zero but for rounding."""
SAME = 1e-4
"""Minima closer than this, relative to their size, are one."""
RUNAWAY = 1e4


@dataclass(frozen=True)
class Minimum:
    parameters: Array
    objective: float
    converged: bool

    @property
    def is_root(self) -> bool:
        return self.objective < ROOT


def minimize(residuals: Residuals, start: Array, max_steps: int = 200, known: Sequence[Minimum] = ()) -> Minimum:
    """Damped Gauss-Newton, turning to Newton's method once progress slows.

    Gauss-Newton alone crawls at a minimum that is not a root, where the residuals' own curvature matters; that term
    then comes from differences of the analytic Jacobian. A path that comes close to a `known` minimum ends there.
    """
    theta = np.array(start, dtype=np.float64)
    r, jacobian, objective = _evaluate(residuals, theta)
    if not np.isfinite(objective):
        return Minimum(theta, np.inf, False)
    damping, slow_steps = 1e-6, 0
    scale = np.full(len(theta), 1e-150)
    for _ in range(max_steps):
        if objective < 1e-28:
            return Minimum(theta, objective, True)
        hessian = jacobian.T @ jacobian
        scale = np.maximum(0.5 * scale, np.sqrt(np.diag(hessian)))
        if slow_steps >= 3:
            hessian = hessian + _curvature(residuals, theta, r, jacobian)
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        values = np.abs(values)  # away from saddle points, never toward them
        slope = vectors.T @ (jacobian.T @ r / scale)
        size = 1 + np.abs(theta)
        full_step = vectors @ (slope / np.maximum(values, 1e-15)) / scale
        remaining = np.max(np.abs(full_step) / size)
        if remaining < 1e-10:
            polished = _evaluate(residuals, theta - full_step)[2]
            return (
                Minimum(theta - full_step, polished, True) if polished < objective else Minimum(theta, objective, True)
            )
        while True:
            trial = theta - vectors @ (slope / (values + damping)) / scale
            trial_r, trial_jacobian, trial_objective = _evaluate(residuals, trial)
            if trial_objective < objective:
                break
            # Rounding hides the gain from so short a step.
            if remaining < 1e-7 or damping > 1e10:
                return Minimum(theta, objective, bool(remaining < 1e-5 or objective < ROOT))
            damping = max(damping * 10, 0.1 * values.min())
        damping = max(damping / 10, 1e-16)
        slow_steps = slow_steps + 1 if trial_objective > 0.9 * objective else 0
        theta, r, jacobian, objective = trial, trial_r, trial_jacobian, trial_objective
        for minimum in known:
            if objective >= minimum.objective and _distance(theta, minimum.parameters) < 10 * SAME:
                return minimum
        if np.abs(theta).max() > RUNAWAY * (1 + np.abs(start).max()):
            break
    return Minimum(theta, objective, objective < ROOT)


def find_minima(residuals: Residuals, starts: Iterable[Array], max_steps: int = 200) -> list[Minimum]:
    """Every distinct minimum that the starts converge to, lowest first."""
    found: list[Minimum] = []
    for start in starts:
        minimum = minimize(residuals, start, max_steps, found)
        if minimum.converged and all(_distance(minimum.parameters, other.parameters) > SAME for other in found):
            found.append(minimum)
    return sorted(found, key=lambda minimum: minimum.objective)


def spread_starts(low: Array, high: Array, count: int) -> Array:
    """`count` points spread evenly over a box, its centre first; the same points on every call.

    An additive recurrence on the generalised golden ratio, which stays even in many dimensions.
    """
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (len(low) + 1))
    steps = ratio ** -np.arange(1.0, len(low) + 1)
    return low + (high - low) * ((0.5 + np.outer(np.arange(count), steps)) % 1)


def _evaluate(residuals: Residuals, theta: Array) -> tuple[Array, Array, float]:
    """Far from the data a model may overflow or turn singular; such a point is merely a bad one."""
    try:
        with np.errstate(all="ignore"):
            r, jacobian = residuals(theta)
            objective = float(r @ r)
            return r, jacobian, objective if np.isfinite(objective + np.square(jacobian).sum()) else np.inf
    except np.linalg.LinAlgError:
        return np.empty(0), np.empty(0), np.inf


def _curvature(residuals: Residuals, theta: Array, r: Array, jacobian: Array) -> Array:
    out = np.zeros((len(theta), len(theta)))
    for j, step in enumerate(1e-6 * (1 + np.abs(theta))):
        moved = theta.copy()
        moved[j] += step
        _, moved_jacobian, objective = _evaluate(residuals, moved)
        if np.isfinite(objective):
            out[j] = r @ (moved_jacobian - jacobian) / step
    return (out + out.T) / 2


def _distance(a: Array, b: Array) -> float:
    return float(np.max(np.abs(a - b) / (1 + np.abs(b))))
