"""What an analysis declares. The workflow, the Python interface, the archive and the report know no more of it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from prodflow.analysis.fitted import Industry
from prodflow.analysis.parts import Found, Parts
from prodflow.data.panel import PanelSpec

FIT = ("industry", "estimator")
CELL = ("scope", *FIT, "year")
IN_PANEL, BEFORE_SAMPLE = "panel:", "before_sample"


@dataclass(frozen=True)
class Firms:
    """The rows of the panel on which a table's row rests. An archive counts their firms, and checks all differences."""

    by: tuple[str, ...] = ()
    """The columns, among industry, estimator and year, that pick them out. A row with no year has them all."""
    having: str | tuple[str, ...] | None = None
    """A column of the firm-years in which they have a value, or several if the row's numbers differ in that.

    `log markup` needs a positive value, `panel:capital` is a column of the panel, and `a & b` needs both. `in_sample`
    is the fit's last stage, and `before_sample` the period before it. `{input}` stands for the table's own column.
    A table with no `estimator` may name `productivity` or `markup_materials`, for the rows that any fit could use.
    `shares` stands for all the mean shares behind the bounds.
    """
    summed: bool = field(default=True, kw_only=True)
    """Some number is a sum or a mean over those rows, which a reader could subtract from another."""
    vital: bool = field(default=False, kw_only=True)
    """Other results of the fit rest on the same rows, so the whole fit is hidden if they have too few firms."""
    counts: tuple[str, ...] = ()
    """The table's own counts of groups of firms on which some value in the row rests alone.

    `fewest_firms` must count enterprises too. For any other, an archive assumes that the largest enterprises own them.
    """
    weighted: bool = False
    """Some value weights firms by their size, so that one or two large firms may all but determine it."""
    unweighted: tuple[str, ...] = ()
    """In a weighted table, the columns of numbers that give each firm the same weight."""
    changes: bool = False
    """A row is a change since the period before, or since its `first_year`, and so rests on the rows of both."""
    totals: tuple[str, ...] = ()
    """The keys, `industry` or `year`, over which some rows average others' estimates, and could give them away."""
    like: str | None = None
    """Another table, whose pooled row with the same `by` columns has the same firms."""


@dataclass(frozen=True)
class Declaration:
    """Of one table."""

    keys: tuple[str, ...]
    """The columns that name a row. They say nothing about any firm."""
    firms: Firms | None
    """None if no firm's data are in the table."""
    columns: Mapping[str, type] = field(default_factory=dict)
    """Those that it always has. A table of a method, or of the data summary, declares its keys only."""
    unique: bool = False
    confidential: bool = False
    """It may quote single rows of the data."""
    made_from: tuple[str, ...] = ()
    """Tables that it only rearranges or summarises. A public version is made again from theirs."""
    about: str = ""
    """One sentence, for the report and for the property of a `Result`."""

    def conform(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The declared columns in their order and types, with null for whatever is missing or not finite.

        Text that is `Categorical` stays so.
        """
        if rows.is_empty():
            return pl.DataFrame(schema=self.columns)
        columns = []
        for name, kind in self.columns.items():
            column = pl.col(name) if name in rows else pl.lit(None)
            if kind is not str or name not in rows or rows[name].dtype != pl.Categorical:
                column = column.cast(kind)
            columns.append((pl.when(column.is_finite()).then(column) if kind is float else column).alias(name))
        return rows.select(columns)


@dataclass(frozen=True)
class Analysis:
    """Tables that are measured one industry at a time, and then pooled."""

    tables: Mapping[str, Declaration]
    """By name, which is that of the file under `tables/` and of the property of a `Result`."""
    measure: Callable[[Industry, Found], None] | None = None
    """Adds one industry's rows to `found[name]`, under a table's name or any other that `pool` will ask for.

    The workflow keeps them, and measures a batch of industries again only if its fits, code or settings change. An
    analysis without it makes its tables from those that they are `made_from`.
    """
    pool: Callable[[Parts], Mapping[str, pl.DataFrame]] | None = None
    """The tables, from what was found in all industries. Without it, each is the rows found under its name.

    It runs after every change, so it should be cheap, and it never sees the panel.
    """
    settings: Callable[[pl.LazyFrame, PanelSpec, Mapping[str, Any]], Mapping[str, Any]] | None = None
    """From the whole panel and the dataset's settings: what the other two find under `.settings`, in JSON's types."""
    as_they_are: bool = False
    """The tables of `pool` may have columns that are not declared, and infinite values."""

    def finish(self, parts: Parts) -> Iterator[tuple[str, pl.DataFrame]]:
        """Every declared table, even if it has no rows, and any others that `pool` makes."""
        made = dict(self.pool(parts)) if self.pool else {name: parts[name] for name in self.tables}
        for name, declared in self.tables.items():
            rows = made.pop(name, pl.DataFrame())
            yield name, rows if self.as_they_are else declared.conform(rows)
        yield from made.items()
