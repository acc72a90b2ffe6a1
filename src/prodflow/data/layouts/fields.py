"""Finding a layout's fields among a file's columns, whatever they are called there."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.parsing.columns import find_column
from prodflow.data.parsing.dates import parse_year
from prodflow.data.parsing.labels import to_labels
from prodflow.data.schemas import conform, present

Aliases = Mapping[str, Sequence[str]]
"""The names that each field may have, the likeliest first."""
Names = Mapping[Any, str | Sequence[str]]
"""A layout's `names` setting."""


def with_names(defaults: Aliases, names: Names) -> dict[str, tuple[str, ...]]:
    """`defaults`, with the user's names in front."""
    return {field: (*_several(names.get(field, ())), *usual) for field, usual in defaults.items()}


def _several(names: str | Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def every_name(aliases: Aliases, *fields: str) -> list[str]:
    """The names of these fields, or of all."""
    return [name for field in fields or aliases for name in aliases[field]]


def find_fields(frame: pl.DataFrame, aliases: Aliases) -> dict[str, str]:
    """The column of each field that the frame has."""
    return {field: column for field, names in aliases.items() if (column := find_column(frame, *names))}


def require(frame: pl.DataFrame, aliases: Aliases, layout: str, *fields: str) -> None:
    """Each of these fields must be there, under one of its names."""
    cure = "the {0} layout needs `{1}`; name its column with `{0}: {{names: {{{1}: COLUMN}}}}`"
    names = {field: find_column(frame, *aliases[field]) or aliases[field][0] for field in fields}
    conform(frame, {name: present(cure.format(layout, field)) for field, name in names.items()})


def check_names(frame: pl.DataFrame, names: Names, layout: str) -> None:
    """A name that the user gave must exist, or a typing error would pass for a field that the file lacks."""
    for field, given in names.items():
        if choices := _several(given):
            purpose = f"`{layout}: {{names: {{{field}: ...}}}}`"
            conform(frame, {find_column(frame, *choices) or choices[0]: present(purpose)})


def put(frame: pl.DataFrame, **columns: pl.Series | pl.Expr) -> pl.DataFrame:
    """Add or replace columns. Names are matched ignoring case everywhere, so `sale` takes the place of `SALE`."""
    replaced = {old for name in columns if (old := find_column(frame, name)) and old not in columns}
    return frame.with_columns(**columns).drop(replaced)


def with_keys(frame: pl.DataFrame, ledger: Ledger, *keys: str) -> pl.DataFrame:
    for key in keys:
        if frame[key].has_nulls():
            frame = ledger.keep(frame, pl.col(key).is_not_null(), f"{key} is missing")
    return frame


def code_key(codes: pl.Series) -> pl.Series:
    """A code as it compares with another file's: 09, 9 and 9.0 are one."""
    return to_labels(codes).str.replace(r"^0+(\d)", "${1}")


def year_in_name(path: Path) -> int | None:
    """The one year that a file's name holds, as in census_2011.csv or 平成23年.csv."""
    name = unicodedata.normalize("NFKC", path.name)
    years = {
        parse_year(text) for text in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)|(?:昭和|平成|令和)(?:\d\d?|元)", name)
    }
    return years.pop() if len(years) == 1 else None


def definitions(built: Mapping[str, str]) -> dict[str, pl.DataFrame]:
    """The data summary's table of how the layout built each variable."""
    return {"definitions": pl.DataFrame({"variable": list(built), "definition": list(built.values())})}
