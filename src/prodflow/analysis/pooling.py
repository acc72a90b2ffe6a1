"""The verdict on a number that pools industries, and the caveats that travel with it."""

from collections.abc import Iterable

import polars as pl

from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT, UNUSABLE_WEIGHT

COLUMNS: dict[str, type] = {"verdict": str, "share_doubtful": float, "share_unusable": float}


def pooled(verdict: pl.Expr, weight: pl.Expr) -> dict[str, pl.Expr]:
    """`COLUMNS`, as aggregations over industries.

    The worst verdict would condemn every census for the sake of one small industry, so industries count by weight.
    The result is null where industries that were never tested leave it open.
    """
    doubtful, unusable, passed = (
        (weight.filter(verdict == name).sum() / weight.sum()).fill_nan(None).clip(0, 1)
        for name in ("doubtful", "unusable", "passed")
    )
    overall = (
        pl.when(unusable > UNUSABLE_WEIGHT[1])
        .then(pl.lit("unusable"))
        .when((unusable > UNUSABLE_WEIGHT[0]) | (doubtful + unusable > DOUBTFUL_WEIGHT))
        .then(pl.lit("doubtful"))
        .when(passed + DOUBTFUL_WEIGHT >= 1)
        .then(pl.lit("passed"))
    )
    return {"verdict": overall, "share_doubtful": doubtful, "share_unusable": unusable}


def names_any(inputs: str | None, names: Iterable[str]) -> bool:
    """Whether a row of the table `findings` concerns any of these, by its column `inputs`."""
    return inputs is None or any(f", {name}, " in f", {inputs}, " for name in names)


def caveats(note: str | None) -> list[str]:
    """A note is a list of caveats. They are for readers: nothing is decided by their words."""
    return note.split("; ") if note else []


def merge_notes(notes: Iterable[str | None]) -> str | None:
    """Every caveat that any of the notes holds, once."""
    return "; ".join(sorted({caveat for note in notes for caveat in caveats(note)})) or None
