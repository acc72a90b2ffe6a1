"""The one table that is shown as text, as HTML and, by `typeset`, as Markdown and LaTeX.

Cells are plain text, which each of those forms escapes.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, count, pairwise

import polars as pl
from markupsafe import Markup, escape

from prodflow.report.marks import LEGEND, MARKS
from prodflow.report.templating import prose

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

    def html(self) -> str:
        kind = f' class="is-{self.verdict}"' if self.sign else ""
        marks = f"<sup>{escape(self.marks)}</sup> " if self.marks else ""
        detail = f"<small>{escape(self.detail)}</small>" if self.detail else ""
        return f"<td{kind}>{marks}{escape(self.text)}{self.sign}{detail}</td>"


Rows = Sequence[Sequence[Cell | str]]


def _plain(row: Sequence[Cell | str]) -> list[Sequence[str]]:
    first = [cell if isinstance(cell, str) else f"{cell.text}{cell.sign} {cell.marks}".strip() for cell in row]
    second = ["" if isinstance(cell, str) else cell.detail for cell in row]
    return [first, second] if any(second) else [first]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Rows
    labels: int = 1
    """How many leading columns name the row."""
    prose: bool = False
    """The last column holds sentences."""
    notes: Sequence[str] = ()
    title: str = ""
    """For a table that stands alone. On a page, its section has the heading."""
    rules: Sequence[int] = ()
    """The rows that begin a new group, such as an industry's."""

    @classmethod
    def of_groups(
        cls, title: str, header: Sequence[str], groups: Sequence[Rows], labels: int, notes: Sequence[str]
    ) -> "Table":
        rows, rules = [row for group in groups for row in group], list(accumulate(map(len, groups[:-1])))
        return cls(header, rows, labels, notes=notes, title=title, rules=rules)

    def plain_groups(self) -> list[list[Sequence[str]]]:
        """The groups of rows as text alone, with the cells' second lines as rows of their own."""
        edges = pairwise([0, *self.rules, len(self.rows)])
        return [[line for row in self.rows[start:end] for line in _plain(row)] for start, end in edges]

    @property
    def all_notes(self) -> list[str]:
        marked = any(isinstance(cell, Cell) and cell.sign for row in self.rows for cell in row)
        return [*self.notes, LEGEND] if marked else list(self.notes)

    def html(self) -> Markup:
        """With its notes, for the report and the notebook. A template's loops would take three times as long."""
        words = len(self.header) - 1 if self.prose else None

        def heading(place: int, name: str) -> str:
            kind = ' class="t"' if place < self.labels or place == words else ""
            return f'<th scope="col"{kind}>{escape(name)}</th>'

        def html(place: int, cell: Cell | str) -> str:
            if place == words:
                return f'<td class="t words">{prose(cell)}</td>'
            if place < self.labels:
                return f'<td class="t">{prose(cell)}</td>'
            return cell.html() if isinstance(cell, Cell) else f"<td>{escape(cell)}</td>"

        head = "".join(map(heading, count(), self.header))
        body = "".join(f"<tr>{''.join(map(html, count(), row))}</tr>\n" for row in self.rows)
        notes = "".join(f'<p class="note">{prose(note)}</p>\n' for note in self.all_notes)
        return Markup(f'<div class="scroll"><table>\n<thead><tr>{head}</tr></thead>\n{body}</table></div>\n{notes}')

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, most_rows: int | None = None) -> "Table":
        frame = frame.drop("data", strict=False)
        shown = frame.with_columns(pl.selectors.by_name("year", require_all=False).cast(pl.String))[:most_rows]
        labels = next((i for i, dtype in enumerate(shown.dtypes) if dtype != pl.String), frame.width)
        rows = [[value if isinstance(value, str) else number(value) for value in row] for row in shown.rows()]
        notes = [f"The first {shown.height} of {frame.height:,} rows."] if shown.height < frame.height else []
        return cls([name.replace("_", " ") for name in frame.columns], rows, labels, notes=notes)

    def lines(self, width: int = 110) -> Iterator[str]:
        """As plain text, with notes wrapped at `width`."""
        rows = [self.header, *(row for group in self.plain_groups() for row in group if any(row))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for cells in rows:
            padded = [
                text.ljust(size) if i < self.labels or (self.prose and i == len(widths) - 1) else text.rjust(size)
                for i, (text, size) in enumerate(zip(cells, widths, strict=True))
            ]
            # A console in a Western code page has no minus sign.
            yield "  ".join(padded).rstrip().replace("−", "-")
        for note in self.all_notes:
            yield from textwrap.wrap(note.replace("−", "-"), width)

    def without_empty_columns(self) -> "Table":
        kept = [j for j in range(len(self.header)) if any(row[j] not in ("", MISSING) for row in self.rows)]
        rows = [[row[j] for j in kept] for row in self.rows]
        prose = self.prose and len(self.header) - 1 in kept
        header, labels = [self.header[j] for j in kept], sum(j < self.labels for j in kept)
        return replace(self, header=header, rows=rows, labels=labels, prose=prose)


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


def signed(value: float, digits: int = 3) -> str:
    return f"{value:+z.{digits}f}".replace("-", "−")


def interval(low: float | None, high: float | None, digits: int = 3) -> str:
    return "" if low is None or high is None else f"[{number(low, digits)}, {number(high, digits)}]"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value)


def percent(share: float | None) -> str:
    return MISSING if share is None else f"{share:.0%}"
