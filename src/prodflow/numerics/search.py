"""Minimise a sum of squares to full precision, and find all its local minima from many starts."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.numerics.newton import STEP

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


@dataclass(frozen=True)
class Vectorized:
    """Residuals that also take many points at once, as rows. A search then follows all its starts in step."""

    function: Residuals

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        return self.function(theta)


_Evaluation = tuple[Array, Array, float]
_Path = Generator[Array, list[_Evaluation], Minimum]
"""A descent yields the points that it needs evaluated, as rows, and is sent their residuals, Jacobian and objective."""


def minimize(residuals: Residuals, start: Array, max_steps: int = 200, known: Sequence[Minimum] = ()) -> Minimum:
    """Damped Gauss-Newton, turning to Newton's method once progress slows.

    Gauss-Newton alone crawls at a minimum that is not a root, where the residuals' own curvature matters; that term
    then comes from differences of the analytic Jacobian. A path that comes close to a `known` minimum ends there.
    """
    return next(_follow(residuals, [_descend(start, max_steps, known)]))


def find_minima(
    residuals: Residuals, starts: Iterable[Array], max_steps: int = 200, known: Sequence[Minimum] = ()
) -> list[Minimum]:
    """Every distinct minimum that the starts converge to, with those `known` already, lowest first."""
    found = list(known)
    paths = [_descend(start, max_steps, found) for start in starts]
    for group in [paths] if isinstance(residuals, Vectorized) else [[path] for path in paths]:
        for minimum in _follow(residuals, group):
            if minimum.converged and all(_distance(minimum.parameters, other.parameters) > SAME for other in found):
                found.append(minimum)
    return sorted(found, key=lambda minimum: minimum.objective)


def _follow(residuals: Residuals, paths: Sequence[_Path]) -> Iterator[Minimum]:
    """The paths' ends, in the order in which they are reached."""
    wanted = {path: next(path) for path in paths}
    while wanted:
        evaluations = iter(_evaluate(residuals, np.concatenate(list(wanted.values()))))
        for path, points in list(wanted.items()):
            try:
                wanted[path] = path.send([next(evaluations) for _ in points])
            except StopIteration as end:
                del wanted[path]
                yield end.value


def _descend(start: Array, max_steps: int, known: Sequence[Minimum]) -> _Path:
    theta = np.array(start, dtype=np.float64)
    [(r, jacobian, objective)] = yield theta[None]
    if objective == np.inf:
        return Minimum(theta, np.inf, False)
    damping, slow_steps, farthest = 1e-6, 0, RUNAWAY * (1 + np.abs(theta).max())
    scale, size = np.full(len(theta), 1e-150), 1 + np.abs(theta)
    for _ in range(max_steps):
        if objective < 1e-28:
            return Minimum(theta, objective, True)
        hessian, gradient = jacobian.T @ jacobian, r @ jacobian
        scale = np.maximum(0.5 * scale, np.sqrt(hessian.diagonal()))
        if slow_steps >= 3:
            moved = yield theta + np.diag(STEP * size)
            bends = np.array([r @ own - gradient if value < np.inf else 0 * gradient for _, own, value in moved])
            bends /= 2 * STEP * size[:, None]
            hessian = hessian + bends + bends.T
        values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
        values, vectors = np.abs(values), vectors / scale[:, None]  # away from saddle points, never toward them
        slope = gradient @ vectors
        full_step = vectors @ (slope / np.maximum(values, 1e-15))
        remaining = (np.abs(full_step) / size).max()
        if remaining < 1e-10:
            [(_, _, polished)] = yield (theta - full_step)[None]
            return (
                Minimum(theta - full_step, polished, True) if polished < objective else Minimum(theta, objective, True)
            )
        while True:
            trial = theta - vectors @ (slope / (values + damping))
            [(trial_r, trial_jacobian, trial_objective)] = yield trial[None]
            if trial_objective < objective:
                break
            # Rounding hides the gain from so short a step.
            if remaining < 1e-7 or damping > 1e10:
                return Minimum(theta, objective, bool(remaining < 1e-5 or objective < ROOT))
            damping = max(damping * 10, 0.1 * values.min())
        damping = max(damping / 10, 1e-16)
        slow_steps = slow_steps + 1 if trial_objective > 0.9 * objective else 0
        theta, r, jacobian, objective, size = trial, trial_r, trial_jacobian, trial_objective, 1 + np.abs(trial)
        for minimum in known:
            near = abs(theta[0] - minimum.parameters[0]) < 20 * SAME * size[0]  # spares most of the full comparisons
            if near and objective >= minimum.objective and _distance(theta, minimum.parameters) < 10 * SAME:
                return minimum
        if size.max() - 1 > farthest:
            break
    return Minimum(theta, objective, objective < ROOT)


def spread_starts(low: Array, high: Array, count: int) -> Array:
    """`count` points spread evenly over a box, its centre first; the same points on every call.

    An additive recurrence on the generalised golden ratio, which stays even in many dimensions.
    """
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (len(low) + 1))
    steps = ratio ** -np.arange(1.0, len(low) + 1)
    return low + (high - low) * ((0.5 + np.outer(np.arange(count), steps)) % 1)


def _evaluate(residuals: Residuals, points: Array) -> list[_Evaluation]:
    """Far from the data a model may overflow or turn singular; such a point is merely a bad one."""
    try:
        with np.errstate(all="ignore"):
            if len(points) == 1:
                r, jacobian = residuals(points[0])
                objective = float(r @ r)
                return [(r, jacobian, objective if math.isfinite(objective + np.square(jacobian).sum()) else np.inf)]
            if isinstance(residuals, Vectorized):
                r, jacobian = residuals(points)
                objectives = np.square(r).sum(axis=1)
                objectives[~np.isfinite(objectives + np.square(jacobian).sum(axis=(1, 2)))] = np.inf
                return list(zip(r, jacobian, objectives.tolist(), strict=True))
    except np.linalg.LinAlgError:
        if len(points) == 1:
            return [(np.empty(0), np.empty(0), np.inf)]
    return [_evaluate(residuals, point[None])[0] for point in points]


def _distance(a: Array, b: Array) -> float:
    return float(np.max(np.abs(a - b) / (1 + np.abs(b))))
