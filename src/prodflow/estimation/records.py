"""From a method's `Fit` to the rows of the result tables, with what each number means beside it."""

import math
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import starmap
from operator import eq
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array, Mask, only
from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimation.findings import SCALE, Finding, no_estimate, verdict_on
from prodflow.estimation.market_power.markup_errors import MarkupErrors
from prodflow.estimation.market_power.markups import (
    Markup,
    fitted_markups,
    markup_note,
    markup_verdict,
    summaries,
)
from prodflow.estimation.result import COLUMNS, ERROR_COLUMNS, IN_SAMPLE, KEYS, Estimate, Record
from prodflow.estimation.uncertainty import sensitivity
from prodflow.estimation.uncertainty.alternatives import coefficient_reach
from prodflow.estimation.uncertainty.covariance import covariances
from prodflow.numerics.inference import t_critical

_TAKEN = ("input", "note", "verdict", "common_error", "influence")
"""An input with such a name cannot have a column `markup_<name>`."""
_PLAIN_TYPES = {float, int, bool, str, type(None)}
Column = Array | str | None
"""Of the firm-years: a number for each row of the panel, or one text for all."""


def estimate_without_fit(panel: Panel, method: str, label: str, reason: NoEstimate) -> Estimate:
    records: dict[str, list[Record]] = {table: [] for table in COLUMNS}
    blank = dict.fromkeys(COLUMNS["elasticities"]) | {"status": reason.status, "message": str(reason)}
    records["elasticities"] = [blank | {"input": name, "verdict": "unusable"} for name in panel.spec.inputs]
    records["diagnostics"] = [_diagnostic_record(Diagnostic(reason.status, message=str(reason)))]
    records["findings"] = _plain([_finding_record(no_estimate(reason), panel)])
    return Estimate(
        _industry(panel), label, method, reason.status, str(reason), records, simulated=panel.spec.simulated
    )


def estimate_from_fit(panel: Panel, method: str, label: str, fit: Fit, markdowns: Mapping[str, Column]) -> Estimate:
    status, message = "warning" if fit.doubts else "ok", " ".join(fit.doubts)
    markups = fitted_markups(panel, fit)
    overall, by_year = markup_records(panel, fit, markups)
    records = {
        "elasticities": [row | {"status": status, "message": message or None} for row in _elasticity_records(fit)],
        "coefficients": _coefficient_records(fit),
        "solutions": _solution_records(fit),
        "diagnostics": [_diagnostic_record(diagnostic) for diagnostic in _diagnostics(fit, bool(markups))],
        "markups": overall,
        "markups_by_year": by_year,
        "findings": [_finding_record(finding, panel) for finding in fit.findings],
    }
    records = {table: _plain(rows) for table, rows in records.items()}
    if stored := sensitivity.record(fit):
        records[sensitivity.RECORD] = [stored]
    return Estimate(
        industry=_industry(panel),
        estimator=label,
        method=method,
        status=status,
        message=message,
        records=records,
        method_records={name: _plain(table.to_dicts()) for name, table in fit.tables.items()},
        firm_years=_firm_years(panel, _columns(label, fit, markups), fit.sample.mask, markdowns),
        simulated=panel.spec.simulated,
        covariances=covariances(fit),
    )


def _industry(panel: Panel) -> str:
    return str(panel.frame["industry"][0])


def _plain(rows: list[Record]) -> list[Record]:
    """Python's own types, and None for NaN and for empty text."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return None if value != value or value == "" else value

    def is_plain(values: Collection[Any]) -> bool:
        return _PLAIN_TYPES.issuperset(map(type, values)) and "" not in values and all(map(eq, values, values))

    return [row if is_plain(row.values()) else {name: plain(value) for name, value in row.items()} for row in rows]


def _elasticity_records(fit: Fit) -> list[Record]:
    n_obs, n_firms = fit.sample.n_obs, fit.sample.n_firms
    critical, intervals, weak = fit.sample.critical_value, fit.errors.intervals, fit.open_inputs()
    rows = []
    for name, estimate in fit.mean_elasticities().items():
        error = fit.errors.elasticities.get(name, math.nan)
        low, high = intervals.get(name, (estimate - critical * error, estimate + critical * error))
        interval = "wald" if name not in intervals else "bounds" if math.isnan(estimate) else fit.errors.interval_kind
        note = "not identified" if math.isnan(estimate) else "not identified, or weakly" if name in weak else None
        rows.append(
            {"input": name, "estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high}
            | {"n_obs": n_obs, "n_firms": n_firms, "interval": None if math.isnan(low) else interval, "note": note}
            | {"verdict": verdict_on(fit.findings, [name])}
        )
    return rows


def _coefficient_records(fit: Fit) -> list[Record]:
    critical, means, rows = fit.sample.critical_value, fit.mean_elasticities(), []
    spec = fit.sample.panel.spec
    widened = coefficient_reach(fit, {SCALE: spec.inputs, "short_run_scale": spec.flexible})
    on_all, named = verdict_on(fit.findings, means), {name for finding in fit.findings for name in finding.inputs}
    for term, estimate in fit.coefficients.items():
        error = fit.errors.coefficients.get(term, math.nan)
        margin = error * (t_critical(fit.errors.df[term]) if term in fit.errors.df else critical)
        below, above = widened[term].tolist() if term in widened else (0.0, 0.0)
        low, high = estimate - margin - below, estimate + margin + above
        # A coefficient that is an elasticity has its interval and its verdict. Any other rests on them all.
        is_elasticity = math.isclose(estimate, means.get(term, math.nan), abs_tol=1e-9)
        low, high = fit.errors.intervals.get(term, (low, high)) if is_elasticity else (low, high)
        if term == SCALE and fit.errors.vertices is not None:
            low, high = fit.interval_of_sum(list(means))
        verdict = on_all
        if is_elasticity or term in named:
            verdict = verdict_on(fit.findings, [term] if is_elasticity else [term, *means])
        rows.append(
            {"term": term, "estimate": estimate, "std_error": error, "ci_low": low, "ci_high": high, "verdict": verdict}
        )
    return rows


def _finding_record(finding: Finding, panel: Panel) -> Record:
    return vars(finding) | {"inputs": ", ".join(finding.inputs or panel.spec.inputs)}


def _diagnostic_record(diagnostic: Diagnostic) -> Record:
    return {name: getattr(diagnostic, name) for name in COLUMNS["diagnostics"]}


def _solution_records(fit: Fit) -> list[Record]:
    reserved = KEYS | COLUMNS["solutions"]
    return [
        {"solution": number, "objective": s.objective, "root": s.root, "admissible": s.admissible, "chosen": s.chosen}
        | {f"elasticity_{name}" if name in reserved else name: value for name, value in s.elasticities.items()}
        for number, s in enumerate(fit.search.solutions, start=1)
    ]


def _diagnostics(fit: Fit, has_markups: bool) -> list[Diagnostic]:
    out = [Diagnostic("warning", message=warning) for warning in fit.doubts]
    out += [Diagnostic("rows_dropped", count, message=reason) for reason, count in fit.sample.dropped.items()]
    if not has_markups:
        needs = "`revenue` with `wage_bill` or `materials_cost`, or `materials_share`"
        out.append(Diagnostic("no_markups", message=f"markups need a flexible input's share of revenue: {needs}"))
    return out + fit.diagnostics


def markup_records(panel: Panel, fit: Fit, markups: dict[str, Markup]) -> tuple[list[Record], list[Record]]:
    """The rows of `markups` and `markups_by_year`. Only the mean of logs leaves out markups that are not positive."""
    if not markups:
        return [], []
    errors = MarkupErrors(fit, markups)
    mean_logs, std_errors = errors.mean_logs()
    lows, highs = errors.intervals(mean_logs, std_errors)
    figures = {"mean_log": mean_logs, **summaries(panel, markups.values())}
    figures |= {"std_error": std_errors, "ci_low": lows, "ci_high": highs}
    overall, by_year, years, names = [], [], panel.years.labels.tolist(), ("input", *figures, "note", "verdict")
    for (label, markup), *columns in zip(markups.items(), *(own.tolist() for own in figures.values()), strict=True):
        note, verdict = markup_note(panel.spec, fit, label, markup) or None, markup_verdict(fit, label, markup)
        rows = [dict(zip(names, (label, *row, note, verdict), strict=True)) for row in zip(*columns, strict=True)]
        overall.append(rows[0])
        by_year += [{"year": year, **row} for year, row in zip(years, rows[1:], strict=True) if row["n_obs"]]
    return overall, by_year


def _columns(label: str, fit: Fit, markups: dict[str, Markup]) -> dict[str, Column]:
    panel, missing = fit.sample.panel, np.full(len(fit.productivity), np.nan)
    columns: dict[str, Column] = {
        "estimator": label,
        "productivity": fit.productivity,
        "markup": missing,
        "markup_input": None,
        **{f"elasticity_{name}": elasticity for name, elasticity in fit.elasticities.items()},
        **{f"markup_{name}": markup.level for name, markup in markups.items() if name not in _TAKEN},
        "shock": missing if fit.shock is None else fit.shock,
        **fit.row_values,
        **dict.fromkeys(ERROR_COLUMNS, missing),
        "markup_note": None,
        "verdict": verdict_on(fit.findings, fit.elasticities),
        "markup_verdict": None,
    }
    if markups:
        name, markup = next(iter(markups.items()))
        columns |= zip(ERROR_COLUMNS, (own[0] for own in MarkupErrors(fit, {name: markup}).by_row()), strict=True)
        columns |= {"markup": markup.level, "markup_input": name, "markup_verdict": markup_verdict(fit, name, markup)}
        columns["markup_note"] = markup_note(panel.spec, fit, name, markup) or None
    return columns


@lru_cache(maxsize=128)
def _text(name: str, value: str | None) -> pl.Series:
    return pl.Series(name, [value], pl.String)


def _firm_years(panel: Panel, first: Mapping[str, Column], in_sample: Mask, last: Mapping[str, Column]) -> pl.DataFrame:
    """In the order of the panel's frame."""
    frame, order = panel.frame, np.empty(len(panel), dtype=np.intp)
    order[panel.rows] = np.arange(len(panel))

    def series(name: str, values: Column) -> pl.Series:
        if values is None or isinstance(values, str):
            return _text(name, values).new_from_index(0, len(panel))
        values = only(np.isfinite(values), values, np.nan).astype(np.float64, copy=False)
        return pl.Series(name, values[order], nan_to_null=True)

    keys = [frame["firm"], frame["year"].cast(pl.Int64), frame["industry"]]
    used = pl.Series(IN_SAMPLE, in_sample[order].astype(np.int8))
    columns = [*keys, *starmap(series, first.items()), used, *starmap(series, last.items())]
    # A method's `row_values` may repeat a name, and the later column then stands.
    return pl.DataFrame(list({column.name: column for column in columns}.values()))
