"""A sentence on each conclusion: whether it keeps its sign under every open technology, and if not, what decides it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from prodflow.analysis.ranges import ASSUMED, MOSTLY, SETS
from prodflow.config.events import QUARTERS_FROM
from prodflow.data.periods import Calendar
from prodflow.estimation.bounds.wording import AT_ONE
from prodflow.estimation.result import Record
from prodflow.report.results import Results
from prodflow.report.tables import signed

_CLAUSES = {
    "price taking": (AT_ONE["markup"], "the markup"),
    "constant returns": (AT_ONE["returns_to_scale"], "returns to scale"),
    "competitive labour": (AT_ONE["markdown"], "labour's markdown"),
    "all three": ("prices and wages are competitive and returns to scale are constant", None),
}
"""For each further assumption: what it says, and what it fixes."""
_GROWTH = {"change": "Productivity growth", "survivors_mean": "The mean productivity growth of firms that survive"}


@dataclass(frozen=True)
class Conclusion:
    subject: str
    under: Mapping[str, Record]
    """Its row of a table of ranges, for each of `SETS`."""

    @property
    def keeps_sign(self) -> bool:
        return _sign(self.under[ASSUMED]) is not None

    @property
    def sentence(self) -> str:
        row = self.under[ASSUMED]
        caveats = [row["verdict"] if row["verdict"] in ("doubtful", "unusable") else None, row.get("note")]
        verdict = f" ({'; '.join(filter(None, caveats))})" if any(caveats) else ""
        if sign := _sign(row):
            # Log markups shift by a constant with a Cobb-Douglas elasticity, and so with no other technology.
            scope = "whatever the technology" if row["low"] < row["high"] else "with any Cobb-Douglas technology"
            return f"{self.subject} is {sign} {scope}, between {_ends(row)}{verdict}."
        return f"{self.subject} lies between {_ends(row)}{verdict}, and {self._decider()}."

    def _decider(self) -> str:
        row = self.under[ASSUMED]
        further = {name: own for name, own in self.under.items() if name in _CLAUSES and own["rejected"] <= MOSTLY}
        single = {name: own for name, own in further.items() if _CLAUSES[name][1]}
        for candidates in (single, further):
            if deciding := [(name, own) for name, own in candidates.items() if _sign(own)]:
                by_sign: dict[str | None, list[str]] = {}
                for name, own in deciding:
                    by_sign.setdefault(_sign(own), []).append(f"if {_CLAUSES[name][0]}")
                return ", and ".join(f"is {sign} {', or '.join(cases)}" for sign, cases in by_sign.items())
        below, above = row["low"] - row["ci_low"], row["ci_high"] - row["high"]
        if row["high"] - below <= 0 <= row["low"] + above:
            return "sampling error leaves its sign open under every technology"
        narrowest = min(single, key=lambda name: single[name]["high"] - single[name]["low"], default=None)
        most = f", above all on {_CLAUSES[narrowest][1]}" if narrowest else ""
        return f"its sign depends on the technology{most}"


def _sign(row: Record) -> str | None:
    return "positive" if row["ci_low"] > 0 else "negative" if row["ci_high"] < 0 else None


def _ends(row: Record) -> str:
    digits = 2 if min(abs(row["ci_low"]), abs(row["ci_high"])) >= 0.005 else 3
    return " and ".join(signed(row[end], digits) for end in ("ci_low", "ci_high"))


def of_event(results: Results, event: str) -> dict[str, Conclusion]:
    """By outcome."""
    found = {}
    for under in _grouped(results.table("did_ranges"), "event", "outcome"):
        if (row := under[ASSUMED])["event"] == event:
            outcome = "markups" if row["outcome"] == "markup" else row["outcome"]
            found[row["outcome"]] = Conclusion(f"The effect of `{event}` on {outcome}", under)
    return found


def of_premia(results: Results) -> list[Conclusion]:
    found = []
    for under in _grouped(results.table("premia_ranges"), "outcome", "trait", "controls", "fixed_effects", "cluster"):
        row = under[ASSUMED]
        given = f", given {row['controls']}," if row["controls"] else ""
        within = " within firms" if "firm" in (row["fixed_effects"] or "").split(", ") else ""
        found.append(Conclusion(f"The {row['outcome']} premium of `{row['trait']}`{within}{given}", under))
    return found


def of_growth(results: Results) -> list[Conclusion]:
    """The whole change over each span, and the survivors' own growth where only that keeps its sign."""
    found: list[Conclusion] = []
    for under in _grouped(results.table("growth_ranges"), "first_year", "year", "decomposition", "term"):
        if (row := under[ASSUMED])["term"] in _GROWTH and row["decomposition"] == "melitz_polanec":
            label = Calendar("quarter" if row["year"] >= QUARTERS_FROM else 1).label
            own = Conclusion(f"{_GROWTH[row['term']]} from {label(row['first_year'])} to {label(row['year'])}", under)
            if row["term"] == "change" or (own.keeps_sign and not any(whole.keeps_sign for whole in found[-1:])):
                found.append(own)
    return found


def _grouped(table: pl.DataFrame, *keys: str) -> Iterator[dict[str, Record]]:
    """Those that have an interval. An archive may withhold it."""
    if table.is_empty():
        return
    for own in (
        table.filter(pl.col("assumptions").is_in(SETS)).drop_nulls(["low", "ci_low", "ci_high"]).partition_by(keys)
    ):
        if ASSUMED in (under := {row["assumptions"]: row for row in own.to_dicts()}):
            yield under
