"""Following a solution from the full sample into a bootstrap draw, without jumping to another."""

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.errors import Failed
from prodflow.estimation.moments.markov import Innovation
from prodflow.estimation.solutions import follow
from prodflow.numerics import gmm
from prodflow.numerics.newton import damped_newton_once
from prodflow.numerics.search import Residuals

RADIUS = 1.0
"""A draw whose solution is further than this from the estimate, in any coefficient, has jumped to another one."""
LENGTHS, MAX_STEPS = (1.0, 0.3, 0.1), 30


def follow_one_step(rows: Innovation, start: Array, is_root: bool) -> tuple[Array, Array]:
    """A bootstrap draw's solution near `start`, and the weight. A root must stay a root."""
    weight = gmm.whitener(rows.instruments @ rows.paired(rows.instruments).T / rows.n)
    if len(weight) < len(start):
        raise Failed("this draw's instruments are collinear")
    objective = gmm.weighted(rows.moments, weight)
    return _nearby_root(objective, start) if is_root else follow(objective, start, False, RADIUS), weight


def _nearby_root(residuals: Residuals, start: Array) -> Array:
    """Newton's method in steps short enough to stay with the root. It gives up where a short step gains nothing."""

    def direction(theta: Array) -> tuple[Array, bool]:
        values, jacobian = residuals(theta)
        steps, last = short_steps(np.linalg.solve(jacobian, -values).astype(np.float64)[None], theta[None], start)
        return steps[0], bool(last[0])

    theta, found = damped_newton_once(
        lambda at: np.square(residuals(at)[0]).sum(), direction, start, LENGTHS, MAX_STEPS
    )
    if not found:
        raise Failed("no root near the estimate")
    return theta


def short_steps(steps: Array, points: Array, start: Array) -> tuple[Array, Mask]:
    """Newton's steps from some points, shortened; NaN for a point that has strayed. Also says which are the last."""
    size = np.abs(steps).max(axis=1, keepdims=True)
    near = np.abs(points - start).max(axis=1, keepdims=True) <= RADIUS
    # Convergence is quadratic, so a last step leaves an error of about its square.
    return np.where(near, steps / np.maximum(1.0, 4 * size / RADIUS), np.nan), (near & (size < 1e-5))[:, 0]
