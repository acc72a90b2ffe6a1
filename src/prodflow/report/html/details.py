"""The report's later sections: each industry in full, the diagnostics, and the methods."""

import json
from collections import Counter
from dataclasses import dataclass
from typing import Any

import polars as pl

from prodflow.estimators.registry import get_method
from prodflow.report.html.findings import Row, side_by_side
from prodflow.report.html.tables import MISSING, Table, number, p_value
from prodflow.report.html.warnings import KINDS
from prodflow.report.results import Results

MOST_INDUSTRIES_WITH_DIAGNOSTICS = 64


@dataclass(frozen=True)
class Industry:
    name: str
    statuses: dict[str, int]
    elasticities: Table | None
    markups: Table | None
    fits: Table
    diagnostics: Table


def _grouped(table: pl.DataFrame) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in table.to_dicts():
        groups.setdefault(row["industry"], []).append(row)
    return groups


def _fits(results: Results) -> pl.DataFrame:
    table = results.table("elasticities")
    return table.unique(["industry", "estimator"], keep="first", maintain_order=True) if table.height else table


def _checks(results: Results) -> pl.DataFrame:
    table = results.table("diagnostics")
    return table.filter(~pl.col("name").is_in(KINDS)) if table.height else table


def _value(value: float | None) -> str:
    return number(int(value) if value is not None and float(value).is_integer() else value)


def industries(results: Results, elasticities: pl.DataFrame, markups: pl.DataFrame) -> list[Industry]:
    fits, by_topic = _grouped(_fits(results)), [_grouped(elasticities), _grouped(markups)]
    checks = _grouped(_checks(results)) if len(fits) <= MOST_INDUSTRIES_WITH_DIAGNOSTICS else {}
    sections = []
    for name, own in fits.items():
        labels = [row["estimator"] for row in own]
        absent = {row["estimator"]: row["status"] for row in own if row["status"] not in ("ok", "warning")}
        first, second = (side_by_side(rows[name], labels, absent) if name in rows else None for rows in by_topic)
        statuses = [
            [row["estimator"], row["status"], number(row["n_obs"]), number(row["n_firms"]), row["message"] or ""]
            for row in own
        ]
        diagnostics = [
            [row["estimator"], row["name"], _value(row["value"]), p_value(row["p_value"]), row["message"] or ""]
            for row in checks.get(name, [])
        ]
        sections.append(
            Industry(
                name,
                dict(Counter(row["status"] for row in own)),
                first,
                second,
                Table(["Estimator", "Status", "Rows", "Firms", "Why"], statuses, 2, True).without_empty_columns(),
                Table(["Estimator", "Diagnostic", "Value", "p", "Meaning"], diagnostics, 2, True),
            )
        )
    return sections


def status_counts(results: Results) -> Table:
    counts = Counter((row["estimator"], row["status"]) for row in _fits(results).to_dicts())
    statuses = list(dict.fromkeys(["ok", "warning", "skipped", "failed", *(status for _, status in counts)]))
    rows = [[label, *(number(counts[label, status] or None) for status in statuses)] for label in results.methods]
    return Table(["Estimator", *map(str.capitalize, statuses)], rows)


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
        rejected=(pl.col("p_value") < 0.05).sum(),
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
        header = ["Diagnostic", "Industries", "Value", "p below 0.05", "Meaning, as in the first industry"]
        tables[own["estimator"][0]] = Table(header, rows, prose=True).without_empty_columns()
    return tables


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
