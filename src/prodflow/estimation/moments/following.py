"""Following a solution from the full sample into a bootstrap draw, without jumping to another."""

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.estimation.moments.markov import Innovation
from prodflow.estimation.solutions import MAX_FOLLOWING_STEPS, follow
from prodflow.numerics import gmm
from prodflow.numerics.newton import damped_newton, derivatives, solve_with_ridge
from prodflow.numerics.search import Family, minimize_each

RADIUS = 1.0
"""A draw whose solution is further than this from the estimate, in any coefficient, has jumped to another one."""
LENGTHS, MAX_STEPS = (1.0, 0.3, 0.1), 30


def follow_one_step(rows: Innovation, start: Array, is_root: bool) -> tuple[Array, Array]:
    """A bootstrap draw's solution near `start`, and the weight. A root must stay a root."""
    weight = gmm.whitener(rows.instruments @ rows.paired(rows.instruments).T / rows.n)
    if len(weight) < len(start):
        raise Failed("this draw's instruments are collinear")
    objective = gmm.weighted(rows.moments, weight)
    if not is_root:
        return follow(objective, start, False, RADIUS), weight

    def family(points: Array, _: list[int]) -> tuple[Array, Array]:
        values, jacobian = objective(points[0])
        return values[None], jacobian[None]

    (root,) = follow_in_short_steps(family, start, 1, is_root=True)
    if np.isnan(root).any():
        raise Failed("no root near the estimate")
    return root, weight


@np.errstate(all="ignore")
def follow_in_short_steps(family: Family, start: Array, count: int, is_root: bool) -> Array:
    """The root or minimum of each of `count` draws, by Newton's method in steps short enough to stay with it.

    It is NaN where a short step gains nothing, or where the path strays beyond the `RADIUS`.
    """
    # The residuals and Jacobians at each draw's latest trial, from which its next step starts.
    latest: list[Array] = []

    def merit(points: Array, which: Index) -> Array:
        values, jacobians = family(points, which.tolist())
        if not latest:  # the first call is for all draws
            latest.extend([values, jacobians])
        latest[0][which], latest[1][which] = values, jacobians
        return np.asarray(np.vecdot(values, values))

    def direction(points: Array, which: Index) -> tuple[Array, Mask]:
        values, jacobians = latest[0][which], latest[1][which]
        if is_root:
            steps = -solve_with_ridge(jacobians, values[:, :, None])[:, :, 0]
        else:
            slope = np.vecmat(values, jacobians)
            hessian = derivatives(lambda move: np.vecmat(*family(points + move, which.tolist())), 0 * start, slope)
            hessian = np.nan_to_num(hessian.transpose(1, 0, 2))
            curvatures, vectors = np.linalg.eigh((hessian + hessian.mT) / 2)
            # Away from saddle points, never toward them.
            steps = -np.matvec(vectors, np.vecmat(slope, vectors) / np.abs(curvatures))
        size = np.abs(steps).max(axis=1, keepdims=True)
        near = np.abs(points - start).max(axis=1, keepdims=True) <= RADIUS
        # Convergence is quadratic, so a last step leaves an error of about its square.
        return np.where(near, steps / np.maximum(1.0, 4 * size / RADIUS), np.nan), (near & (size < 1e-5))[:, 0]

    lengths = LENGTHS if is_root else (*LENGTHS, 0.03, 0.01, 0.001)
    ends, found = damped_newton(merit, direction, np.tile(start, (count, 1)), lengths, MAX_STEPS)
    return np.where(found[:, None], ends, np.nan)


def follow_each(family: Family, start: Array, count: int, cheap: bool = False) -> Array:
    """`solutions.follow` for the minima of `count` draws at once, with NaN for those that fail."""
    ends = minimize_each(family, np.tile(start, (count, 1)), MAX_FOLLOWING_STEPS, cheap)
    points = np.array([end.parameters if end.converged else np.nan * start for end in ends])
    return np.where(np.abs(points - start).max(axis=1, keepdims=True) <= RADIUS, points, np.nan)
