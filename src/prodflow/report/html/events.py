"""The report's account of each event."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from prodflow.report.answer import staggered_design
from prodflow.report.estimates import as_declared, distinct, event_effects
from prodflow.report.figures.captions import along_markup_name, event_chart_name
from prodflow.report.marks import NO_FIT, Footnotes
from prodflow.report.results import Results
from prodflow.report.tables import MISSING, Cell, Table, interval, number, p_value


@dataclass(frozen=True)
class EventSection:
    name: str
    effects: Table
    checks: Table
    differences: Table
    drops: Table
    charts: list[str]


def event_sections(results: Results) -> list[EventSection]:
    did, sections = event_effects(results), []
    for name in distinct(did, "event"):
        terms = did.filter(event=name)
        pooled = terms.filter(term="post")
        diagnostics, differences = (
            as_declared(table, results.table(table)).filter(event=name).to_dicts()
            for table in ("did_diagnostics", "did_differences")
        )
        drops = [
            [row["outcome"] or "all", row["estimator"] or "", row["message"], number(row["value"], 0)]
            for row in diagnostics
            if row["name"] == "rows_dropped"
        ]
        sections.append(
            EventSection(
                name,
                pooled_effects(terms).without_empty_columns(),
                _checks(pooled, diagnostics, staggered=bool(staggered_design(terms))),
                _differences(differences),
                Table(["Outcome", "Estimator", "Why", "Rows"], drops, labels=3),
                [*(event_chart_name(name, own) for own in distinct(pooled, "outcome")), along_markup_name(name)],
            )
        )
    return sections


def pooled_effects(terms: pl.DataFrame) -> Table:
    """From one event's rows of `event_effects`. Users' LaTeX files have these columns, so new ones go at the end."""
    pooled, footnotes = terms.filter(term="post"), Footnotes()
    truth = ["truth"] if pooled["truth"].count() else []
    rows = [
        [
            row["outcome"],
            row["estimator"] or "",
            NO_FIT.get(row["status"], MISSING)
            if row["estimate"] is None
            else Cell(number(row["estimate"]), marks=footnotes.marks(row["note"]), verdict=row["verdict"]),
            number(row["std_error"]),
            interval(row["low"], row["high"]),
            p_value(row["p"]),
            *(number(row[column]) for column in ("n_obs", *truth)),
        ]
        for row in pooled.to_dicts()
    ]
    source = "the wild cluster bootstrap" if pooled["wild_p_value"].count() else "clustered standard errors"
    notes = [f"For an outcome in logs, −0.05 is about −5%. Intervals and p-values come from {source}."]
    if design := staggered_design(terms):
        notes.insert(0, f"Treatment is staggered, so the method is that of Callaway and Sant'Anna. {design}")
    header = ["Outcome", "Estimator", "Effect", "Std. error", "95% interval", "p", "Rows", *map(str.capitalize, truth)]
    return Table(header, rows, labels=2, notes=[*notes, *footnotes.notes()])


def _checks(pooled: pl.DataFrame, diagnostics: list[dict[str, Any]], staggered: bool) -> Table:
    # The wild test follows the F test in the table, and so replaces it here.
    pre_trend = {(d["outcome"], d["estimator"]): d["p_value"] for d in diagnostics if d["name"].startswith("pre_trend")}
    rows = [
        [
            row["outcome"],
            row["estimator"] or "",
            p_value(row["placebo_p_value"]),
            p_value(pre_trend.get((row["outcome"], row["estimator"]))),
            number(row["money_per_year"], 1),
            number(row["n_treated_firms"] if staggered else None),
        ]
        for row in pooled.to_dicts()
    ]
    rows = [row for row in rows if set(row[2:]) != {MISSING}]
    header = ["Outcome", "Estimator", "Placebo p", "Pre-trend p", "Money a year", "Treated firms"]
    note = (
        "A small pre-trend p-value speaks against the comparison. Money is what the treated gained or lost in a year, "
        "in the file's units."
    )
    return Table(header, rows, labels=2, notes=[note]).without_empty_columns()


def _differences(differences: list[dict[str, Any]]) -> Table:
    footnotes = Footnotes()
    rows = [
        [
            row["outcome"],
            f"{row['estimator']} less {row['baseline']}",
            MISSING
            if row["estimate"] is None
            else Cell(number(row["estimate"], 4), marks=footnotes.marks(row["note"]), verdict=row["verdict"]),
            interval(row["ci_low"], row["ci_high"], 4) or NO_FIT.get(row["status"], MISSING),
            number(row["n_obs"]),
        ]
        for row in differences
    ]
    return Table(
        ["Outcome", "Estimators", "Difference", "95% interval", "Common rows"], rows, 2, notes=footnotes.notes()
    )
