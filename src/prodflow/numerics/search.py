"""Minimise a sum of squares to full precision, and find all its local minima from many starts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.numerics.newton import STEP

Residuals = Callable[[Array], tuple[Array, Array]]
"""Parameters to (residuals, their Jacobian). Scale both so that each is of order one or less, as means of logs are."""

ROOT = 1e-18
"""Below this objective the residuals are zero but for rounding."""
SAME = 1e-4
"""Minima closer than this, relative to their size, are one."""
JOINED = 1e-2
"""Of two paths that come this close, only the lower goes on."""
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
    """Residuals that also take many points at once, as rows, which makes a search from many starts cheap."""

    function: Residuals

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        return self.function(theta)


def minimize(residuals: Residuals, start: Array, max_steps: int = 200, known: Sequence[Minimum] = ()) -> Minimum:
    """Damped Gauss-Newton, turning to Newton's method once progress slows.

    Gauss-Newton alone crawls at a minimum that is not a root, where the residuals' own curvature matters; that term
    then comes from differences of the analytic Jacobian. A path that comes close to a `known` minimum ends there.
    """
    return next(_descend(residuals, np.array([start], dtype=np.float64), max_steps, known))


def find_minima(
    residuals: Residuals, starts: Iterable[Array], max_steps: int = 200, known: Sequence[Minimum] = ()
) -> list[Minimum]:
    """Every distinct minimum that the starts converge to, with those `known` already, lowest first."""
    found, points = list(known), np.array(list(starts), dtype=np.float64)
    for minimum in _descend(residuals, points, max_steps, found) if len(points) else ():
        if minimum.converged and all(_distance(minimum.parameters, other.parameters) > SAME for other in found):
            found.append(minimum)
    return sorted(found, key=lambda minimum: minimum.objective)


def _descend(residuals: Residuals, starts: Array, max_steps: int, known: Sequence[Minimum]) -> Iterator[Minimum]:
    """The ends of the paths from these starts, in the order in which they are reached. `known` may grow meanwhile.

    The paths advance in step, as the rows of arrays, since an operation on twenty rows costs little more than on one.
    """
    objective, gradient, hessian, lengths = _expand(residuals, starts, np.zeros(len(starts), dtype=bool))
    theta, scale, damping = starts, np.maximum(lengths, 1e-150), np.full(len(starts), 1e-6)
    (steps, slow_steps), farthest = np.zeros((2, len(starts))), RUNAWAY * (1 + np.abs(starts).max(axis=1))
    # Newton's method takes a further point for each parameter, which costs little only if all are evaluated at once.
    at_once = isinstance(residuals, Vectorized)
    patience, radius = (1, JOINED) if at_once else (3, 10 * SAME)
    ended, converged = objective == np.inf, np.zeros(len(starts), dtype=bool)
    while True:
        if ended.any():
            for i in np.flatnonzero(ended).tolist():
                yield Minimum(theta[i].copy(), float(objective[i]), bool(converged[i] or objective[i] < ROOT))
        if known:
            near = _distance(theta[:, None], np.array([minimum.parameters for minimum in known])) < radius
            near &= objective[:, None] >= [minimum.objective for minimum in known]
            for i in np.flatnonzero(near.any(axis=1) & ~ended).tolist():
                ended[i] = True
                yield known[near[i].argmax()]
        if at_once and len(theta) > 1:
            lower = (objective[:, None] > objective) & ~ended
            ended |= (lower & (_distance(theta[:, None], theta) < radius)).any(axis=1)
        if ended.all():
            return
        if ended.any():
            state, going = (theta, objective, gradient, hessian, scale, damping, steps, slow_steps, farthest), ~ended
            theta, objective, gradient, hessian, scale, damping, steps, slow_steps, farthest = (a[going] for a in state)

        # Scaled by the Jacobian's columns, so that the damping does not depend on the parameters' units.
        values, vectors = np.linalg.eigh(hessian / (scale[:, :, None] * scale[:, None]))
        values, vectors = np.abs(values), vectors / scale[:, :, None]  # away from saddle points, never toward them
        slope = np.vecmat(gradient, vectors)
        full_step = np.matvec(vectors, slope / np.maximum(values, 1e-15))
        remaining = (np.abs(full_step) / (1 + np.abs(theta))).max(axis=1)
        arrived = remaining < 1e-10
        trial = theta - np.where(arrived[:, None], full_step, np.matvec(vectors, slope / (values + damping[:, None])))
        reached, *expansion, lengths = _expand(residuals, trial, (slow_steps >= patience) & ~arrived, objective)
        better = reached < objective
        # Rounding hides the gain from a very short step.
        settled = arrived | ~better & ((remaining < 1e-7) | (damping > 1e10))
        slow_steps = np.where(better, (slow_steps + 1) * (reached > 0.9 * objective), slow_steps)
        if better.all():
            theta, objective, (gradient, hessian) = trial, reached, expansion
            scale, damping = np.maximum(0.5 * scale, lengths), np.maximum(damping / 10, 1e-16)
        else:
            theta, objective = np.where(better[:, None], trial, theta), np.where(better, reached, objective)
            gradient[better], hessian[better] = expansion[0][better], expansion[1][better]
            scale[better] = np.maximum(0.5 * scale, lengths)[better]
            raised = np.maximum(damping * 10, 0.1 * values.min(axis=1))
            damping = np.where(better, np.maximum(damping / 10, 1e-16), raised)
        steps += better
        converged = settled & (remaining < 1e-5)
        ended = settled | (objective < 1e-28) | (steps >= max_steps) | (np.abs(theta).max(axis=1) > farthest)


def _expand(
    residuals: Residuals, points: Array, curved: Mask, ceiling: Array | float = np.inf
) -> tuple[Array, Array, Array, Array]:
    """At each point: the objective, half its gradient and Hessian, and the lengths of the Jacobian's columns.

    The Hessian is Gauss-Newton's, but at the `curved` points it includes the residuals' own curvature. Where that takes
    evaluations of its own, it is left out for points that will be discarded because they reach their `ceiling`.
    """
    (n, count), rows, at_once = points.shape, np.flatnonzero(curved), isinstance(residuals, Vectorized)

    def neighbours() -> Array:
        return (points[rows, None] + STEP * (1 + np.abs(points[rows, None])) * np.eye(count)).reshape(-1, count)

    r, jacobian, objective = evaluate(residuals, np.vstack([points, neighbours()]) if at_once and len(rows) else points)
    moved, usable = jacobian[n:], objective[n:] < np.inf
    r, jacobian, objective = r[:n], jacobian[:n], objective[:n]
    if len(rows) and not at_once and len(rows := np.flatnonzero(curved & (objective < ceiling))):
        _, moved, values = evaluate(residuals, neighbours())
        usable = values < np.inf
    with np.errstate(all="ignore"):
        gradient, hessian = np.vecmat(r, jacobian), jacobian.mT @ jacobian
        lengths = np.sqrt(hessian.diagonal(axis1=1, axis2=2))
        if usable.any():
            bends = np.vecmat(r[rows, None], moved.reshape(len(rows), count, -1, count)) - gradient[rows, None]
            bends /= 2 * STEP * (1 + np.abs(points[rows, :, None]))
            bends[~usable.reshape(-1, count)] = 0.0
            hessian[rows] += bends + bends.mT
    return objective, gradient, hessian, lengths


def spread_starts(low: Array, high: Array, count: int) -> Array:
    """`count` points spread evenly over a box, its centre first; the same points on every call.

    An additive recurrence on the generalised golden ratio, which stays even in many dimensions.
    """
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (len(low) + 1))
    steps = ratio ** -np.arange(1.0, len(low) + 1)
    return low + (high - low) * ((0.5 + np.outer(np.arange(count), steps)) % 1)


def evaluate(residuals: Residuals, points: Array) -> tuple[Array, Array, Array]:
    """The residuals, their Jacobian and the objective at each row of `points`.

    Far from the data a model may overflow or turn singular. Such a point is merely a bad one, of infinite objective.
    """
    with np.errstate(all="ignore"):
        try:
            r, jacobian = residuals(points) if isinstance(residuals, Vectorized) else _one_by_one(residuals, points)
        except np.linalg.LinAlgError:
            r, jacobian = _one_by_one(residuals, points)
        objective = np.square(r).sum(axis=1)
        objective[~np.isfinite(objective + np.square(jacobian).sum(axis=(1, 2)))] = np.inf
    return r, jacobian, objective


def _one_by_one(residuals: Residuals, points: Array) -> tuple[Array, Array]:
    if len(points) == 1:
        with suppress(np.linalg.LinAlgError):
            values, slopes = residuals(points[0])
            return values[None], slopes[None]
    found = {}
    for i, point in enumerate(points):
        with suppress(np.linalg.LinAlgError):
            found[i] = residuals(point)
    size = max((len(values) for values, _ in found.values()), default=1)
    r, jacobian = np.full((len(points), size), np.nan), np.full((len(points), size, points.shape[1]), np.nan)
    for i, (values, slopes) in found.items():
        r[i], jacobian[i] = values, slopes
    return r, jacobian


def _distance(a: Array, b: Array) -> Array:
    # A maximum over a short last axis is slow, and one over the first is not.
    return np.asarray(np.ascontiguousarray((np.abs(a - b) / (1 + np.abs(b))).T).max(axis=0).T)
