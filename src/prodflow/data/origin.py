"""Where each row came from, so that a message can point at it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

FILE = "_prodflow_file"
ROW = "_prodflow_row"
"""The line of a text file, the row of a sheet, or the observation's number in any other file; from 1."""
ORIGIN = (FILE, ROW)

_EXAMPLES = 5


def own_columns(frame: pl.DataFrame) -> list[str]:
    """The columns that the user knows of."""
    return [name for name in frame.columns if name not in ORIGIN]


def file_names(frame: pl.DataFrame) -> str:
    """The files that these rows came from."""
    files = frame[FILE].drop_nulls().unique().cast(str).sort().to_list() if FILE in frame.columns else []
    return listing(files, 3) if files else "the data"


def listing(items: Sequence[object], limit: int = _EXAMPLES) -> str:
    shown = ", ".join(map(str, items[:limit]))
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def joined(parts: Sequence[str], word: str = "and") -> str:
    """Such as "a, b and c", with a comma before the last `word` where a part has that word too."""
    last = f", {word} " if any(f" {word} " in part for part in parts) else f" {word} "
    return last.join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def example_rows(rows: pl.DataFrame, columns: Sequence[str]) -> str:
    """The first few of `rows`, each on an indented line of its own."""
    several_files = FILE in rows.columns and rows[FILE].n_unique() > 1
    lines = []
    for row in rows.head(_EXAMPLES).iter_rows(named=True):
        place = f"row {row[ROW]}: " if row.get(ROW) is not None else ""
        values = ", ".join(f"{name} = {_show(row[name])}" for name in dict.fromkeys(columns))
        lines.append(f"\n  {row[FILE] + ', ' if several_files and row[FILE] else ''}{place}{values}")
    if rows.height > _EXAMPLES:
        lines.append(f"\n  and {rows.height - _EXAMPLES:,} more")
    return "".join(lines)


def _show(value: object) -> str:
    if isinstance(value, str):
        return repr(value if len(value) <= 40 else value[:37] + "...")
    return "(missing)" if value is None else str(value)
