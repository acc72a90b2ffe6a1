"""The one result type: what an estimator found for one industry, as rows of the result tables."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from prodflow.estimation.findings import LONG_RUN, MOTION, worst

Record = dict[str, Any]

_SUMMARY = {"mean_log": float, "median": float, "sales_weighted": float, "cost_weighted": float, "n_obs": int}
_SUMMARY |= {"note": str, "std_error": float, "ci_low": float, "ci_high": float, "verdict": str}
KEYS = {"industry": str, "estimator": str}
COLUMNS: dict[str, dict[str, type]] = {
    "elasticities": {
        "input": str,
        **dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high"), float),
        "n_obs": int,
        "n_firms": int,
        "status": str,
        "interval": str,
        "note": str,
        "message": str,
        "verdict": str,
    },
    "coefficients": {
        "term": str,
        **dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high"), float),
        "verdict": str,
    },
    "solutions": {"solution": int, "objective": float, "root": bool, "admissible": bool, "chosen": bool},
    "diagnostics": {"name": str, "value": float, "p_value": float, "message": str},
    "markups": {"input": str, **_SUMMARY},
    "markups_by_year": {"input": str, "year": int, **_SUMMARY},
    "findings": dict.fromkeys(("code", "severity", "inputs", "message", "cure"), str),
}
FIRM_YEAR_COLUMNS = {"firm": str, "year": int, **KEYS, "productivity": float, "markup": float, "markup_input": str}
ERROR_COLUMNS = ("markup_common_error", "markup_influence")
"""Of stored firm-years, for the errors of aggregates: see `MarkupErrors.by_row`."""
IN_SAMPLE = "in_sample"
"""Of firm-years: 1 in the rows of the last stage, and 0 in the others."""
MOTION_TERMS = f"^({MOTION}|{LONG_RUN})"
"""Matches the coefficients that give the effects of `markov_controls` on productivity."""
WITH_SHOCK = "includes output shock"
ABOUT_SHOCK = (
    "The output shock is the part of output that firms cannot foresee. A markup that includes it is good for "
    "averages, but not for single firms."
)


@dataclass(frozen=True, repr=False)
class Estimate:
    """Prints as a table. Each property is a polars frame with the columns of the result file of that name."""

    industry: str
    estimator: str
    method: str
    status: str
    """`ok`, `warning`, `skipped` or `failed`."""
    message: str
    """The warnings, or the reason why there is no estimate."""
    records: dict[str, list[Record]]
    """The rows of each table in `COLUMNS`."""
    method_records: dict[str, list[Record]] = field(default_factory=dict)
    firm_years: pl.DataFrame = field(default_factory=pl.DataFrame(schema=FIRM_YEAR_COLUMNS).clone)
    simulated: bool = False
    fingerprint: str = ""
    """In a workflow, a hash of the rows, options, code and seed that made this result."""
    covariances: dict[str, dict[str, list[float | None]]] = field(default_factory=dict)
    """Of the `elasticities` and the `coefficients`: see `uncertainty.covariance`. Release 0.1 stored none."""

    @property
    def elasticities(self) -> pl.DataFrame:
        return stack([self], "elasticities")

    @property
    def coefficients(self) -> pl.DataFrame:
        return stack([self], "coefficients")

    @property
    def solutions(self) -> pl.DataFrame:
        return stack([self], "solutions")

    @property
    def diagnostics(self) -> pl.DataFrame:
        return stack([self], "diagnostics")

    @property
    def markups(self) -> pl.DataFrame:
        return stack([self], "markups")

    @property
    def markups_by_year(self) -> pl.DataFrame:
        return stack([self], "markups_by_year")

    @property
    def findings(self) -> pl.DataFrame:
        return stack([self], "findings")

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The tables that only this method makes."""
        return {name: stack_method_table([self], name) for name in self.method_records}

    def __repr__(self) -> str:
        rows = self.records["elasticities"]
        fitted, verdicts = self.status in ("ok", "warning"), [row["verdict"] for row in rows]
        state = worst(verdicts) if fitted and all(verdicts) else self.status  # Release 0.1 stored no verdicts.
        lines = [f"{self.estimator}, industry {self.industry}{' (simulated data)' * self.simulated}: {state}"]
        if fitted:
            width = max(len("input"), *(len(row["input"]) for row in rows))
            numbers = ("estimate", "std_error", "ci_low", "ci_high")
            lines[0] += f"; {rows[0]['n_obs']:,} rows of {rows[0]['n_firms']:,} firms"
            lines.append("input".ljust(width) + "".join(f"{name:>11}" for name in numbers))
            for row in rows:
                cells = "".join(f"{'-':>11}" if row[name] is None else f"{row[name]:11.4f}" for name in numbers)
                lines.append(f"{row['input']:<{width}}{cells}  {row['verdict'] or ''}".rstrip())
            for row in self.records["coefficients"]:
                if re.match(MOTION_TERMS, row["term"]) and row["estimate"] is not None:
                    error = "" if row["std_error"] is None else f" (standard error {row['std_error']:.4f})"
                    verdict = f", {row['verdict']}" if row.get("verdict") else ""
                    lines.append(f"effect on productivity, {row['term']}: {row['estimate']:.4f}{error}{verdict}")
            for row in self.records["markups"]:
                if row["mean_log"] is not None:
                    note = "; ".join(filter(None, [row["verdict"], row["note"]]))
                    lines.append(f"markup from {row['input']}: {_geometric_mean(row)}" + (f" ({note})" if note else ""))
            if any(WITH_SHOCK in (row["note"] or "") for row in self.records["markups"]):
                lines.append(ABOUT_SHOCK)
            lines += [f"{f['severity']}: {f['message']} {f['cure'] or ''}".rstrip() for f in self.records["findings"]]
        else:
            lines.append(self.message)
        about_data = [row["message"] for row in self.records["diagnostics"] if row["name"] == "data_warning"]
        return "\n".join([*lines, *about_data])


def _geometric_mean(markup: Record) -> str:
    mean, low, high = (markup[name] for name in ("mean_log", "ci_low", "ci_high"))
    interval = "" if low is None or high is None else f" [{math.exp(low):.3f}, {math.exp(min(high, 700)):.4g}]"
    return f"{math.exp(mean):.3f}{interval}"


def stack(estimates: Sequence[Estimate], table: str) -> pl.DataFrame:
    """One of the common tables, over many estimates. Columns beyond the fixed ones are a solution's elasticities."""
    rows = [_keyed(estimate, row) for estimate in estimates for row in estimate.records[table]]
    schema = {**KEYS, **COLUMNS[table]}
    schema |= {name: float for row in rows for name in row if name not in schema}
    return pl.DataFrame(rows, schema=schema)


def stack_method_table(estimates: Sequence[Estimate], table: str) -> pl.DataFrame:
    rows = [_keyed(estimate, row) for estimate in estimates for row in estimate.method_records.get(table, [])]
    return pl.DataFrame(rows, infer_schema_length=None, strict=False) if rows else pl.DataFrame(schema=KEYS)


def _keyed(estimate: Estimate, row: Record) -> Record:
    return {"industry": estimate.industry, "estimator": estimate.estimator, **row}
