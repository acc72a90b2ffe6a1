"""Which of a dataset's sums can be published together, so that no difference between them leaves a few firms.

Sums are compared if they add up the same thing. Under Cobb-Douglas, every estimator's log markup is a constant less the
log share, and its productivity is a known combination of output and inputs. So those of all estimators, and the means
of the data summary, are sums of one quantity. Where elasticities differ between firms, or output shocks do not cancel,
a sum is compared only with the estimator's own.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import polars as pl

from prodflow.analysis.declaration import IN_PANEL
from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.market_power.markups import inputs_of
from prodflow.report.replication.isolation import Sums, Vector
from prodflow.report.replication.support import ALL, Cell, Source, Support

PRODUCTIVITY, _MARKUP = "productivity", "markup_"
_TOTAL, _SHIFTERS, _YEAR, _CHANGE, _TOTAL_CHANGE, _SUMMARY = range(6)
"""What matters most comes first. Industries come before the economy, and large cells before small ones."""
Quantity = str | int
"""A column of the firm-years for what all estimators have in common, or else the number of a selection of rows."""


@dataclass(frozen=True)
class Claim:
    """What a published number tells: the sums of some quantities over some cells."""

    sums: tuple[tuple[Quantity, tuple[Cell, ...]], ...]
    rank: tuple[int, ...]
    """Of two claims that cannot both be published, the one of lower rank is."""


class Claims:
    def __init__(self, support: Support) -> None:
        self._support = support
        self._markups = sorted(
            {f"{_MARKUP}materials", *(name for name in support.result_columns if name.startswith(_MARKUP))}
        )
        for name in ("of", "_of_name", "_moves", "_shocks", "_lasting"):
            setattr(self, name, cache(getattr(self, name)))

    def of(self, source: Source, changes: bool) -> Claim:
        support, sums = self._support, defaultdict[Quantity, dict[Cell, None]](dict)
        for having, cell in zip(source.having, support.cells(source), strict=True):
            cells = list(self._with_changes(cell, source.first_year)) if changes else [cell]
            common = self._common(source.estimator, having.removeprefix("log "), cell)
            for quantity in list[Quantity]([*common, cell.selection]):
                sums[quantity] |= dict.fromkeys(cells)
        main = support.cells(source)[0]
        if changes:
            stage = _TOTAL_CHANGE if main.year == ALL or source.first_year is not None else _CHANGE
        else:
            stage = _SUMMARY if source.having[0].startswith(IN_PANEL) else _TOTAL if main.year == ALL else _YEAR
        rank = main.industry == ALL, stage, -support.size(main).rows
        return Claim(tuple((quantity, tuple(cells)) for quantity, cells in sums.items()), rank)

    def of_shifters(self, estimator: str, cells: Sequence[Cell]) -> Claim:
        own = self._support.selection(estimator, PRODUCTIVITY)
        return Claim(((PRODUCTIVITY, tuple(cells)), (own, tuple(cells))), (False, _SHIFTERS))

    def _with_changes(self, cell: Cell, first_year: int | None) -> Iterator[Cell]:
        """A decomposition rests on both periods' cells, and on the firms that are in both."""
        periods = self._support.periods
        for year in range(1, len(periods)) if cell.year == ALL else [cell.year]:
            first = year - 1 if first_year is None else first_year
            now, before = self._lasting(cell.selection, int(periods[year] - periods[first]))
            for selection, when in ((cell.selection, year), (now, year), (cell.selection, first), (before, first)):
                yield Cell(selection, cell.industry, when)

    def _lasting(self, selection: int, periods: int) -> tuple[int, int]:
        support, rows = self._support, self._support.selections[selection]
        stayed = rows & (support.previous(periods) >= 0) & rows[support.previous(periods)]
        return support.number(stayed), support.number(support.before(stayed, periods))

    def _common(self, estimator: str | None, having: str, cell: Cell) -> list[str]:
        quantities = self._of_name(estimator, having)
        if estimator is None or quantities is None:
            return quantities or [PRODUCTIVITY, *self._markups]
        if cell.year >= len(self._support.years):
            return []
        industries = slice(None) if cell.industry == ALL else [cell.industry]
        years = slice(None) if cell.year == ALL else [cell.year]
        shocks, rows = (each[industries][:, years].sum(axis=1) for each in self._shocks(estimator, cell.selection))
        # The shock cancels in a markdown, which is a ratio of two markups.
        plain = (rows > 0) & ((np.abs(shocks) < 1e-7 * rows) | (having == "markdown"))
        return [name for name in quantities if (plain & ~self._moves(estimator, name)[industries]).any()]

    def _of_name(self, estimator: str | None, having: str) -> list[str] | None:
        """The common quantities that a sum over these rows may tell. None if it may tell any."""
        if having == "markup" and estimator:
            return [_MARKUP + label for label in self._support.markup_inputs(estimator)]
        if having == "markdown" or (having.startswith(_MARKUP) and " & " in having):
            return [name for name in self._markups if name != f"{_MARKUP}variable"]
        return [having] if having == PRODUCTIVITY or having.startswith(_MARKUP) else None

    def _moves(self, estimator: str, quantity: str) -> Mask:
        """By industry: whether an elasticity behind the quantity differs between the firms of a year."""
        support = self._support
        inputs = support.spec.inputs if quantity == PRODUCTIVITY else inputs_of(quantity[len(_MARKUP) :], support.spec)
        columns = {str(j): support.result(estimator, f"elasticity_{name}") for j, name in enumerate(inputs)}
        rows = pl.DataFrame({"industry": support.industry, "year": support.year, **columns}, nan_to_null=True)
        spread = pl.max_horizontal(pl.max(name) - pl.min(name) for name in columns).alias("spread")
        widest = rows.group_by("industry", "year").agg(spread).group_by("industry").agg(pl.max("spread"))
        return (widest.sort("industry")["spread"].fill_null(0) > 1e-9).to_numpy()

    def _shocks(self, estimator: str, selection: int) -> tuple[Array, Array]:
        """Industries by years: the sum of the output shocks, and the number of rows."""
        support, rows = self._support, self._support.selections[selection]
        shape = len(support.industries), len(support.years)
        cell, shock = np.ravel_multi_index((support.industry, support.year), shape), support.result(estimator, "shock")
        sums, counts = (np.bincount(cell, each * rows, np.prod(shape)) for each in (np.nan_to_num(shock), 1.0))
        return sums.reshape(shape).astype(np.float64), counts.reshape(shape).astype(np.float64)


def refused(claims: Iterable[Claim], support: Support, owners: Sequence[Index], least: int) -> set[Claim]:
    """Those that must be withheld so that the others isolate no fewer than `least` of the `owners`."""
    ordered = sorted(dict.fromkeys(claims), key=lambda claim: claim.rank)
    cells: dict[Quantity, set[Cell]] = defaultdict(set)
    for quantity, own in (each for claim in ordered for each in claim.sums):
        cells[quantity].update(own)
    audits = {quantity: _Audit(own, support, owners, least) for quantity, own in cells.items()}
    return {claim for claim in ordered if not _admit([(audits[quantity], own) for quantity, own in claim.sums])}


def _admit(offers: Sequence[tuple["_Audit", tuple[Cell, ...]]]) -> bool:
    """In every audit or in none. Published sums only grow, so what an audit has refused stays refused."""
    new = [(audit, cells) for audit, cells in offers if not audit.decided.get(cells)]
    for number, (audit, cells) in enumerate(new):
        if cells in audit.decided or not audit.sums.admit(vector for cell in cells for vector in audit.vectors(cell)):
            audit.decided[cells] = False
            for earlier, _ in new[:number]:
                earlier.sums.retract()
            return False
    for audit, cells in new:
        audit.decided[cells] = True
    return True


class _Audit:
    """Of one quantity. A block holds the rows of an industry and year that none of its cells tells apart."""

    def __init__(self, cells: set[Cell], support: Support, owners: Sequence[Index], least: int) -> None:
        self._support, self.decided = support, dict[tuple[Cell, ...], bool]()
        traits: list[Index | Mask] = [support.industry, support.year]
        traits += [support.selections[number] for number in sorted({cell.selection for cell in cells})]
        traits += [support.groups(column) for column in sorted({cell.split for cell in cells} - {""})]
        block = np.zeros(len(support.year), dtype=np.int64)
        for trait in traits:
            if (int(block.max()) + 1) * (int(trait.max()) + 1) >= 2**63:
                block = np.unique(block, return_inverse=True)[1]
            block = block * (int(trait.max()) + 1) + trait
        _, self._example, block = np.unique(block, return_index=True, return_inverse=True)
        self._starts = np.searchsorted(support.industry[self._example], np.arange(len(support.industries) + 1))
        self.sums = Sums(block, owners, least)

    def vectors(self, cell: Cell) -> Iterator[Vector]:
        support = self._support
        blocks = np.arange(*self._starts[[0, -1] if cell.industry == ALL else [cell.industry, cell.industry + 1]])
        rows = self._example[blocks]
        inside = support.selections[cell.selection][rows] & ((support.year[rows] == cell.year) | (cell.year == ALL))
        groups = support.groups(cell.split)[rows] if cell.split else np.zeros(len(rows), dtype=np.intp)
        for group in np.unique(groups[inside]):
            yield dict.fromkeys(blocks[inside & (groups == group)].tolist(), 1.0)
