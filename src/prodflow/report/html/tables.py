"""Tables as the templates take them. Cells are plain text, which the templates escape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from prodflow.report.marks import LEGEND, MARKS

MISSING = "–"


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""
    """A smaller second line."""
    marks: str = ""
    """Letters of footnotes."""
    verdict: str | None = None

    @property
    def sign(self) -> str:
        return MARKS.get(self.verdict, "")


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]
    labels: int = 1
    """How many leading columns name the row."""
    prose: bool = False
    """The last column holds sentences."""
    notes: Sequence[str] = ()

    @property
    def all_notes(self) -> list[str]:
        marked = any(isinstance(cell, Cell) and cell.sign for row in self.rows for cell in row)
        return [*self.notes, *[LEGEND] * marked]

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, most_rows: int | None = None) -> "Table":
        frame = frame.drop("data", strict=False)
        shown = frame.with_columns(pl.selectors.by_name("year", require_all=False).cast(pl.String))[:most_rows]
        labels = next((i for i, dtype in enumerate(shown.dtypes) if dtype != pl.String), frame.width)
        rows = [[value if isinstance(value, str) else number(value) for value in row] for row in shown.rows()]
        notes = [f"The first {shown.height} of {frame.height:,} rows."] * (shown.height < frame.height)
        return cls([name.replace("_", " ") for name in frame.columns], rows, labels, notes=notes)

    def without_empty_columns(self) -> "Table":
        kept = [j for j in range(len(self.header)) if any(row[j] not in ("", MISSING) for row in self.rows)]
        rows = [[row[j] for j in kept] for row in self.rows]
        prose = self.prose and len(self.header) - 1 in kept
        return Table([self.header[j] for j in kept], rows, sum(j < self.labels for j in kept), prose, self.notes)


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if math.isinf(value):
        text = "∞" if value > 0 else "-∞"
    elif abs(value) >= 1e12:
        text = f"{value:.2e}"
    else:
        text = f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 1000 else f"{value:z.{digits}f}"
    return text.replace("-", "−")


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    return "" if low is None or high is None else f"[{number(low, digits)}, {number(high, digits)}]"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value)


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{share:.0%}"
