"""Minimise a sum of squares to full precision, and find all its local minima from many starts."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.numerics.newton import STEP

Residuals = Callable[[Array], tuple[Array, Array]]
"""Parameters to (residuals, their Jacobian). Scale both so that each is of order one or less, as means of logs are."""

Family = Callable[[Array, list[int]], tuple[Array, Array]]
"""The residuals of many problems at once: from points, as rows, and the number of each point's problem."""

ROOT = 1e-18
"""Below this objective the residuals are zero but for rounding."""
SAME = 1e-4
"""Minima closer than this, relative to their size, are one."""
JOINED = 1e-2
"""Of two paths that come this close, only the lower goes on."""
ARRIVED = 1e-8
"""A full step shorter than this, relative to the parameters, is the last. It leaves an error of about its square."""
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
    cheap: bool = True
    """Whether a further point costs next to nothing, as it does where the function reads no rows of data."""

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        return self.function(theta)


def minimize(residuals: Residuals, start: Array, max_steps: int = 200, known: Sequence[Minimum] = ()) -> Minimum:
    """Damped Gauss-Newton, turning to Newton's method once progress slows.

    Gauss-Newton alone crawls at a minimum that is not a root, where the residuals' own curvature matters; that term
    then comes from differences of the analytic Jacobian. A path that comes close to a `known` minimum ends there.
    """
    return _descend(residuals, np.array([start], dtype=np.float64), max_steps, list(known))[0]


def find_minima(
    residuals: Residuals, starts: Iterable[Array], max_steps: int = 200, known: Sequence[Minimum] = ()
) -> list[Minimum]:
    """Every distinct minimum that the starts converge to, with those `known` already, lowest first."""
    found, points = list(known), np.array(list(starts), dtype=np.float64)
    if len(points):
        _descend(residuals, points, max_steps, found)
    return sorted(found, key=lambda minimum: minimum.objective)


@np.errstate(all="ignore")
def minimize_each(family: Family, starts: Array, max_steps: int = 200, cheap: bool = False) -> list[Minimum]:
    """`minimize` for many problems at once, each from its own row of `starts`. `cheap` is as in `Vectorized`."""
    paths = _begin(family, starts)
    while going := [path for path in paths if not path.end]:
        _step(family, going, cheap, max_steps)
    return [path.end for path in paths if path.end]


@dataclass(slots=True)
class _Path:
    """The way down from one start: where it is, and half the objective's gradient and Hessian there."""

    number: int
    parameters: Array
    objective: float
    gradient: Array
    hessian: Array
    scale: Array
    """The recent lengths of the Jacobian's columns, so that the damping does not depend on the parameters' units."""
    farthest: float
    damping: float = 1e-6
    steps: int = 0
    slow_steps: int = 0
    """In a row, each of which gained less than a tenth."""
    end: Minimum | None = None

    def stop(self, converged: bool) -> None:
        self.end = Minimum(self.parameters.copy(), self.objective, converged or self.objective < ROOT)


@np.errstate(all="ignore")
def _descend(residuals: Residuals, starts: Array, max_steps: int, found: list[Minimum]) -> list[Minimum]:
    """The ends of the paths from these starts, less those that joined another path. New minima are added to `found`.

    The paths advance in step, since an operation on twenty points costs little more than on one.
    """
    cheap = isinstance(residuals, Vectorized) and residuals.cheap

    def family(points: Array, _: list[int]) -> tuple[Array, Array]:
        return _at_each(residuals, points)

    going = paths = _begin(family, starts)
    while True:
        for end in (path.end for path in going if path.end and path.end.converged):
            if not found or not _near([end], found, SAME).any():
                found.append(end)
        going = [path for path in going if not path.end]
        lower: list[Minimum | _Path] = [*found, *going] if cheap and len(going) > 1 else [*found]
        if going and lower:
            going = _unjoined(going, lower, JOINED if cheap else 10 * SAME)
        if not going:
            return [path.end for path in paths if path.end]
        _step(family, going, cheap, max_steps)


def _begin(family: Family, starts: Array) -> list[_Path]:
    numbers = list(range(len(starts)))
    objectives, gradients, hessians, lengths = _expand(*family(starts, numbers))
    farthest = (RUNAWAY * (1 + np.abs(starts).max(axis=1))).tolist()
    paths = list(map(_Path, numbers, starts, objectives, gradients, hessians, np.maximum(lengths, 1e-150), farthest))
    for path in paths:
        if path.objective == np.inf:
            path.stop(converged=False)
    return paths


def _unjoined(paths: list[_Path], others: Sequence[Minimum | _Path], radius: float) -> list[_Path]:
    """The paths that are close neither to a lower minimum, at which they then end, nor to a lower path that goes on."""
    near = zip(*(own.tolist() for own in _near(paths, others, radius).nonzero()), strict=True)
    pairs = [(paths[i], others[j]) for i, j in near if paths[i] is not others[j]]
    for path, other in pairs:
        if isinstance(other, Minimum) and path.objective >= other.objective:
            path.end = path.end or other
    joined = {
        path.number
        for path, other in pairs
        if isinstance(other, _Path) and not other.end and path.objective > other.objective
    }
    return [path for path in paths if not path.end and path.number not in joined]


def _step(family: Family, paths: list[_Path], cheap: bool, max_steps: int) -> None:
    """Try one step of Levenberg and Marquardt on each path. With H = V diag(values) V' in units of `scale`,

        step = -V diag(1 / (|values| + damping)) V' gradient

    The absolute values lead away from saddle points, never toward them. A step that gains is taken and lowers the
    damping, and any other raises it. A path has arrived once the full step, without damping, is negligible.
    """
    theta, scale = np.array([path.parameters for path in paths]), np.array([path.scale for path in paths])
    units = scale[:, :, None]
    values, vectors = np.linalg.eigh(np.array([path.hessian for path in paths]) / (units * units.mT))
    values, vectors = np.abs(values), vectors / units
    slope = np.vecmat(np.array([path.gradient for path in paths]), vectors)
    full_steps = np.matvec(vectors, slope / np.maximum(values, 1e-15))
    remaining = (np.abs(full_steps) / (1 + np.abs(theta))).max(axis=1).tolist()
    trials = theta - np.matvec(vectors, slope / (values + np.array([[path.damping] for path in paths])))

    moving = []
    for i, path in enumerate(paths):
        if remaining[i] < ARRIVED:
            # Over so short a step the objective is quadratic, and needs no evaluation.
            path.parameters = theta[i] - full_steps[i]
            path.objective = max(path.objective - float(path.gradient @ full_steps[i]), 0.0)
            path.stop(converged=True)
        else:
            moving.append(i)
    if not moving:
        return
    if len(moving) < len(paths):
        paths, trials, scale = [paths[i] for i in moving], trials[moving], scale[moving]
    reached, gradients, hessians, lengths = _try(family, paths, trials, cheap)
    scale, sizes = np.maximum(0.5 * scale, lengths), np.abs(trials).max(axis=1).tolist()
    for row, (i, path) in enumerate(zip(moving, paths, strict=True)):
        if reached[row] < path.objective:
            path.slow_steps = path.slow_steps + 1 if reached[row] > 0.9 * path.objective else 0
            path.parameters, path.objective, path.scale = trials[row], reached[row], scale[row]
            path.gradient, path.hessian = gradients[row], hessians[row]
            path.steps, path.damping = path.steps + 1, max(path.damping / 10, 1e-16)
            if path.objective < 1e-28 or path.steps >= max_steps or sizes[row] > path.farthest:
                path.stop(converged=False)
        elif remaining[i] < 1e-7 or path.damping > 1e10:  # rounding hides the gain from a very short step
            path.stop(converged=remaining[i] < 1e-5)
        else:
            path.damping = max(path.damping * 10, 0.1 * min(values[i].tolist()))


def _try(family: Family, paths: list[_Path], trials: Array, cheap: bool) -> tuple[list[float], Array, Array, Array]:
    """`_expand` at each path's trial point. Where progress is slow, the Hessian gains the residuals' own curvature:

        Hessian = J'J + the sum of r_i times the Hessian of r_i

    The sum comes from differences of J, which take a further point for each parameter. Unless points are `cheap`, it
    waits longer, and is spared for trials that fail.
    """
    (n, count), numbers = trials.shape, [path.number for path in paths]
    slow = [row for row, path in enumerate(paths) if path.slow_steps >= (1 if cheap else 3)]

    def neighbours() -> tuple[Array, list[int], Array]:
        centres = trials.take(slow, axis=0)[:, None]
        widths = STEP * (1 + np.abs(centres))
        owners = [numbers[row] for row in slow for _ in range(count)]
        return (centres + widths * np.eye(count)).reshape(-1, count), owners, widths

    if slow and cheap:
        beside, owners, widths = neighbours()
        r, jacobian = family(np.concatenate([trials, beside]), numbers + owners)
        r, jacobian, moved = r[:n], jacobian[:n], jacobian[n:]
    else:
        r, jacobian = family(trials, numbers)
    objectives, gradients, hessians, lengths = _expand(r, jacobian)
    if not cheap and (slow := [row for row in slow if objectives[row] < paths[row].objective]):
        beside, owners, widths = neighbours()
        moved = family(beside, owners)[1]
    if slow and moved.shape[1:] == jacobian.shape[1:]:
        rows = np.array(slow)
        changes = moved.reshape(len(rows), count, -1, count) - jacobian.take(rows, axis=0)[:, None]
        bends = np.vecmat(r.take(rows, axis=0)[:, None], changes) / (2 * widths.mT)
        bends[~np.isfinite(bends)] = 0.0
        hessians[rows] += bends + bends.mT
    return objectives, gradients, hessians, lengths


def _expand(r: Array, jacobian: Array) -> tuple[list[float], Array, Array, Array]:
    """At each point: the objective r'r, its half gradient J'r, Gauss-Newton's half Hessian J'J, and the lengths of J's
    columns."""
    gradients, hessians = np.vecmat(r, jacobian), jacobian.mT @ jacobian
    squares = hessians.diagonal(0, 1, 2)
    pairs = zip(np.vecdot(r, r).tolist(), squares.tolist(), strict=True)
    objectives = [objective if math.isfinite(objective + sum(own)) else math.inf for objective, own in pairs]
    return objectives, gradients, hessians, np.sqrt(squares)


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
        r, jacobian = _at_each(residuals, points)
        objective = np.vecdot(r, r)
        objective[~np.isfinite(objective + np.square(jacobian).sum(axis=(1, 2)))] = np.inf
    return r, jacobian, objective


def _at_each(residuals: Residuals, points: Array) -> tuple[Array, Array]:
    """NaN at the points where a matrix is singular."""
    try:
        if isinstance(residuals, Vectorized):
            return residuals.function(points)
        if len(points) == 1:
            values, slopes = residuals(points[0])
            return values[None], slopes[None]
    except np.linalg.LinAlgError:
        pass
    found = {}
    for i, point in enumerate(points):
        with suppress(np.linalg.LinAlgError):
            found[i] = residuals(point)
    size = max((len(values) for values, _ in found.values()), default=1)
    r, jacobian = np.full((len(points), size), np.nan), np.full((len(points), size, points.shape[1]), np.nan)
    for i, (values, slopes) in found.items():
        r[i], jacobian[i] = values, slopes
    return r, jacobian


def _near(points: Sequence[Minimum | _Path], others: Sequence[Minimum | _Path], radius: float) -> Mask:
    """Points by others: whether every parameter is within the `radius`, relative to its size."""
    # The parameters lead, because a reduction over a short last axis is slow.
    both = np.array([point.parameters for point in (*points, *others)]).T.copy()
    own, other = both[:, : len(points), None], both[:, None, len(points) :]
    return np.asarray((np.abs(own - other) < radius * (1 + np.abs(other))).all(axis=0))
