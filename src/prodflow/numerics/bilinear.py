"""Least squares in (b, rho) for residuals that are linear in each: `(y - X b) - rho (y_lag - X_lag b)`.

Given rho, b has a closed form. That leaves a search on a line, which a fine grid can make all but exhaustive.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.numerics.search import Minimum, find_minima, minimize

# From about -2 to 4, and densest at one: there X - rho X_lag is small for persistent X, and minima are narrow.
GRID = 1 + 0.01 * np.sinh(np.linspace(-6.4, 6.4, 300))
FARTHEST = 10.0


@dataclass(frozen=True)
class Bilinear:
    """`current` is the matrix [X, y] and `lagged` is [X_lag, y_lag]. The parameters are b followed by rho."""

    current: Array
    lagged: Array

    def premultiplied(self, matrix: Array) -> "Bilinear":
        """The same for linear combinations of the residuals: instruments make moments, and a weight whitens them."""
        return Bilinear(matrix @ self.current, matrix @ self.lagged)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian."""
        combination = np.append(-theta[:-1], 1.0)
        difference = self.current - theta[-1] * self.lagged
        return difference @ combination, -np.column_stack([difference[:, :-1], self.lagged @ combination])

    def minima(self) -> list[Minimum]:
        """Every local minimum, lowest first."""
        grid = np.unique(np.concatenate([GRID, [-FARTHEST, FARTHEST], self._singular_points()]))
        profile = self._squares(grid)
        inner = profile[1:-1]
        starts = grid[1:-1][(inner <= profile[:-2]) & (inner < profile[2:])]
        return [self._completed(minimum) for minimum in find_minima(self._profile, starts[:, None])]

    def _squares(self, grid: Array) -> Array:
        """The least sum of squares at each rho, by Gram and Schmidt's method on all of the grid at once."""
        # A rotation leaves no more rows than there are columns.
        both = np.asarray(np.linalg.qr(np.hstack([self.current, self.lagged]), mode="r")).T[:, :, None]
        left = both[: len(both) // 2] - grid * both[len(both) // 2 :]
        while len(left) > 1:
            first, left = left[0], left[1:]
            slopes = np.einsum("cig,ig->cg", left, first) / np.maximum(np.einsum("ig,ig->g", first, first), 1e-300)
            left -= slopes[:, None] * first
        return np.asarray(np.einsum("ig,ig->g", left[0], left[0]))

    def descend(self, rho: float) -> Minimum:
        """The minimum downhill of `rho`."""
        return self._completed(minimize(self._profile, np.array([rho])))

    def _singular_points(self) -> Array:
        """Where [X, y] - rho [X_lag, y_lag] or its first block nearly loses rank: roots, and the flanks of peaks."""
        roots, peaks = (
            np.linalg.eigvals(np.linalg.lstsq(self.lagged[:, part], self.current[:, part], rcond=None)[0]).real
            for part in (slice(None), slice(-1))
        )
        points = np.concatenate([roots, np.add.outer(peaks, [-1e-3, 0.0, 1e-3]).ravel()])
        return points[np.abs(points) < FARTHEST]

    def _slopes(self, rho: float) -> Array:
        difference = self.current - rho * self.lagged
        return np.asarray(np.linalg.lstsq(difference[:, :-1], difference[:, -1], rcond=None)[0], dtype=np.float64)

    def _completed(self, minimum: Minimum) -> Minimum:
        rho = minimum.parameters[0]
        return Minimum(np.append(self._slopes(rho), rho), minimum.objective, minimum.converged)

    def _profile(self, rho: Array) -> tuple[Array, Array]:
        """The residuals at the best b for this rho, and their total derivative."""
        difference = self.current - rho[0] * self.lagged
        inverse = np.linalg.lstsq(difference[:, :-1], np.eye(len(difference)), rcond=None)[0]
        combination = np.append(-inverse @ difference[:, -1], 1.0)
        residuals, lagged = difference @ combination, self.lagged @ combination
        direct = difference[:, :-1] @ (inverse @ lagged) - lagged
        return residuals, (direct + inverse.T @ (self.lagged[:, :-1].T @ residuals))[:, None]
