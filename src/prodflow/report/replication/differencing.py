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
from prodflow.arrays import Index, Mask
from prodflow.estimation.market_power.markups import inputs_of
from prodflow.report.replication.isolation import PublishedSums, Vector
from prodflow.report.replication.support import ALL, MARKUP, PRODUCTIVITY, FirmGroup, RowSource, Support

_TOTAL, _SHIFTERS, _YEAR, _CHANGE, _TOTAL_CHANGE, _SUMMARY = range(6)
"""What matters most comes first. Industries come before the economy, and large cells before small ones."""
Quantity = str | int
"""A column of the firm-years for what all estimators have in common, or else the number of a selection of rows."""


@dataclass(frozen=True, eq=False, slots=True)
class Claim:
    """What a published number tells: the sums of some quantities over some cells."""

    sums: tuple[tuple[Quantity, tuple[FirmGroup, ...]], ...]
    rank: tuple[int, ...]
    """Of two claims that cannot both be published, the one of lower rank is."""


class Claims:
    def __init__(self, support: Support) -> None:
        self._support = support
        results = (name for name in support.result_columns if name.startswith(MARKUP))
        self._markups = sorted({f"{MARKUP}materials", *support.shares, *results})
        for name in ("_common", "_moves", "_lasting"):
            setattr(self, name, cache(getattr(self, name)))

    def of(self, source: RowSource, changes: bool) -> Claim:
        sums, main = dict[Quantity, tuple[FirmGroup, ...]](), source.cells[0]
        for having, cell in zip(source.having, source.cells, strict=True):
            cells = tuple(self._with_changes(cell, source.first_year)) if changes else (cell,)
            common = self._common(source.estimator, having.removeprefix("log "), cell.selection)
            for quantity in (*(name for name, where in common if where[cell.industry][cell.year]), cell.selection):
                sums[quantity] = cells if (known := sums.get(quantity, cells)) == cells else known + cells
        if changes:
            stage = _TOTAL_CHANGE if main.year == ALL or source.first_year is not None else _CHANGE
        else:
            stage = _SUMMARY if source.having[0].startswith(IN_PANEL) else _TOTAL if main.year == ALL else _YEAR
        return Claim(tuple(sums.items()), (main.industry == ALL, stage, -self._support.size(main).rows))

    def of_shifters(self, estimator: str, cells: Sequence[FirmGroup]) -> Claim:
        own = self._support.selection(estimator, PRODUCTIVITY)
        return Claim(((PRODUCTIVITY, tuple(cells)), (own, tuple(cells))), (False, _SHIFTERS))

    def _with_changes(self, cell: FirmGroup, first_year: int | None) -> Iterator[FirmGroup]:
        """A decomposition rests on both periods' cells, and on the firms that are in both."""
        periods = self._support.periods
        for year in range(1, len(periods)) if cell.year == ALL else [cell.year]:
            first = year - 1 if first_year is None else first_year
            now, before = self._lasting(cell.selection, int(periods[year] - periods[first]))
            for selection, when in ((cell.selection, year), (now, year), (cell.selection, first), (before, first)):
                yield FirmGroup(selection, cell.industry, when)

    def _lasting(self, selection: int, periods: int) -> tuple[int, int]:
        support, rows = self._support, self._support.selections[selection]
        stayed = rows & (support.previous(periods) >= 0) & rows[support.previous(periods)]
        return support.number(stayed), support.number(support.before(stayed, periods))

    def _common(self, estimator: str | None, having: str, selection: int) -> list[tuple[Quantity, list[list[bool]]]]:
        """The common quantities that a sum over these rows may tell, and in which industries and years it does.

        The last industry and the last year are `ALL`. Before that year comes one that the panel lacks.
        """
        support, quantities = self._support, self._of_name(estimator, having)
        shape = len(support.industries), len(support.years) + 2
        if estimator is None or quantities is None:
            everywhere = np.ones((shape[0] + 1, shape[1]), dtype=bool).tolist()
            return [(name, everywhere) for name in quantities or [PRODUCTIVITY, *self._markups]]
        used, shock = support.selections[selection], np.nan_to_num(support.result(estimator, "shock"))
        cell = np.ravel_multi_index((support.industry, support.year), shape)
        shocks, rows = (np.bincount(cell, each * used, np.prod(shape)).reshape(shape) for each in (shock, 1.0))
        shocks[:, ALL], rows[:, ALL] = shocks.sum(axis=1), rows.sum(axis=1)
        # The shock cancels in a markdown, which is a ratio of two markups.
        plain = (rows > 0) & ((np.abs(shocks) < 1e-7 * rows) | (having == "markdown"))
        common: list[tuple[Quantity, list[list[bool]]]] = []
        for name in quantities:
            inputs = support.spec.inputs if name == PRODUCTIVITY else inputs_of(name[len(MARKUP) :], support.spec)
            where = plain & ~np.any([self._moves(estimator, own) for own in inputs], axis=0)[..., None]
            common.append((name, np.vstack([where, where.any(axis=0)]).tolist()))
        return common

    def _of_name(self, estimator: str | None, having: str) -> list[str] | None:
        """The common quantities that a sum over these rows may tell. None if it may tell any."""
        if having == "markup" and estimator:
            return [MARKUP + label for label in self._support.markup_inputs(estimator)]
        if having == "markdown" or (having.startswith(MARKUP) and " & " in having):
            return [name for name in self._markups if name != f"{MARKUP}variable"]
        return [having] if having == PRODUCTIVITY or having.startswith(MARKUP) else None

    def _moves(self, estimator: str, name: str) -> Mask:
        """By industry: whether this input's elasticity differs between the firms of a year."""
        support = self._support
        values = support.result(estimator, f"elasticity_{name}")
        rows = pl.DataFrame({"industry": support.industry, "year": support.year, "value": values}, nan_to_null=True)
        spread = rows.group_by("industry", "year").agg(pl.max("value") - pl.min("value"))
        return (
            spread.group_by("industry").agg(pl.max("value")).sort("industry")["value"].fill_null(0) > 1e-9
        ).to_numpy()


def refused(claims: Iterable[Claim], support: Support, owners: Sequence[Index], least: int) -> set[Claim]:
    """Those that must be withheld so that the others isolate no fewer than `least` of the `owners`."""
    ordered = sorted(dict.fromkeys(claims), key=lambda claim: claim.rank)
    cells: dict[Quantity, set[FirmGroup]] = defaultdict(set)
    for quantity, own in (each for claim in ordered for each in claim.sums):
        cells[quantity].update(own)
    audits = {quantity: _Audit(own, support, owners, least) for quantity, own in cells.items()}
    return {claim for claim in ordered if not _admit([(audits[quantity], own) for quantity, own in claim.sums])}


def _admit(offers: Sequence[tuple["_Audit", tuple[FirmGroup, ...]]]) -> bool:
    """In every audit or in none. Published sums only grow, so what an audit has refused stays refused."""
    new = [(audit, cells) for audit, cells in offers if not audit.published.issuperset(cells)]
    if any(cells in audit.refused for audit, cells in new):
        return False
    for number, (audit, cells) in enumerate(new):
        unseen = (cell for cell in dict.fromkeys(cells) if cell not in audit.published)
        if not audit.sums.admit(vector for cell in unseen for vector in audit.vectors(cell)):
            audit.refused.add(cells)
            for earlier, _ in new[:number]:
                earlier.sums.retract()
            return False
    for audit, cells in new:
        audit.published.update(cells)
    return True


class _Audit:
    """Of one quantity. A block holds the rows of an industry and year that none of its cells tells apart."""

    def __init__(self, cells: set[FirmGroup], support: Support, owners: Sequence[Index], least: int) -> None:
        self._support, self.published, self.refused = support, set[FirmGroup](), set[tuple[FirmGroup, ...]]()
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
        self.sums = PublishedSums(block, owners, least)

    def vectors(self, cell: FirmGroup) -> Iterator[Vector]:
        support = self._support
        first, last = (0, -1) if cell.industry == ALL else (cell.industry, cell.industry + 1)
        rows = self._example[self._starts[first] : self._starts[last]]
        inside = support.selections[cell.selection][rows]
        if cell.year != ALL:
            inside &= support.year[rows] == cell.year
        blocks = self._starts[first] + inside.nonzero()[0]
        groups = support.groups(cell.split)[rows[inside]] if cell.split else None
        for own in [blocks] if groups is None else (blocks[groups == group] for group in np.unique(groups)):
            yield dict.fromkeys(own.tolist(), 1.0)
