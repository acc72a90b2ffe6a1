"""What a result shows of itself: blocks of tables and lines, as plain text or as HTML for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from prodflow.report.tables import Table
from prodflow.report.templating import html_environment


@dataclass(frozen=True)
class Remark:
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
    lines: Sequence[Remark] = ()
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
            lines = [block.heading, *(block.table.lines() if block.table else ()), *map(str, block.lines)]
            parts.append("\n".join(filter(None, lines)))
        return "\n\n".join(parts)

    def html(self) -> str:
        return html_environment(Path(__file__).parent / "templates").get_template("page.html").render(page=self)
