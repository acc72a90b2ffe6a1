"""What the report, the console and the notebook open with: each industry's range, and one estimator to use."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import polars as pl

from prodflow.analysis.answer import ASSUMED, CENTRE, MARKUP, TOTAL
from prodflow.estimation.findings import SCALE
from prodflow.estimation.result import Record
from prodflow.estimation.verdicts.recommendation import BOUNDS
from prodflow.report.estimates import as_declared, distinct
from prodflow.report.results import Results
from prodflow.report.tables import MISSING, Cell, Table, number
from prodflow.report.verdicts import listing

NARROWEST = "all three"
MOST_INDUSTRIES = 12
"""Rows that fit one screen. With more, the largest are shown."""
_ABOUT_MARKUP = "The markup is the elasticity of materials over their geometric mean share of observed revenue."
_FURTHER = "price taking, constant returns and competitive labour"


class Opening:
    def __init__(self, results: Results, most: int | None = MOST_INDUSTRIES) -> None:
        # An archive may withhold an industry.
        self._results, self._all = results, as_declared("answer", results.table("answer")).drop_nulls("range_assumes")
        self._assumed = self._all.filter(assumptions=ASSUMED).unique("industry", keep="first", maintain_order=True)
        largest = self._assumed.sort("n_firms", descending=True, nulls_last=True, maintain_order=True)[:most]
        self._shown = self._assumed.filter(pl.col("industry").is_in(largest["industry"].to_list()))

    def __bool__(self) -> bool:
        return self._all.height > 0

    @property
    def lead(self) -> str:
        ((assumes, _),) = Counter(self._assumed["range_assumes"]).most_common(1)
        kind = "revenue" if self._assumed["note"].str.contains("revenue data").any() else "output"
        return f"These 95% ranges for the {kind} elasticities assume only that {assumes}."

    @cached_property
    def _by_role(self) -> list[str]:
        """Where a role has several inputs, their sum."""
        names = [name for name in distinct(self._all, "quantity") if name not in (SCALE, MARKUP)]
        roles = [TOTAL + role if TOTAL + role in names else role for role in ("capital", "labor", "materials")]
        return [role for role in roles if role in names]

    @cached_property
    def table(self) -> Table:
        shown = self._all.filter(pl.col("industry").is_in(self._shown["industry"].to_list()))
        rows = {(row["industry"], row["assumptions"], row["quantity"]): row for row in shown.to_dicts()}
        if self._assumed.height == 1:
            return self._of_one(rows)
        names = [name.removeprefix(TOTAL) for name in self._by_role]
        header = ["Industry", "Firms", *names, *(f"{name}*" for name in names), "Use"]
        body: list[list[Cell | str]] = []
        for row in self._shown.to_dicts():
            own = [rows[row["industry"], sets, name] for sets in (ASSUMED, NARROWEST) for name in self._by_role]
            use = Cell(row["recommended"] or MISSING, verdict=row["estimate_verdict"])
            body.append([row["industry"], number(row["n_firms"]), *map(_range, own), use])
        notes = [f"* The narrower range if you also assume {_FURTHER}."]
        if (more := self._assumed.height - self._shown.height) > 0:
            notes.append(f"These are the largest industries, and the table `answer` has {more:,} more.")
        return Table(header, body, notes=[" ".join(notes)])

    def _of_one(self, rows: dict[tuple[str, str, str], Record]) -> Table:
        first, quantities = self._assumed.row(0, named=True), distinct(self._all, "quantity")
        body: list[list[Cell | str]] = []
        for name in distinct(self._all, "assumptions"):
            own = (rows[first["industry"], name, quantity] for quantity in quantities)
            body.append([name if name == ASSUMED else f"with {name}", *map(_range, own)])
        if first["recommended"]:
            own = (rows[first["industry"], ASSUMED, quantity] for quantity in quantities)
            cells = (Cell(number(row["estimate"], 2), verdict=row["estimate_verdict"]) for row in own)
            kind = "centre" if first["estimate_assumes"] == CENTRE else "estimate"
            body.append([f"{kind} by {first['recommended']}", *cells])
        notes = [_ABOUT_MARKUP] if MARKUP in quantities else []
        return Table(["Assumptions", *(name.replace("_", " ") for name in quantities)], body, notes=notes)

    @property
    def sentences(self) -> list[str]:
        return [*self._left_out(), *self._conflicts(), *self._advice()]

    def _where(self, rows: pl.DataFrame) -> str:
        if self._assumed.height == 1:
            return ""
        names = distinct(rows, "industry")
        if len(names) == self._assumed.height:
            return " in every industry"
        if len(names) > 3:
            return f" in {len(names):,} industries"
        return f" in {'industries' if names[1:] else 'industry'} {listing(names)}"

    def _left_out(self) -> Iterator[str]:
        """Industries with too few firms, or withheld from an archive."""
        known = distinct(self._assumed, "industry")
        if names := [name for name in distinct(self._results.table("elasticities"), "industry") if name not in known]:
            if len(known) == 1:
                yield f"The ranges are those of industry {known[0]}."
            yield f"No range is given for {listing(names)}."

    def _conflicts(self) -> Iterator[str]:
        for name in (ASSUMED, NARROWEST):
            empty = self._all.filter(assumptions=name, verdict="unusable").drop_nulls("note")
            if empty.height:
                what = "There is no range" if name == ASSUMED else f"The data reject {_FURTHER} together"
                yield f"{what}{self._where(empty)}. {empty['note'][0]}"
                return

    def _advice(self) -> Iterator[str]:
        chosen = self._assumed.drop_nulls("recommended").partition_by("recommended")
        parts = []
        for own in sorted(chosen, key=lambda own: -own.height)[:3]:
            label, assumes = own["recommended"][0], own["estimate_assumes"][0]
            meaning = "gives the centre of the range" if assumes == CENTRE else f"assumes that {assumes}"
            parts.append((f"`{label}`{self._where(own)}", f"`{label}` {meaning}." if assumes else ""))
        if parts:
            uses, meanings = zip(*parts, strict=True)
            rest = ["others elsewhere"] if len(chosen) > 3 else []
            yield f"For one column of productivity, use {listing([*uses, *rest])}."
            yield from filter(None, meanings)
        if self._results.folder.name and any(own["recommended"][0] not in self._results.methods for own in chosen):
            yield f"List `{BOUNDS}` under `estimators` to have its productivity among the firm-years."


def _range(row: Record) -> Cell | str:
    if row["ci_low"] is None:
        return "none" if row["verdict"] == "unusable" else MISSING
    return Cell("–".join(dict.fromkeys(number(row[end], 2) for end in ("ci_low", "ci_high"))), verdict=row["verdict"])
