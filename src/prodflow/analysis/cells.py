"""The panel's rows in cells of industry and year, for sums that do not depend on the number of cores."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar, cast

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index, Mask
from prodflow.data.periods import Calendar

Values = TypeVar("Values", Array, Index, Mask)
BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class Block:
    """Some consecutive cells."""

    rows: slice
    cells: slice
    sizes: Index

    def by_row(self, values: Array) -> Array:
        """From values for all cells."""
        return np.repeat(values[self.cells], self.sizes)


class Cells:
    """Arrays by row are in the order of the cells, as `ordered` gives them. Cells run by industry, then year."""

    def __init__(self, panel: pl.DataFrame, industry: Index, calendar: Calendar) -> None:
        self._panel, self._calendar = panel, calendar
        years = panel["year"].unique().sort()
        self.years: Index = years.to_numpy()
        code = industry * len(years) + np.searchsorted(self.years, panel["year"].to_numpy())
        self._order = np.argsort(code.astype(np.min_scalar_type(code.max())), kind="stable")
        counts = np.bincount(code)
        self.industry, self.year = np.divmod(np.flatnonzero(counts), len(years))
        """By cell; `year` is a position in `years`."""
        self._sizes = counts[counts > 0]
        self._starts = np.cumsum(self._sizes) - self._sizes

    def ordered(self, values: Array) -> Array:
        return values[self._order]

    def sum(self, values: Array | Mask) -> Array:
        return np.add.reduceat(values, self._starts, dtype=np.float64)

    def sums(self, terms: Callable[["Block"], Iterable[Array | Mask]]) -> Array:
        """Terms by cells. They are worked out block by block, which keeps them in the processor's cache."""
        edges = [*np.unique(self._starts // BLOCK_ROWS, return_index=True)[1], len(self._starts)]
        ends, parts = np.append(self._starts, self._sizes.sum()), []
        for first, stop in pairwise(edges):
            block = Block(slice(ends[first], ends[stop]), slice(first, stop), self._sizes[first:stop])
            starts = self._starts[block.cells] - ends[first]
            parts.append([np.add.reduceat(term, starts, dtype=np.float64) for term in terms(block)])
        return np.hstack(parts)

    def by_row(self, values: Values) -> Values:
        return cast(Values, np.repeat(values, self._sizes))

    def first(self, values: Array) -> Array:
        """Of values that all rows of a cell share."""
        return values[self._starts]

    def year_of(self, rows: Index) -> Index:
        return self.year[np.searchsorted(self._starts, rows, side="right") - 1]

    def by_year(self, values: Array) -> Array:
        """Sums over each year's cells."""
        return np.bincount(self.year, values, len(self.years)).astype(np.float64)

    @cached_property
    def previous(self) -> Index:
        """By row: the firm's row in the period before, in whichever industry, or else -1."""
        keys = self._panel.select("firm", year=self._calendar.count(pl.col("year"))).with_row_index("row")
        adjacent = ((pl.col("year").diff() == 1) & (pl.col("firm") == pl.col("firm").shift())).fill_null(False)
        follows = keys.select(adjacent).to_series().to_numpy()
        before = np.where(follows, np.arange(len(follows)) - 1, -1)
        # Only the ends of firms' spells need a search, and those are few in a panel sorted by firm.
        ends = keys.filter(~np.roll(follows, -1)).with_columns(pl.col("year") + 1)
        links = keys.filter(~follows).join(ends, on=["firm", "year"])
        before[links["row"].to_numpy()] = links["row_right"].to_numpy()
        position = np.full(len(before) + 1, -1)
        position[self._order] = np.arange(len(before))
        return position[before[self._order]]

    @cached_property
    def moved(self) -> Mask:
        """By row: the firm was in another industry the year before."""
        industry = self.by_row(self.industry)
        return (self.previous >= 0) & (industry != industry[self.previous])
