"""The damped Newton method, for one problem or for many at once, and numerical derivatives."""

from collections.abc import Callable, Sequence

import numpy as np

from prodflow.arrays import Array, Index, Mask

STEP = 1e-6
"""Of a numerical derivative."""
RIDGE = 1e-13
"""Relative to a matrix's diagonal: too slight to matter, unless the matrix is singular."""


def damped_newton(
    merit: Callable[[Array, Index], Array],
    direction: Callable[[Array, Index], tuple[Array, Mask]],
    starts: Array,
    lengths: Sequence[float],
    max_steps: int,
) -> tuple[Array, Mask]:
    """Where each row of `starts` ends, and whether it converged.

    Both functions take some of the points and their row numbers. `direction` gives their full steps, and says which
    of these are the last. Every other step is tried at each of the `lengths` until it lowers `merit`; a problem in
    which none does, or whose step is NaN, is given up.
    """
    points, active = np.array(starts, dtype=np.float64), np.arange(len(starts))
    values, converged = merit(points, active), np.zeros(len(points), dtype=bool)
    active = active[np.isfinite(values)]
    for _ in range(max_steps):
        if not len(active):
            break
        steps, last = direction(points[active], active)
        points[active[last]] += steps[last]
        converged[active[last]] = True
        going = ~last & np.isfinite(steps).all(axis=1)
        waiting, steps, moved = active[going], steps[going], np.zeros(len(points), dtype=bool)
        for length in lengths:
            if not len(waiting):
                break
            trials = points[waiting] + length * steps
            reached = merit(trials, waiting)
            better = reached < values[waiting]
            taken = waiting[better]
            points[taken], values[taken], moved[taken] = trials[better], reached[better], True
            waiting, steps = waiting[~better], steps[~better]
        active = np.flatnonzero(moved)
    return points, converged


def damped_newton_once(
    merit: Callable[[Array], float],
    direction: Callable[[Array], tuple[Array, bool]],
    start: Array,
    lengths: Sequence[float],
    max_steps: int,
) -> tuple[Array, bool]:
    """`damped_newton` for a single problem, without its bookkeeping."""
    point = np.array(start, dtype=np.float64)
    value = merit(point)
    for _ in range(max_steps if np.isfinite(value) else 0):
        step, last = direction(point)
        if last:
            return point + step, True
        for length in lengths if np.isfinite(step).all() else ():
            if (reached := merit(trial := point + length * step)) < value:
                point, value = trial, reached
                break
        else:
            break
    return point, False


def solve_with_ridge(matrices: Array, right: Array) -> Array:
    """For many systems at once, so that a singular one does not stop the others."""
    ridge = (RIDGE * np.abs(matrices.diagonal(0, -2, -1)) + 1e-100)[..., None] * np.eye(matrices.shape[-1])
    return np.asarray(np.linalg.solve(matrices + ridge, right), dtype=np.float64)


def derivatives(
    function: Callable[[Array], Array], at: Array, value: Array | None = None, steps: Array | float = STEP
) -> Array:
    """The derivative in each parameter, along a new first axis: forward differences from `value`, else central ones."""
    moves = steps * np.eye(len(at))
    if value is not None:
        return (np.array([function(at + move) - value for move in moves]).T / steps).T
    return (np.array([function(at + move) - function(at - move) for move in moves]).T / (2 * steps)).T
