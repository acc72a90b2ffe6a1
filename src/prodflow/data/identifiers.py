"""The file's own columns that identify a row, kept beside the clean panel so that results can be merged back.

The panel's `firm` is text and its `year` is a full year or a quarter, whatever the file had.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from prodflow.config.columns import Columns
from prodflow.data.parsing.columns import find_column
from prodflow.data.parsing.expressions import parse
from prodflow.data.parsing.names import match

PREFIX = "file:"
POSITION = "row"
"""The role of a row's number, from 1, which identifies it where no column names the firm."""


class Identifier(NamedTuple):
    role: str
    name: str
    """As the file spells it."""

    @property
    def column(self) -> str:
        """Its name in `panel.parquet`."""
        return f"{PREFIX}{self.role}:{self.name}"


def identifiers_in(columns: Iterable[str]) -> list[Identifier]:
    """Among the columns of a stored panel. Those of the first release have none."""
    return [Identifier(*name.removeprefix(PREFIX).split(":", 1)) for name in columns if name.startswith(PREFIX)]


def copy_identifiers(
    frame: pl.DataFrame,
    columns: Columns,
    derive: Mapping[str, str],
    renamed: Mapping[str, Mapping[str, str]],
    types: Mapping[str, pl.DataType],
) -> pl.DataFrame:
    """From a table before any cleaning. A derived firm or year is identified by the columns that it is made from.

    `renamed` gives, by role, the file's names for columns that a layout has copied. `types` are those of the file.
    """
    if not columns.firm:
        return pl.int_range(1, frame.height + 1, eager=True).to_frame(Identifier(POSITION, POSITION).column)
    copies: dict[str, pl.Series] = {}
    for role in ("firm", "year", "quarter"):
        sources = [source for name in columns.of(role) for source in _made_from(name, list(derive.items()))]
        found = [column for source in sources if (column := find_column(frame, source))]
        for name, column in (renamed.get(role) or dict(zip(found, found, strict=True))).items():
            copies.setdefault(name, _as_stored(frame[column], types.get(name)).alias(Identifier(role, name).column))
    return pl.DataFrame(list(copies.values()))


def _made_from(name: str, steps: list[tuple[str, str]]) -> list[str]:
    for place, (derived, sql) in reversed(list(enumerate(steps))):
        if match(name, [derived]):
            operands = parse(sql, f"derive.{derived}").meta.root_names()
            return [source for operand in operands for source in _made_from(operand, steps[:place])]
    return [name]


def _as_stored(values: pl.Series, kind: pl.DataType | None) -> pl.Series:
    """Reading makes integers of codes that are stored as text or as floats, and Stata merges only like with like."""
    if kind is not None and kind != values.dtype and not kind.is_temporal():
        with suppress(pl.exceptions.PolarsError):
            stored = values.cast(pl.String if kind in (pl.Categorical, pl.Enum) else kind)
            return stored if stored.n_unique() == values.n_unique() else values
    return values
