"""Sums and means within groups of rows, such as the years of a panel, for several variables at once."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from prodflow.arrays import Array, Index, Mask, only


class Groups:
    """Rows that share a whole number. Values have the rows on their last axis, and results have the groups there."""

    def __init__(self, numbers: Index) -> None:
        lowest = numbers.min()
        counts = np.bincount(numbers - lowest)
        self.labels: Index = counts.nonzero()[0] + lowest
        self.index: Index = ((counts > 0).cumsum() - 1)[numbers - lowest]
        """For each row, the position of its group among the `labels`."""
        self._ends = counts[counts > 0].cumsum()
        self._starts = np.concatenate([[0], self._ends[:-1]])
        # Short integers are sorted in linear time.
        self._order = self.index.astype(np.min_scalar_type(len(self))).argsort(kind="stable")

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def rows(self) -> list[Index]:
        """Those of each group."""
        return [self._order[start:end] for start, end in zip(self._starts.tolist(), self._ends.tolist(), strict=True)]

    def sums(self, values: Array | Mask) -> Array:
        return np.add.reduceat(values.take(self._order, axis=-1), self._starts, axis=-1)

    def deviations(self, values: Array) -> Array:
        """From the mean of the known values in each row's group."""
        known = np.isfinite(values)
        means = self.sums(only(known, values)) / np.maximum(self.sums(known), 1)
        return values - means.take(self.index, axis=-1)

    def means(self, values: Array, weights: Array) -> Array:
        """Weighted, where both are known: over all rows, and then in each group."""
        products = weights * values
        known = np.isfinite(products)
        above, below = (with_total(self.sums(only(known, own))) for own in (products, weights))
        return above / np.where(below, below, np.nan)

    def medians(self, values: Array) -> Array:
        """Of each variable's known values: over all rows, and then in each group."""
        known = np.isfinite(values)
        values, counts = only(known, values, np.nan), with_total(self.sums(known))
        ranked = np.concatenate([values, values.take(self._order, axis=1)], axis=1)
        starts = np.concatenate([[0], len(self.index) + self._starts])
        middle = np.array([np.maximum(counts - 1, 0) // 2, counts // 2])
        for (start, end), ranks in zip(pairwise([*starts.tolist(), None]), middle.T, strict=True):
            ranked[:, start:end].partition(sorted(set(ranks.ravel().tolist())))
        return np.add.reduce(ranked[np.arange(len(values))[:, None], starts + middle]) / 2


def with_total(sums: Array) -> Array:
    """The total over the last axis, and then the sums themselves."""
    return np.concatenate([sums.sum(axis=-1, keepdims=True), sums], axis=-1)
