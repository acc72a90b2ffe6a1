"""One unknown in moments that are linear in it: the continuously updated estimate and the Anderson-Rubin set.

Both are global and need no start, and the set stays valid however close to zero the moments' slope is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Mask


@dataclass(frozen=True)
class Line:
    """The vector `level - t * slope`, with the influences (clusters by entries) of its two estimated parts."""

    level: Array
    slope: Array
    level_influence: Array
    slope_influence: Array

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, entries: slice | Mask) -> Line:
        return Line(*(part[..., entries] for part in self._parts))

    def __add__(self, other: Line) -> Line:
        return Line(*(mine + theirs for mine, theirs in zip(self._parts, other._parts, strict=True)))

    def shifted(self, by: Array | float, influence: Array | float = 0.0) -> Line:
        """With an amount added at every t, which has this influence."""
        return Line(self.level + by, self.slope, self.level_influence + influence, self.slope_influence)

    def at(self, t: float) -> Array:
        return self.level - t * self.slope

    def influence(self, t: float, t_influence: Array | None = None) -> Array:
        """Of `at(t)`; give t's own influence where it is an estimate."""
        fixed = self.level_influence - t * self.slope_influence
        return fixed if t_influence is None else fixed - t_influence[:, None] * self.slope

    def combine(self, weights: Array) -> Line:
        """The line of `weights @ at(t)`."""
        return Line(*(part @ weights.T for part in self._parts))

    def join(self, other: Line) -> Line:
        return Line(*(np.concatenate(pair, axis=-1) for pair in zip(self._parts, other._parts, strict=True)))

    @property
    def _parts(self) -> tuple[Array, Array, Array, Array]:
        return self.level, self.slope, self.level_influence, self.slope_influence

    @cached_property
    def _covariance(self) -> tuple[Array, Array, Array]:
        """The covariance of `at(t)` as a quadratic in t."""
        level, slope = self.level_influence, self.slope_influence
        cross = level.T @ slope
        return level.T @ level, -cross - cross.T, slope.T @ slope

    def statistic(self, t: Array) -> Array:
        """Anderson and Rubin's statistic at each t, which is also the continuously updated objective."""
        constant, linear, square = self._covariance
        column = t[:, None, None]
        moments = self.level[:, None] - column * self.slope[:, None]
        return (moments.mT @ np.linalg.solve(constant + column * (linear + column * square), moments))[:, 0, 0]

    def solve(self) -> tuple[float, Array]:
        """The t that brings the moments closest to zero, and its influence."""
        if len(self) == 1:
            t = float(self.level[0] / self.slope[0])
            return t, self.influence(t)[:, 0] / self.slope[0]
        t = self._minimum()
        influence = self.influence(t)
        weights = np.linalg.solve(influence.T @ influence, self.slope)
        return t, influence @ weights / (self.slope @ weights)

    def _minimum(self) -> float:
        """An even grid of angles covers the whole real line. Each round narrows it around the best point."""
        scale = np.linalg.norm(self.level_influence) / np.linalg.norm(self.slope_influence)
        best, spacing = 0.0, np.pi / 10
        for half in (50, 11, 11, 11):
            spacing /= 10
            values = self.statistic(scale * np.tan(best + spacing * np.arange(-half, half + 1)))
            lowest = int(values.argmin())
            best += spacing * (lowest - half)
        # So close to the minimum, the statistic is a parabola.
        if 0 < lowest < 2 * half and (bend := values[lowest - 1] - 2 * values[lowest] + values[lowest + 1]) > 0:
            best += spacing * (values[lowest - 1] - values[lowest + 1]) / (2 * bend)
        return float(scale * np.tan(best))

    def accepted(self, other: Line, critical: float) -> list[list[tuple[float, float]]]:
        """For each entry of `other`, the intervals of its values where the statistic is below `critical`.

        There may be none, and they may be unbounded. An entry a - t c has the value b where t = (a - b) / c, so c times
        the moments are `(c level - a slope) + b slope`, which is a line in b that holds the entry's sampling error.
        At the intervals' ends, `critical * covariance - moments moments'` is singular: a quadratic eigenvalue problem.
        """
        a, c, count = other.level[:, None, None], other.slope[:, None, None], len(self)
        level = c * self.level - a * self.slope
        influence = c * self.level_influence - a * self.slope_influence
        influence += other.slope_influence.T[:, :, None] * self.level - other.level_influence.T[:, :, None] * self.slope
        constant = critical * influence.mT @ influence - level.mT * level
        cross = critical * influence.mT @ self.slope_influence - level.mT * self.slope
        square = critical * self._covariance[2] - self.slope[:, None] * self.slope
        companion = np.tile(np.eye(2 * count, k=count), (len(other), 1, 1))
        companion[:, count:] = -np.linalg.solve(square, np.concatenate([constant, cross + cross.mT], axis=2))
        # Far out the statistic is that of the slope alone, and at each end it crosses the critical value.
        unbounded = np.linalg.det(square) >= 0
        sets = []
        for roots in np.linalg.eigvals(companion).tolist():
            ends = sorted(root.real for root in roots if not root.imag)
            ends = [-np.inf, *ends, np.inf] if unbounded else ends
            sets.append(list(zip(ends[::2], ends[1::2], strict=True)))
        return sets


def hotelling_critical(df: int, n_clusters: int, level: float = 0.95) -> float:
    """For a clustered Wald statistic; the chi-squared value rejects too often when clusters are few for the moments."""
    from scipy.special import fdtri

    return float(fdtri(df, n_clusters - df, level)) * df * n_clusters / (n_clusters - df)


def hotelling_p_value(statistic: float, df: int, n_clusters: int) -> float:
    """The p-value that goes with `hotelling_critical`; NaN without more clusters than restrictions."""
    from scipy.special import fdtrc

    if not 0 < df < n_clusters:
        return np.nan
    return float(fdtrc(df, n_clusters - df, statistic * (n_clusters - df) / (df * n_clusters)))
