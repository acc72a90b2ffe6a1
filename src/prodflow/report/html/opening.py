"""The report's first section: the grid of verdicts, and the range over the estimators that remain."""

from dataclasses import dataclass

import polars as pl

from prodflow.report.answer import Answer
from prodflow.report.estimates import distinct
from prodflow.report.html.tables import MISSING, Cell, Table, number
from prodflow.report.verdicts import FIT, listing

MOST_COLUMNS = 30
"""With more industries the grid has no room for their names, and each estimator's row wraps."""


@dataclass(frozen=True)
class Square:
    state: str
    position: int
    """Of the industry's own section."""
    title: str


def grid(answer: Answer) -> dict[str, list[Square]]:
    """By estimator, a square for each industry."""
    reasons = answer.doubts.group_by(FIT).agg(why=pl.col("title").unique(maintain_order=True).str.join(". "))
    known = {
        (row["industry"], row["estimator"]): row for row in answer.fits.join(reasons, on=FIT, how="left").to_dicts()
    }

    def square(label: str, position: int, industry: str) -> Square:
        row = known.get((industry, label), {"state": "withheld", "why": None})
        title = ". ".join(filter(None, [f"{label}, industry {industry}: {row['state']}", row["why"]]))
        return Square(row["state"], position, title)

    return {label: [square(label, *each) for each in enumerate(answer.industries)] for label in answer.estimators}


def shorten(label: str) -> str:
    return f"{label[:12]}…"


def range_table(answer: Answer) -> Table | None:
    """Industries by quantities, where they are several and not too many."""
    if not 1 < len(answer.industries) <= MOST_COLUMNS or answer.ranges.is_empty():
        return None
    quantities = distinct(answer.ranges, "quantity")
    known = {(row["industry"], row["quantity"]): row for row in answer.ranges.to_dicts()}

    def cell(industry: str, quantity: str) -> Cell | str:
        row = known.get((industry, quantity))
        if row is None or row["low"] is None:
            return MISSING if row is None else "all unusable"
        labels = row["estimators"]
        span = " to ".join(dict.fromkeys(number(row[end], 2) for end in ("low", "high")))
        source = (
            listing(labels)
            if len(listing(labels)) <= 22
            else f"{len(labels)} estimators"
            if labels[1:]
            else shorten(labels[0])
        )
        return Cell(span, source, verdict=row["verdict"])

    rows = [[industry, *(cell(industry, quantity) for quantity in quantities)] for industry in answer.industries]
    note = (
        "The lowest and the highest estimate among those that passed or, where none did, among the doubtful. This "
        "is disagreement between methods, and not a confidence interval. Markups that a method assumes are left out."
    )
    return Table(["Industry", *quantities], rows, notes=[note])


def main_doubts(answer: Answer) -> dict[str, str]:
    """By estimator, the cause that concerns most of its fits; among equals, the more severe."""
    counts = answer.doubts.group_by("estimator", "title", maintain_order=True).agg(
        fits=pl.col("industry").n_unique(), unusable=(pl.col("severity") == "unusable").sum()
    )
    return dict(counts.sort("fits", "unusable", maintain_order=True).select("estimator", "title").rows())
