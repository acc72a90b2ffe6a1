"""Minimise a sum of squares to full precision, and find all its local minima from many starts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index, Mask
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


@dataclass
class _Paths:
    """Descents that advance in step, with a row for each, since one array operation costs as much as twenty rows."""

    theta: Array
    objective: Array
    gradient: Array
    hessian: Array
    scale: Array
    """Of each parameter, from the Jacobian. It makes the damping independent of their units."""
    damping: Array
    steps: Index
    slow_steps: Index
    farthest: Array

    def keep(self, which: Mask) -> None:
        for name, values in vars(self).items():
            setattr(self, name, values[which])

    def move(
        self, which: Mask, residuals: Residuals, theta: Array, r: Array, jacobian: Array, objective: Array
    ) -> None:
        """Take `which` paths to their rows of `theta`, where the residuals are `r`, and expand the objective there."""
        rows = np.flatnonzero(which)
        theta, r, jacobian, objective = theta[rows], r[rows, None], jacobian[rows], objective[rows]
        slow_steps = (self.slow_steps[rows] + 1) * (objective > 0.9 * self.objective[rows])
        hessian, gradient = jacobian.mT @ jacobian, r @ jacobian
        self.scale[rows] = np.maximum(0.5 * self.scale[rows], np.sqrt(hessian.diagonal(axis1=1, axis2=2)))
        if len(slow := np.flatnonzero(slow_steps >= 3)):
            count, moves = theta.shape[1], STEP * (1 + np.abs(theta[slow, :, None]))
            _, moved, values = evaluate(residuals, (theta[slow, None] + moves * np.eye(count)).reshape(-1, count))
            if np.isfinite(values).any():
                bends = (r[slow, None] @ moved.reshape(len(slow), count, -1, count))[:, :, 0] - gradient[slow]
                bends = np.where(np.isfinite(values).reshape(-1, count, 1), bends / (2 * moves), 0.0)
                hessian[slow] += bends + bends.mT
        self.theta[rows], self.objective[rows], self.slow_steps[rows] = theta, objective, slow_steps
        self.hessian[rows], self.gradient[rows] = hessian, gradient[:, 0]


def _descend(residuals: Residuals, starts: Array, max_steps: int, known: Sequence[Minimum]) -> Iterator[Minimum]:
    """The end of each start's path, in the order in which they are reached. `known` may grow meanwhile."""
    r, jacobian, objective = evaluate(residuals, starts)
    (n, count), going = starts.shape, np.isfinite(objective)
    yield from (Minimum(theta, np.inf, False) for theta in starts[~going])
    if not going.any():
        return
    paths = _Paths(
        starts.copy(),
        np.full(n, np.inf),
        np.empty((n, count)),
        np.empty((n, count, count)),
        np.full((n, count), 1e-150),
        np.full(n, 1e-6),
        np.zeros(n, dtype=np.intp),
        np.zeros(n, dtype=np.intp),
        RUNAWAY * (1 + np.abs(starts).max(axis=1)),
    )
    paths.move(going, residuals, starts, r, jacobian, objective)
    paths.keep(going)
    while len(paths.theta):
        scale = paths.scale[:, :, None]
        values, vectors = np.linalg.eigh(paths.hessian / scale / scale.mT)
        values, vectors = np.abs(values), vectors / scale  # away from saddle points, never toward them
        slope = vectors.mT @ paths.gradient[:, :, None]
        full_step = (vectors @ (slope / np.maximum(values, 1e-15)[:, :, None]))[:, :, 0]
        remaining = (np.abs(full_step) / (1 + np.abs(paths.theta))).max(axis=1)
        arrived = remaining < 1e-10
        damped = (vectors @ (slope / (values + paths.damping[:, None])[:, :, None]))[:, :, 0]
        trials = paths.theta - np.where(arrived[:, None], full_step, damped)
        r, jacobian, objective = evaluate(residuals, trials)
        better = objective < paths.objective
        # Rounding hides the gain from a very short step.
        settled = arrived | ~better & ((remaining < 1e-7) | (paths.damping > 1e10))
        paths.damping = np.where(
            better, np.maximum(paths.damping / 10, 1e-16), np.maximum(paths.damping * 10, 0.1 * values.min(axis=1))
        )
        if better.any():
            paths.steps += better
            paths.slow_steps[arrived] = 0
            paths.move(better, residuals, trials, r, jacobian, objective)
        ended = settled | (paths.objective < 1e-28) | (paths.steps >= max_steps)
        ended |= np.abs(paths.theta).max(axis=1) > paths.farthest
        for i in np.flatnonzero(ended):
            converged = bool((settled[i] and remaining[i] < 1e-5) or paths.objective[i] < ROOT)
            yield Minimum(paths.theta[i].copy(), float(paths.objective[i]), converged)
        if known:
            near = _distance(paths.theta[:, None], np.array([minimum.parameters for minimum in known])) < 10 * SAME
            near &= (paths.objective[:, None] >= [minimum.objective for minimum in known]) & ~ended[:, None]
            for i in np.flatnonzero(near.any(axis=1)):
                ended[i] = True
                yield known[near[i].argmax()]
        if ended.any():
            paths.keep(~ended)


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
    return np.asarray((np.abs(a - b) / (1 + np.abs(b))).max(axis=-1))
