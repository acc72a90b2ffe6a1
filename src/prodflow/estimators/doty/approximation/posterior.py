"""The normal posterior of the Gaussian approximation's latent variables.

Each row has productivity and then the measurement error of each mismeasured input. An equation involves those of one
year and of the year before, so the precision matrix is banded and all moments take time in proportion to the rows.

A symmetric banded matrix is kept as rows by lags: entry [i, j] is the matrix's [i, i - j]. A row's *window* is last
year's latent variables followed by this year's, and `places` are positions in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.quantile_kernel import compiled

# The standard deviation of a measurement error at the start of a search.
START_ERROR = 0.07


@dataclass(frozen=True)
class Posterior:
    log_likelihood: float
    means: Array
    """Rows by latent variables."""
    band: Array
    """Their covariances, as rows by latent variables by lags."""

    @classmethod
    def guess(cls, mean: Array, variance: Array | float, n_errors: int = 0) -> "Posterior":
        """A start with this productivity, in which all latent variables are independent."""
        means, band = np.zeros((len(mean), 1 + n_errors)), np.zeros((len(mean), 1 + n_errors, 2 + 2 * n_errors))
        means[:, 0], band[:, 0, 0], band[:, 1:, 0] = mean, variance, START_ERROR**2
        return cls(0.0, means, band)

    @property
    def mean(self) -> Array:
        """Of productivity."""
        return self.means[:, 0]

    @property
    def variance(self) -> Array:
        return self.band[:, 0, 0]

    @property
    def covariance(self) -> Array:
        """Of each row's productivity with last year's."""
        return self.band[:, 0, self.means.shape[1]]

    @property
    def errors(self) -> Array:
        """The expected measurement errors, as inputs by rows."""
        return self.means[:, 1:].T

    def at(self, rows: Index) -> "Posterior":
        return Posterior(0.0, self.means[rows], self.band[rows])

    def rescaled(self, location: float, scale: float) -> "Posterior":
        """With `location + scale * productivity` in place of productivity."""
        width = self.means.shape[1]
        factors = np.append(scale, np.ones(width - 1))
        partners = factors[(np.arange(width)[:, None] - np.arange(2 * width)) % width]
        means = self.means * factors
        means[:, 0] += location
        return replace(self, means=means, band=self.band * factors[:, None] * partners)

    def window_mean(self, rows: Index, place: int) -> Array:
        return self.means.ravel()[(rows - 1) * self.means.shape[1] + place]

    def window_covariance(self, rows: Index, one: int, other: int) -> Array:
        width = self.means.shape[1]
        return self.band.reshape(-1, 2 * width)[(rows - 1) * width + max(one, other), abs(one - other)]


@compiled
def accumulate(rows: Index, places: Index, residual: Array, precision: Array, linear: Array) -> None:
    """Add minus half the square of `residual[0] + sum of residual[1 + a] z[places[a]]` to linear'z - z'Pz / 2."""
    width = precision.shape[1] // 2
    for a in range(len(places)):
        for i in range(len(rows)):
            linear[np.uint64((rows[i] - 1) * width + places[a])] -= residual[0, i] * residual[1 + a, i]
        for b in range(a + 1):
            lag = np.uint64(places[a] - places[b])
            for i in range(len(rows)):
                precision[np.uint64((rows[i] - 1) * width + places[a]), lag] += residual[1 + a, i] * residual[1 + b, i]


@compiled
def solve(precision: Array, linear: Array, noise: Array) -> tuple[float, Array, Array]:
    """The log integral of exp(linear'z - z'Pz / 2), and the mean and the covariance's band of that density.

    With standard normal `noise` the mean becomes a draw. P is factored as L D L', and the band of its inverse follows
    from S = (L D)^-1 + (I - L') S, from the last row back.
    """
    n, lags = precision.shape
    factor, band, mean, total = precision.copy(), np.zeros((n, lags)), linear.copy(), 0.0
    for i in range(n):
        reach = min(lags - 1, i)
        for j in range(reach, 0, -1):
            for k in range(j + 1, reach + 1):
                factor[i, j] -= factor[i, k] * factor[i - j, k - j] * factor[i - k, 0]
            factor[i, 0] -= factor[i, j] ** 2 / factor[i - j, 0]
            factor[i, j] /= factor[i - j, 0]
            mean[i] -= factor[i, j] * mean[i - j]
        total += (mean[i] ** 2 / factor[i, 0] - np.log(factor[i, 0])) / 2
    for i in range(n - 1, -1, -1):
        reach = min(lags - 1, n - 1 - i)
        mean[i], band[i, 0] = (mean[i] + noise[i] * np.sqrt(factor[i, 0])) / factor[i, 0], 1 / factor[i, 0]
        for j in range(1, reach + 1):
            covariance = 0.0
            for k in range(1, reach + 1):
                covariance -= factor[i + k, k] * band[i + max(j, k), abs(j - k)]
            band[i + j, j] = covariance
            band[i, 0] -= factor[i + j, j] * covariance
            mean[i] -= factor[i + j, j] * mean[i + j]
    return total, mean, band


@compiled
def expect(rows: Index, places: Index, residual: Array, mean: Array, band: Array) -> Array:
    """The expected residual, its product with the latent variable at each place, and its square less one."""
    width, out = band.shape[1] // 2, np.empty((len(places) + 2, len(rows)))
    for i in range(len(rows)):
        out[0, i] = residual[0, i]
    for a in range(len(places)):
        for i in range(len(rows)):
            out[0, i] += residual[1 + a, i] * mean[np.uint64((rows[i] - 1) * width + places[a])]
    for i in range(len(rows)):
        out[-1, i] = residual[0, i] * out[0, i] - 1
    for a in range(len(places)):
        for i in range(len(rows)):
            out[1 + a, i] = out[0, i] * mean[np.uint64((rows[i] - 1) * width + places[a])]
        for b in range(len(places)):
            later, lag = max(places[a], places[b]), np.uint64(abs(places[a] - places[b]))
            for i in range(len(rows)):
                out[1 + a, i] += residual[1 + b, i] * band[np.uint64((rows[i] - 1) * width + later), lag]
        for i in range(len(rows)):
            out[-1, i] += residual[1 + a, i] * out[1 + a, i]
    return out
