"""Every warning, skip and failure once, however many industries or outcomes it concerns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from prodflow.report.estimates import distinct
from prodflow.report.results import Results

KINDS = ("failed", "warning", "skipped")
PLACES_NAMED = 8
_NUMBER = r"-?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?|-?\binf\b"


@dataclass
class Notice:
    kind: str
    source: str
    message: str
    """As worded for the first place."""
    places: list[str] = field(default_factory=list)
    varies: bool = False
    """Whether the figures or inputs in the message differ between places."""

    @property
    def where(self) -> str:
        more = len(self.places) - PLACES_NAMED
        return ", ".join(self.places[:PLACES_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def notices(results: Results) -> dict[str, list[Notice]]:
    """By source: the data, each estimator, each event. Within one, failures and the most widespread come first."""
    inputs = "|".join(map(re.escape, distinct(results.table("elasticities"), "input"))) or "capital"
    particulars = re.compile(rf"{_NUMBER}|\b(?:{inputs})\b")
    merged: dict[tuple[str, str, str], Notice] = {}
    for kind, source, place, message in _messages(results):
        # Messages that differ only in their figures, or in the inputs they list, say the same thing.
        gist = re.sub(r"#(?:[][,; ]|and|#)*", "#", particulars.sub("#", message)) if place else message
        notice = merged.setdefault((kind, source, gist), Notice(kind, source, message))
        notice.varies |= message != notice.message
        if place and place not in notice.places:
            notice.places.append(place)
    sources = dict.fromkeys(["Data", *(f"Estimator {label}" for label in results.methods), *(key[1] for key in merged)])
    ordered = sorted(merged.values(), key=lambda notice: (KINDS.index(notice.kind), -len(notice.places)))
    return {source: own for source in sources if (own := [notice for notice in ordered if notice.source == source])}


def _messages(results: Results) -> Iterator[tuple[str, str, str, str]]:
    def flagged(table: str) -> list[dict]:
        rows = results.table(table)
        return rows.filter(pl.col("name").is_in(KINDS)).drop_nulls("message").to_dicts() if rows.height else []

    for row in results.table("data/warnings").to_dicts():
        yield "warning", "Data", "", row["message"]
    for row in flagged("diagnostics"):
        place = "" if row["industry"] == "all" else row["industry"]
        yield row["name"], f"Estimator {row['estimator']}", place, row["message"]
    for row in (about_events := flagged("did_diagnostics")):
        place = (row["outcome"] or "") + (f" ({row['estimator']})" if row["estimator"] else "")
        yield row["name"], f"Event {row['event']}", place, row["message"]
    for row in results.table("did_differences").to_dicts():
        message = row["message"] or ""
        for other in about_events:
            message = message.removeprefix(other["message"] if other["event"] == row["event"] else "").strip()
        if message:
            place = f"{row['outcome']} ({row['estimator']} less {row['baseline']})"
            yield row["status"] if row["status"] in KINDS else "warning", f"Event {row['event']}", place, message
