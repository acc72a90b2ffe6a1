"""The compiled core of `quantile_regression`.

Near the answer few residuals can still change sign. Only those rows are worked on; the rest enter through the sum of
their scores, and are checked afterwards. On the working rows the kink of the check function is rounded off and Newton's
method applied. The rounded scores solve the linear program's dual constraints, so the duality gap bounds the distance
to the exact minimum, and the rounding shrinks until that gap is small enough.

The regressors are orthogonal with unit mean square.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numba import njit

from prodflow.arrays import Array

P = ParamSpec("P")
R = TypeVar("R")

MAX_NEWTON_STEPS = 1000
# In rows' worth of curvature. It keeps the Newton system regular when few rows lie on the rounded part.
RIDGE = 1e-4

_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp", "nnan"},
    "no_cfunc_wrapper": True,
}

inlined = njit(forceinline=True, **_SETTINGS | {"no_cpython_wrapper": True})
"""For a kernel's helpers. Left as calls, they may round differently in the first run than from the cache.

LLVM does the inlining, since numba's own `inline="always"` takes twice as long to compile.
"""


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, and keep the result on disk if there is a folder to write to."""
    try:
        return cast(Callable[P, R], njit(cache=True, **_SETTINGS)(function))
    except RuntimeError:  # Both the installation and the home folder are read-only.
        return cast(Callable[P, R], njit(**_SETTINGS)(function))


@inlined
def _scores(residuals: Array, quantile: Array, out: Array) -> float:
    """Write the check function's slopes to `out` and return the loss."""
    loss = 0.0
    for i in range(len(residuals)):
        out[i] = quantile[i] - (1.0 if residuals[i] < 0 else 0.0)
        loss += out[i] * residuals[i]
    return loss


@inlined
def _dot(a: Array, b: Array, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@inlined
def _newton_direction(band: Array, count: int, gradient: Array, width: float) -> Array:
    """Solve by Cholesky's method, for the curvature of the first `count` columns of `band`."""
    p = len(gradient)
    lower = np.empty((p, p))
    out = np.empty(p)
    for j in range(p):
        for k in range(j + 1):
            value = _dot(band[j], band[k], count) - _dot(lower[j], lower[k], k)
            lower[j, k] = value / lower[k, k] if k < j else np.sqrt(max(value, 0.0) + RIDGE)
        out[j] = (2 * width * gradient[j] - _dot(lower[j], out, j)) / lower[j, j]
    for j in range(p - 1, -1, -1):
        out[j] /= lower[j, j]
        for k in range(j):
            out[k] -= lower[j, k] * out[j]
    return out


@inlined
def _line_search(residuals: Array, move: Array, quantile: Array, pull: float, width: float, slope: float) -> float:
    """The step length at which the rounded loss stops falling, or -1 if it falls for ever. It starts at `slope`."""
    limit = 0.0
    for i in range(len(move)):
        pull += (quantile[i] - 0.5) * move[i]
        limit += 0.5 * abs(move[i])
    if pull > limit * (1 + 1e-9):
        return -1.0
    low, high, length = 0.0, -1.0, 1.0
    for _ in range(100):
        fall, curvature = pull, 0.0
        for i in range(len(move)):
            scaled = (residuals[i] - length * move[i]) / (2 * width)
            fall += min(max(scaled, -0.5), 0.5) * move[i]
            curvature += move[i] * move[i] if abs(scaled) < 0.5 else 0.0
        if abs(fall) <= 0.05 * slope:
            break
        if fall > 0:
            low = length
        else:
            high = length
        length += 2 * width * fall / (curvature + 1e-100)
        if high < 0:
            length = min(length, 4 * low)
        elif not low < length < high:
            length = (low + high) / 2
    return length


@inlined
def _descend(
    columns: Array, residuals: Array, quantile: Array, pull: Array, rest: float, step: Array, width: float, tol: float
) -> float:
    """Minimise over the working rows, updating `step` and `residuals`. The others' loss is `rest - pull @ step`.

    Returns the last half-width of the rounding, or -1 if these rows alone leave the loss unbounded.
    """
    p, m = columns.shape
    band, inside = np.empty((p, m)), np.empty(m + 1, np.uint32)
    score, move, gradient = np.empty(m), np.empty(m), np.empty(p)
    narrowest = width * 1e-13
    for _ in range(MAX_NEWTON_STEPS):
        loss, gap = rest - _dot(pull, step, p), 0.0
        for i in range(m):
            score[i] = quantile[i] - 0.5 + min(max(residuals[i] / (2 * width), -0.5), 0.5)
            exact = (quantile[i] - 0.5) * residuals[i] + 0.5 * abs(residuals[i])
            loss += exact
            gap += exact - score[i] * residuals[i]
        if loss < 0:
            return -1.0
        count = np.intp(0)  # a plain 0 would have numba compile the functions that take it twice
        for i in range(m):
            inside[count] = i
            count += abs(residuals[i]) < width
        for j in range(p):
            gradient[j] = pull[j] + _dot(columns[j], score, m)
            for i in range(count):
                band[j, i] = columns[j, inside[i]]
        direction = _newton_direction(band, count, gradient, width)
        decrement, allowed = _dot(gradient, direction, p), tol * loss
        if width < narrowest or (gap <= 0.9 * allowed and decrement <= 0.01 * allowed):
            break
        for i in range(m):
            move[i] = 0.0
        for j in range(p):
            weight = direction[j]
            for i in range(m):
                move[i] += weight * columns[j, i]
        length = _line_search(residuals, move, quantile, _dot(pull, direction, p), width, decrement)
        if length < 0:
            return -1.0
        for j in range(p):
            step[j] += length * direction[j]
        for i in range(m):
            residuals[i] -= length * move[i]
        if gap > 0.9 * allowed and decrement < 0.5 * gap:
            width *= max(0.3, 0.8 * np.sqrt(allowed / gap))
    return width


@inlined
def _cutoff(distance: Array, size: float, guess: float) -> float:
    """A distance under which about `size` rows lie."""
    for _ in range(8):
        count = 0
        for i in range(len(distance)):
            count += distance[i] < guess
        if 0.9 * size < count < 1.2 * size:
            break
        guess *= min(size / (count + 1), 8.0)
    return guess


@compiled
def solve(columns: Array, lengths: Array, start: Array, quantile: Array, tol: float) -> Array:
    """The change in the coefficients of the regressors `columns`, from a point with residuals `start`.

    `lengths` are the rows' root mean squares, which say how far a step of typical direction moves each residual.
    """
    (p, n), z = columns.shape, columns.T
    score, gradient = np.empty(n), np.empty(p)
    loss = _scores(start, quantile, score)
    for j in range(p):
        gradient[j] = _dot(columns[j], score, n)
    step = np.zeros(p)
    if loss <= 0:
        return step
    distance = np.empty(n)
    for i in range(n):
        distance[i] = abs(start[i]) / lengths[i]
    # The gradient's length is about the number of residuals that must change sign.
    size = 6 * np.sqrt(_dot(gradient, gradient, p)) + 12 * p + 0.02 * n
    cutoff = _cutoff(distance, size, 4 * loss * size / n**2) if 2 * size < n else 1e300
    width = 0.25 * min(cutoff, 4 * loss / n)
    rows = np.empty(n + 1, np.uint32)
    while True:
        m = np.intp(0)
        for i in range(n):
            rows[m] = i
            m += distance[i] < cutoff
        working, residuals, own = np.empty((p, m)), np.empty(m), np.empty(m)
        for at in range(m):
            residuals[at], own[at] = start[rows[at]], quantile[rows[at]]
            for j in range(p):
                working[j, at] = z[rows[at], j]
        pull = np.zeros(p)
        rest = max(loss - _scores(residuals, own, score), 0.0) if m < n else 0.0
        for j in range(p):
            if m < n:
                pull[j] = gradient[j] - _dot(working[j], score, m)
            for at in range(m):
                residuals[at] -= step[j] * working[j, at]
        last_width = _descend(working, residuals, own, pull, rest, step, width, tol)
        if m == n:
            return step

        # By Cauchy and Schwarz, no residual farther than `reach` can have changed sign.
        reach, crossed, missed = np.sqrt(p * _dot(step, step, p)), 0, 0.0
        if last_width > 0:
            near = 0
            for i in range(n):
                rows[near] = i
                near += (distance[i] >= cutoff) & (distance[i] <= reach)
            for at in range(near):
                i = rows[at]
                residual = start[i]
                for j in range(p):
                    residual -= z[i, j] * step[j]
                if (residual < 0) != (start[i] < 0):
                    distance[i] = 0.0
                    crossed += 1
                    missed += abs(residual)
            if crossed == 0 or missed <= 0.05 * tol * (rest - _dot(pull, step, p)):
                return step
        if last_width < 0 or crossed > 0.2 * m:
            size *= 2
            cutoff = max(2 * cutoff, _cutoff(distance, size, 2 * cutoff)) if 2 * size < n else 1e300
            step = np.zeros(p)
        else:
            width = last_width
