"""The report's account of each event."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from prodflow.report.answer import staggered_design
from prodflow.report.estimates import distinct, event_effects
from prodflow.report.figures.captions import along_markup_name, event_chart_name
from prodflow.report.marks import NO_FIT, Footnotes
from prodflow.report.results import Results
from prodflow.report.tables import MISSING, Cell, Table, interval, number, p_value


@dataclass(frozen=True)
class EventSection:
    name: str
    effects: Table
    differences: Table
    drops: Table
    charts: list[str]


def event_sections(results: Results) -> list[EventSection]:
    did, sections = event_effects(results), []
    for name in distinct(did, "event"):
        pooled = did.filter(event=name, term="post")
        diagnostics, differences = (_of_event(results, table, name) for table in ("did_diagnostics", "did_differences"))
        drops = [
            [row["outcome"] or "all", row["estimator"] or "", row["message"], _count(row["value"])]
            for row in diagnostics
            if row["name"] == "rows_dropped"
        ]
        sections.append(
            EventSection(
                name,
                _effects(pooled, diagnostics, staggered_design(did.filter(event=name))),
                _differences(differences),
                Table(["Outcome", "Estimator", "Why", "Rows"], drops, labels=3),
                [*(event_chart_name(name, own) for own in distinct(pooled, "outcome")), along_markup_name(name)],
            )
        )
    return sections


def _of_event(results: Results, table: str, name: str) -> list[dict[str, Any]]:
    return [row for row in results.table(table).to_dicts() if row["event"] == name]


def _count(value: float | None) -> str:
    return number(value, 0)


def _effects(pooled: pl.DataFrame, diagnostics: list[dict[str, Any]], staggered: str | None) -> Table:
    # The wild test follows the F test in the table, and so replaces it here.
    pre_trend = {(d["outcome"], d["estimator"]): d["p_value"] for d in diagnostics if d["name"].startswith("pre_trend")}
    footnotes = Footnotes()
    rows = [
        [
            row["outcome"],
            row["estimator"] or "",
            NO_FIT.get(row["status"], MISSING)
            if row["estimate"] is None
            else Cell(
                number(row["estimate"]), interval(row["low"], row["high"]), footnotes.marks(row["note"]), row["verdict"]
            ),
            number(row["truth"]),
            p_value(row["p"]),
            p_value(row["placebo_p_value"]),
            p_value(pre_trend.get((row["outcome"], row["estimator"]))),
            number(row["money_per_year"], 1),
            number(row["n_treated_firms"] if staggered else None),
            number(row["n_obs"]),
        ]
        for row in pooled.to_dicts()
    ]
    source = "the wild cluster bootstrap" if pooled["wild_p_value"].count() else "clustered standard errors"
    notes = (
        [f"Treatment is staggered, so the method is that of Callaway and Sant'Anna. {staggered}"] if staggered else []
    )
    notes += [
        f"For an outcome in logs, −0.05 is about −5%. Intervals (95%) and p-values come from {source}. A small "
        "pre-trend p-value speaks against the comparison. Money is what the treated gained or lost in a year, in the "
        "file's units.",
        *footnotes.notes(),
    ]
    header = ["Outcome", "Estimator", "Effect", "Truth", "p", "Placebo p", "Pre-trend p", "Money a year"]
    header += ["Treated firms", "Rows"]
    return Table(header, rows, labels=2, notes=notes).without_empty_columns()


def _differences(differences: list[dict[str, Any]]) -> Table:
    footnotes = Footnotes()
    rows = [
        [
            row["outcome"],
            f"{row['estimator']} less {row['baseline']}",
            MISSING
            if row["estimate"] is None
            else Cell(number(row["estimate"], 4), marks=footnotes.marks(row["note"]), verdict=row.get("verdict")),
            interval(row["ci_low"], row["ci_high"], 4) or NO_FIT.get(row["status"], MISSING),
            number(row["n_obs"]),
        ]
        for row in differences
    ]
    return Table(
        ["Outcome", "Estimators", "Difference", "95% interval", "Common rows"], rows, 2, notes=footnotes.notes()
    )
