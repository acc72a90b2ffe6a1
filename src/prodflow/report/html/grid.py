"""The report's grid of verdicts, by estimator and industry."""

from dataclasses import dataclass

import polars as pl

from prodflow.report.answer import Answer
from prodflow.report.verdicts import FIT

MOST_COLUMNS = 30
"""With more industries the grid has no room for their names, and each estimator's row wraps."""
_UNTESTED = pl.col("kind") == "untested"


@dataclass(frozen=True)
class Square:
    state: str
    position: int
    """Of the industry's own section."""
    title: str
    only_untested: bool = False
    """It is doubtful for no other reason than an assumption that could not be tested."""


def squares(answer: Answer) -> dict[str, list[Square]]:
    """By estimator, a square for each industry."""
    reasons = answer.doubts.group_by(FIT).agg(
        why=pl.col("title").unique(maintain_order=True).str.join(". "), only_untested=_UNTESTED.all()
    )
    known = {
        (row["industry"], row["estimator"]): row for row in answer.fits.join(reasons, on=FIT, how="left").to_dicts()
    }

    def square(label: str, position: int, industry: str) -> Square:
        row = known.get((industry, label), {"state": "withheld", "why": None})
        title = ". ".join(filter(None, [f"{label}, industry {industry}: {row['state']}", row["why"]]))
        return Square(row["state"], position, title, bool(row.get("only_untested")))

    return {label: [square(label, *each) for each in enumerate(answer.industries)] for label in answer.estimators}


def main_doubts(answer: Answer) -> dict[str, str]:
    """By estimator, the cause that concerns most of its fits; among equals, the more severe.

    That an assumption could not be tested counts only for the fits that have no other doubt.
    """
    counts = (
        answer.doubts.filter(~_UNTESTED | _UNTESTED.all().over(FIT))
        .group_by("estimator", "title", maintain_order=True)
        .agg(fits=pl.col("industry").n_unique(), unusable=(pl.col("severity") == "unusable").sum())
    )
    return dict(counts.sort("fits", "unusable", maintain_order=True).select("estimator", "title").rows())
