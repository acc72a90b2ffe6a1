"""The correlation of two estimated quantities within groups of rows, with its error clustered by firm."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.inference import cluster_sum, t_p_value

FEWEST = 3
"""With no more firms than this there is no correlation to speak of."""
_CONSTANT = 1e-12
"""A quantity in logs with less variance than this is the same for every firm, up to rounding."""


class Estimated(Protocol):
    @property
    def values(self) -> Array:
        """By row; NaN where there is none."""

    def of_sums(self, weights: Array) -> Array | float:
        """From sums by rows to sums by firms: their influence through the estimated parameters."""


@dataclass(frozen=True)
class Correlation:
    sums: Array
    """Of xy, xx and yy."""
    squares: Array
    """The products of the firms' parts in those sums."""
    n_obs: int
    n_firms: int

    @classmethod
    def of(
        cls, one: Estimated, other: Estimated, firm: Index, group: Index, pairs: tuple[Index, Index] | None = None
    ) -> "Correlation":
        """`pairs` are the rows of the one and of the other, where they are not the same."""
        first, second = pairs or (np.arange(len(firm)),) * 2
        known = np.isfinite(one.values[first] + other.values[second])
        first, second = first[known], second[known]
        own, group = firm[first], group[first]
        counts = np.maximum(np.bincount(group), 1)
        x, y = (v - (np.bincount(group, v) / counts)[group] for v in (one.values[first], other.values[second]))
        n_firms = int(firm.max()) + 1
        parts = np.array([cluster_sum(product, own, n_firms) for product in (x * y, x * x, y * y)])
        sums = parts.sum(axis=1)
        for quantity, rows, slopes, moved in ((one, first, (y, 2 * x), [0, 1]), (other, second, (x, 2 * y), [0, 2])):
            weights = np.zeros((2, len(firm)))
            weights[0, rows], weights[1, rows] = slopes
            parts[moved] += quantity.of_sums(weights)
        return cls(sums, parts @ parts.T, len(first), int(np.count_nonzero(np.bincount(own))))

    @property
    def flat(self) -> Array:
        """Those of separate samples add up to the pooled one's."""
        return np.concatenate([self.sums, self.squares.ravel(), [self.n_obs, self.n_firms]])

    @classmethod
    def from_flat(cls, flat: Array) -> "Correlation":
        return cls(flat[:3], flat[3:-2].reshape(3, 3), int(flat[-2]), int(flat[-1]))

    @property
    def value(self) -> float:
        xy, xx, yy = self.sums
        varies = min(xx, yy) > _CONSTANT * self.n_obs and self.n_firms > FEWEST
        return float(min(max(xy / np.sqrt(xx * yy), -1), 1)) if varies else np.nan

    @property
    def std_error(self) -> float:
        if np.isnan(r := self.value):
            return np.nan
        _, xx, yy = self.sums
        slopes = np.array([1 / np.sqrt(xx * yy), -r / (2 * xx), -r / (2 * yy)])
        return float(np.sqrt(max(slopes @ self.squares @ slopes, 0) * self.n_firms / (self.n_firms - FEWEST)))

    @property
    def fisher(self) -> tuple[float, float]:
        """The transformation that makes a correlation nearly normal, and its error."""
        r = min(max(self.value, -1 + 1e-12), 1 - 1e-12)
        return float(np.arctanh(r)), self.std_error / max(1 - r * r, 1e-6) + 1e-12

    @property
    def p_below_zero(self) -> float:
        """One-sided."""
        statistic = float(np.divide(*self.fisher))
        tail = t_p_value(statistic, max(self.n_firms - 1, 1)) / 2
        return tail if statistic < 0 else 1 - tail
