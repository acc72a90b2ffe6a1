"""The report's later sections: each industry in full, the diagnostics, and the methods."""

import json
from dataclasses import dataclass
from typing import Any

import polars as pl

from prodflow.analysis.registry import DECLARED
from prodflow.estimation.thresholds import LEVEL
from prodflow.estimators.registry import get_method
from prodflow.files import read_first_rows
from prodflow.report.answer import Answer
from prodflow.report.estimates import FEW_INDUSTRIES
from prodflow.report.html.estimates import Row, side_by_side
from prodflow.report.marks import NO_FIT
from prodflow.report.results import Results
from prodflow.report.tables import MISSING, Table, number, p_value
from prodflow.report.verdicts import FIT, tally

FIRST_ROWS = 8
MOST_INDUSTRIES_WITH_FINDINGS = 64
"""Up to this many show each fit's main doubt in full. The rest is left to the tables."""


@dataclass(frozen=True)
class IndustrySection:
    name: str
    states: dict[str, int]
    elasticities: Table | None
    markups: Table | None
    fits: Table
    findings: Table
    diagnostics: Table


def _grouped(table: pl.DataFrame) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in table.to_dicts():
        groups.setdefault(row["industry"], []).append(row)
    return groups


def _checks(results: Results) -> pl.DataFrame:
    table = results.table("diagnostics")
    return table.filter(~pl.col("name").is_in(["warning", *NO_FIT])) if table.height else table


def _value(value: float | None) -> str:
    return number(int(value) if value is not None and float(value).is_integer() else value)


def industries(answer: Answer) -> list[IndustrySection]:
    reasons = answer.doubts.group_by(FIT).agg(why=(pl.col("title") + ".").unique(maintain_order=True).str.join(" "))
    fits = _grouped(answer.fits.join(reasons, on=FIT, how="left", maintain_order="left"))
    by_topic = [_grouped(answer.elasticities), _grouped(answer.markups)]
    found, checks = {}, {}
    if len(fits) <= FEW_INDUSTRIES:
        found, checks = _grouped(answer.findings), _grouped(_checks(answer.results))
    elif len(fits) <= MOST_INDUSTRIES_WITH_FINDINGS:
        gravest = answer.doubts.sort(pl.col("kind") != "assumption", maintain_order=True)
        found = _grouped(gravest.unique(FIT, keep="first", maintain_order=True))
    sections = []
    for name, own in fits.items():
        labels = [row["estimator"] for row in own]
        absent = {row["estimator"]: row["state"] for row in own if row["state"] in NO_FIT.values()}
        first, second = (side_by_side(rows[name], labels, absent) if name in rows else None for rows in by_topic)
        why = {row["estimator"]: row["message"] if row["estimator"] in absent else row["why"] for row in own}
        states = [
            [row["estimator"], row["state"], number(row["n_obs"]), number(row["n_firms"]), why[row["estimator"]] or ""]
            for row in own
        ]
        findings = [
            [row["estimator"], row["severity"], row["inputs"] or "", f"{row['message']} {row['cure'] or ''}"]
            for row in found.get(name, [])
            if row["estimator"] not in absent
        ]
        diagnostics = [
            [row["estimator"], row["name"], _value(row["value"]), p_value(row["p_value"]), row["message"] or ""]
            for row in checks.get(name, [])
        ]
        sections.append(
            IndustrySection(
                name,
                tally(row["state"] for row in own),
                first,
                second,
                Table(["Estimator", "Verdict", "Rows", "Firms", "Why"], states, 2, True).without_empty_columns(),
                Table(["Estimator", "Severity", "Concerns", "Finding"], findings, 3, True),
                Table(["Estimator", "Diagnostic", "Value", "p", "Meaning"], diagnostics, 2, True),
            )
        )
    return sections


def diagnostics_by_estimator(results: Results) -> dict[str, Table]:
    """Each diagnostic over all industries. Dropped rows are added up, by their reason."""
    checks = _checks(results)
    if checks.is_empty():
        return {}
    is_drop, value = pl.col("name") == "rows_dropped", pl.col("value").cast(pl.Float64)
    summary = checks.group_by("estimator", "name", reason=pl.when(is_drop).then("message"), maintain_order=True).agg(
        n=pl.col("industry").n_unique(),
        value=pl.when(is_drop.first()).then(value.sum()).otherwise(value.median()),
        tested=pl.col("p_value").count(),
        rejected=(pl.col("p_value") < LEVEL).sum(),
        message=pl.col("message").drop_nulls().first(),
    )
    tables = {}
    for own in summary.partition_by("estimator"):
        rows = [
            [
                row["name"],
                number(row["n"]),
                _value(row["value"]),
                f"{row['rejected']:,} of {row['tested']:,}" if row["tested"] else MISSING,
                row["message"] or "",
            ]
            for row in own.to_dicts()
        ]
        header = ["Diagnostic", "Industries", "Value", f"p below {LEVEL}", "Meaning, as in the first industry"]
        tables[own["estimator"][0]] = Table(header, rows, prose=True).without_empty_columns()
    return tables


def tables(results: Results) -> dict[str, Table]:
    """The first rows of every analysis's table, under its name and what it holds."""
    return {
        f"{name}.csv. {DECLARED[name].about}": Table.from_frame(first.drop("note", "message", "cure", strict=False))
        for name in DECLARED
        if (path := results.folder / "tables" / f"{name}.csv").exists()
        for first in [read_first_rows(path, lambda number, row: number < FIRST_ROWS)]
    }


def methods(results: Results) -> list[dict[str, Any]]:
    return [
        {
            "label": row["estimator"],
            "title": row["title"],
            "assumptions": get_method(row["method"]).assumptions,
            "options": {name: json.dumps(v, ensure_ascii=False) for name, v in json.loads(row["options"]).items()},
            "folder": f"tables/methods/{row['method']}/",
            "tables": sorted(path.name for path in results.folder.glob(f"tables/methods/{row['method']}/*.csv")),
        }
        for row in results.table("estimators").to_dicts()
    ]
