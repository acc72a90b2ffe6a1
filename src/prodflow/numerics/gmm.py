"""The generalised method of moments, clustered.

`moments(theta)` gives the sample moments and their analytic Jacobian. Their *scores* are a matrix, clusters by moments,
that sums to the sample moments; an earlier stage enters by adding its influence times the moments' derivative in its
parameters. A weight W is held as a *whitener* C with W = C'C, which makes GMM a least-squares problem.
"""

from collections.abc import Callable

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.numerics.inference import chi2_p_value, std_errors
from prodflow.numerics.newton import STEP, derivatives
from prodflow.numerics.search import Residuals, Vectorized


def whitener(covariance: Array) -> Array:
    """C with C'C = inv(covariance); of fewer rows where the covariance is singular."""
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > 1e-13 * values.max()
    return (vectors[:, kept] / np.sqrt(values[kept])).T / spread


def one_step_whitener(instruments: Array) -> Array:
    """The weight inv(Z'Z / n), under which the instruments' units do not matter."""
    return whitener(instruments.T @ instruments / len(instruments))


def two_step_whitener(scores: Array) -> Array:
    """The efficient weight, from the scores at a first estimate. The objective is then Hansen's J."""
    return whitener(scores.T @ scores)


def weighted(moments: Residuals, weight: Array) -> Residuals:
    """The residuals whose sum of squares is the GMM objective, for `search.minimize` and `search.find_minima`."""

    def residuals(theta: Array) -> tuple[Array, Array]:
        values, jacobian = moments(theta)
        return values @ weight.T, weight @ jacobian

    return Vectorized(residuals, moments.cheap) if isinstance(moments, Vectorized) else residuals


def influence(jacobian: Array, weight: Array, scores: Array) -> Array:
    """The estimate's influence, clusters by parameters. NaN where the Jacobian is singular, as at a false root."""
    whitened = weight @ jacobian
    length = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    left, values, right = np.linalg.svd(whitened / length, full_matrices=False)
    if np.count_nonzero(values > 1e-8) < jacobian.shape[1]:
        return np.full((len(scores), jacobian.shape[1]), np.nan)
    return np.asarray(scores @ (weight.T @ (left / -values) @ right / length))


def overidentification_test(jacobian: Array, scores: Array) -> tuple[float, int, float]:
    """Hansen's J, its degrees of freedom and p-value, valid after any weighting.

    It is the efficient objective less what one more Gauss-Newton step would remove, which is nothing after two steps.
    """
    weight = two_step_whitener(scores)
    df = len(weight) - jacobian.shape[1]
    if df <= 0:
        return np.nan, 0, np.nan
    values, whitened = weight @ scores.sum(axis=0), weight @ jacobian
    whitened /= np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)  # or large units would hide the other columns
    left = values - whitened @ np.linalg.lstsq(whitened, values, rcond=None)[0]
    return float(left @ left), df, chi2_p_value(float(left @ left), df)


def solve_linear(cross_x: Array, cross_y: Array, weight: Array) -> Array:
    """The minimiser for the linear moments `cross_y - cross_x @ theta`, such as Z'y/n and Z'X/n."""
    whitened = weight @ cross_x
    length = np.maximum(np.linalg.norm(whitened, axis=0), 1e-300)
    theta, _, rank, _ = np.linalg.lstsq(whitened / length, weight @ cross_y, rcond=1e-10)
    if rank < cross_x.shape[1]:
        raise Failed("the moments do not identify every coefficient: too few instruments or firms, or collinear ones")
    return theta / length


def corrected_influence(
    moments: Residuals,
    scores: Callable[[Array], Array],
    theta: Array,
    weight: Array,
    first_step: tuple[Array, Array] | None = None,
) -> Array:
    """`influence` with the terms that vanish only where the moments hold exactly, which spare moments never do.

    These are the sampling error of the Jacobian, the objective's own curvature and, given the `first_step` and its
    whitener, the error of the efficient weight. Without them the errors are too small in small samples, and in any
    sample if the model is an approximation. The correction is that of Hwang, Kang and Lee (2022).
    """
    values, jacobian = moments(theta)
    own, full = scores(theta), weight.T @ weight
    pull, loadings = full @ values, full @ jacobian
    # No step moves the moments by more than a thousandth of their error, as it would for a control in large units.
    sensitivity = np.linalg.norm(jacobian / np.maximum(std_errors(own), 1e-100)[:, None], axis=0)
    steps = 1e-3 / np.fmax(sensitivity, 1e-3 / STEP)
    total = own @ loadings + derivatives(lambda at: scores(at) @ pull, theta, own @ pull, steps).T
    hessian = jacobian.T @ loadings + derivatives(lambda at: pull @ moments(at)[1], theta, pull @ jacobian, steps)
    if first_step is not None:
        start, first_weight = first_step

        def through_weight(at: Array) -> Array:
            earlier = scores(at)
            return earlier @ loadings * (earlier @ pull)[:, None]

        direct = through_weight(start)
        slopes = derivatives(lambda at: through_weight(at).sum(axis=0), start, direct.sum(axis=0), steps)
        total -= direct + corrected_influence(moments, scores, start, first_weight) @ slopes
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-300))
    scaled = (hessian + hessian.T) / 2 / np.outer(scale, scale)
    if not np.isfinite(total).all() or np.linalg.eigvalsh(scaled)[0] < 1e-12:
        return influence(jacobian, weight, own)
    return -(total / scale) @ np.linalg.inv(scaled) / scale
