"""What a result shows of itself: blocks of tables and lines, as plain text or as HTML for a notebook."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from prodflow.report.html.tables import Cell, Table
from prodflow.report.templating import html_environment


@dataclass(frozen=True)
class Line:
    text: str
    tag: str = ""
    """A severity."""
    subject: str = ""
    """What the line is about, such as an estimator."""
    cure: str = ""

    def __str__(self) -> str:
        lead = " ".join(filter(None, [self.subject, f"({self.tag})" if self.subject and self.tag else self.tag]))
        return " ".join(filter(None, [lead and f"{lead}:", self.text, self.cure]))


@dataclass(frozen=True)
class Block:
    heading: str = ""
    table: Table | None = None
    lines: Sequence[Line] = ()
    folded: bool = False
    """In a notebook it opens on a click."""

    def __bool__(self) -> bool:
        return bool(self.lines or (self.table and self.table.rows))


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    blocks: Sequence[Block]

    def text(self) -> str:
        parts = ["\n".join(filter(None, [self.title, self.lead]))]
        for block in filter(None, self.blocks):
            lines = [block.heading, *(_table_lines(block.table) if block.table else ()), *map(str, block.lines)]
            parts.append("\n".join(filter(None, lines)))
        return "\n\n".join(parts)

    def html(self) -> str:
        return html_environment(Path(__file__).parent / "templates").get_template("page.html").render(page=self)


def _table_lines(table: Table) -> Iterator[str]:
    def texts(cell: Cell | str) -> tuple[str, str]:
        return (cell, "") if isinstance(cell, str) else (f"{cell.text}{cell.sign} {cell.marks}".strip(), cell.detail)

    rows = [list(table.header)]
    for row in table.rows:
        rows += [list(line) for line in zip(*map(texts, row), strict=True) if any(line)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for cells in rows:
        padded = [
            text.ljust(width) if i < table.labels or (table.prose and i == len(widths) - 1) else text.rjust(width)
            for i, (text, width) in enumerate(zip(cells, widths, strict=True))
        ]
        # A console in a Western code page has no minus sign.
        yield "  ".join(padded).rstrip().replace("−", "-")
    for note in table.all_notes:
        yield from textwrap.wrap(note.replace("−", "-"), 110)
