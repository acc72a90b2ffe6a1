"""Sums and means within groups of rows, such as the years of a panel, for several variables at once."""

from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index, Mask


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
        means = self.sums(np.where(known, values, 0.0)) / np.maximum(self.sums(known), 1)
        return values - means.take(self.index, axis=-1)
