"""One unknown in moments that are linear in it: the continuously updated estimate and the Anderson-Rubin set.

Both are global and need no start, and the set stays valid however close to zero the moments' slope is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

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
        return fixed if t_influence is None else fixed - np.outer(t_influence, self.slope)

    def combine(self, weights: Array) -> Line:
        """The line of `weights @ at(t)`."""
        return Line(*(part @ weights.T for part in self._parts))

    def join(self, other: Line) -> Line:
        return Line(*(np.hstack(pair) for pair in zip(self._parts, other._parts, strict=True)))

    def in_terms_of(self, other: Line, entry: int) -> Line:
        """These moments as a line in the value of one entry of `other`, with that entry's sampling error in them."""
        level, slope = other.level[entry], other.slope[entry]
        influence = slope * self.level_influence - level * self.slope_influence
        influence += np.outer(other.slope_influence[:, entry], self.level)
        influence -= np.outer(other.level_influence[:, entry], self.slope)
        return Line(slope * self.level - level * self.slope, -self.slope, influence, -self.slope_influence)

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
        return (moments * np.linalg.solve(constant + column * (linear + column * square), moments)).sum(axis=(1, 2))

    def solve(self) -> tuple[float, Array]:
        """The t that brings the moments closest to zero, and its influence."""
        t = float(self.level[0] / self.slope[0]) if len(self) == 1 else self._minimum()
        influence = self.influence(t)
        weights = np.linalg.solve(influence.T @ influence, self.slope)
        return t, influence @ weights / (self.slope @ weights)

    def _minimum(self) -> float:
        # An even grid of angles covers the whole real line; each round narrows it around the best point.
        scale = np.linalg.norm(self.level_influence) / np.linalg.norm(self.slope_influence)
        best, reach = 0.0, np.pi / 2
        for points in (101, 21, 21, 21, 21, 21, 21, 21):
            angles = best + np.linspace(-reach, reach, points)
            best, reach = angles[np.argmin(self.statistic(scale * np.tan(angles)))], angles[1] - angles[0]
        return float(scale * np.tan(best))

    def accepted(self, critical: float) -> list[tuple[float, float]]:
        """The intervals of t where the statistic is below `critical`. There may be none, and they may be unbounded.

        Their ends make `critical * covariance - moments moments'` singular: a quadratic eigenvalue problem.
        """
        constant, linear, square = (critical * part for part in self._covariance)
        cross = np.outer(self.level, self.slope)
        lower = np.hstack([constant - np.outer(self.level, self.level), linear + cross + cross.T])
        last_rows = -np.linalg.solve(square - np.outer(self.slope, self.slope), lower)
        roots = np.linalg.eigvals(np.vstack([np.eye(len(self), 2 * len(self), len(self)), last_rows]))
        ends = np.unique(roots.real[roots.imag == 0])
        outside = 1 + 2 * np.abs(ends).max(initial=0)
        padded = np.array([-outside, *ends, outside])
        inside = self.statistic((padded[1:] + padded[:-1]) / 2) <= critical
        return [piece for piece, kept in zip(pairwise([-np.inf, *ends.tolist(), np.inf]), inside, strict=True) if kept]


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
