"""From a method's `Fit` to the rows of the result tables, with what each number means beside it."""

import math
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.markups import Markup, fitted_markups, markup_note, summarize
from prodflow.estimators.result import COLUMNS, FIRM_YEAR_COLUMNS, KEYS, Estimate, Record
from prodflow.numerics.inference import t_critical


def estimate_without_fit(panel: Panel, method: str, label: str, reason: NoEstimate) -> Estimate:
    records: dict[str, list[Record]] = {table: [] for table in COLUMNS}
    blank = dict.fromkeys(COLUMNS["elasticities"]) | {"status": reason.status, "message": str(reason)}
    records["elasticities"] = [blank | {"input": name} for name in panel.spec.inputs]
    records["diagnostics"] = [vars(Diagnostic(reason.status, message=str(reason)))]
    return Estimate(
        _industry(panel), label, method, reason.status, str(reason), records, simulated=panel.spec.simulated
    )


def estimate_from_fit(panel: Panel, method: str, label: str, fit: Fit) -> Estimate:
    status, message = "warning" if fit.warnings else "ok", " ".join(fit.warnings)
    markups = fitted_markups(panel, fit)
    overall, by_year = _markup_records(panel, fit, markups)
    records = {
        "elasticities": [row | {"status": status, "message": message or None} for row in _elasticity_records(fit)],
        "coefficients": [
            {"term": term, "estimate": value, "std_error": fit.coefficient_errors.get(term)}
            for term, value in fit.coefficients.items()
        ],
        "solutions": _solution_records(fit),
        "diagnostics": [vars(diagnostic) for diagnostic in _diagnostics(fit, bool(markups))],
        "markups": overall,
        "markups_by_year": by_year,
    }
    return Estimate(
        industry=_industry(panel),
        estimator=label,
        method=method,
        status=status,
        message=message,
        records={table: _plain(rows) for table, rows in records.items()},
        method_records={name: _plain(table.to_dicts()) for name, table in fit.tables.items()},
        firm_years=_firm_years(panel, label, fit, markups),
        simulated=panel.spec.simulated,
    )


def _industry(panel: Panel) -> str:
    return str(panel.frame["industry"][0])


def _plain(rows: list[Record]) -> list[Record]:
    """Python's own types, and None for NaN and for empty text."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value

    return [{name: plain(value) for name, value in row.items()} for row in rows]


def _elasticity_records(fit: Fit) -> list[Record]:
    n_obs, n_firms = fit.sample.n_obs, fit.sample.n_firms
    critical = t_critical(max(n_firms - 1, 1))
    rows = []
    for name, estimate in fit.mean_elasticities().items():
        error = fit.std_errors.get(name, math.nan)
        low, high = fit.intervals.get(name, (estimate - critical * error, estimate + critical * error))
        interval = "wald" if name not in fit.intervals else "bounds" if math.isnan(estimate) else fit.interval_kind
        note = "not identified" if math.isnan(estimate) else "not identified, or weakly" * (name in fit.unidentified)
        rows.append(
            {"input": name, "estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high}
            | {"n_obs": n_obs, "n_firms": n_firms, "interval": None if math.isnan(low) else interval, "note": note}
        )
    return rows


def _solution_records(fit: Fit) -> list[Record]:
    reserved = KEYS | COLUMNS["solutions"]
    return [
        {"solution": number, "objective": s.objective, "root": s.root, "admissible": s.admissible, "chosen": s.chosen}
        | {f"elasticity_{name}" if name in reserved else name: value for name, value in s.elasticities.items()}
        for number, s in enumerate(fit.solutions, start=1)
    ]


def _diagnostics(fit: Fit, has_markups: bool) -> list[Diagnostic]:
    out = [Diagnostic("warning", message=warning) for warning in fit.warnings]
    out += [Diagnostic("rows_dropped", count, message=reason) for reason, count in fit.sample.dropped.items()]
    if not has_markups:
        needs = "`revenue` with `wage_bill` or `materials_cost`, or `materials_share`"
        out.append(Diagnostic("no_markups", message=f"markups need a flexible input's share of revenue: {needs}"))
    return out + fit.diagnostics


def _markup_records(panel: Panel, fit: Fit, markups: dict[str, Markup]) -> tuple[list[Record], list[Record]]:
    sales = panel["revenue" if "revenue" in panel.spec.columns else "output"]
    years = {int(year): np.flatnonzero(panel.year == year) for year in np.unique(panel.year)}
    overall, by_year = [], []
    for label, markup in markups.items():
        note = markup_note(panel.spec, fit, label, markup)
        columns = markup.level, markup.share, sales
        overall.append({"input": label, **summarize(*columns), "note": note})
        for year, rows in years.items():
            summary = summarize(*(values[rows] for values in columns))
            if summary["n_obs"]:
                by_year.append({"input": label, "year": year, **summary, "note": note})
    return overall, by_year


def _firm_years(panel: Panel, label: str, fit: Fit, markups: dict[str, Markup]) -> pl.DataFrame:
    preferred = next(iter(markups), None)
    missing = np.full(len(panel), np.nan)
    values: dict[str, Array] = {
        "productivity": fit.productivity,
        "markup": markups[preferred].level if preferred else missing,
        **{f"elasticity_{name}": elasticity for name, elasticity in fit.elasticities.items()},
        **{f"markup_{name}": markup.level for name, markup in markups.items() if name != "input"},
        "shock": missing if fit.shock is None else fit.shock,
        **fit.row_values,
    }
    order = np.argsort(panel.rows)
    numbers = [
        pl.Series(name, np.where(np.isfinite(v), v, np.nan)[order], nan_to_null=True) for name, v in values.items()
    ]
    note = markup_note(panel.spec, fit, preferred, markups[preferred]) if preferred else None
    text = {"estimator": label, "markup_input": preferred, "markup_note": note or None}
    keys = panel.frame.select("firm", pl.col("year").cast(pl.Int64), "industry")
    frame = keys.hstack(numbers).with_columns(pl.lit(value, pl.String).alias(name) for name, value in text.items())
    return frame.select(*FIRM_YEAR_COLUMNS, pl.exclude(*FIRM_YEAR_COLUMNS))
