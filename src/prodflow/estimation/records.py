"""From a method's `Fit` to the rows of the result tables, with what each number means beside it."""

import math

import numpy as np
import polars as pl

from prodflow.arrays import Array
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
    summarize_groups,
)
from prodflow.estimation.result import COLUMNS, ERROR_COLUMNS, FIRM_YEAR_COLUMNS, IN_SAMPLE, KEYS, Estimate, Record
from prodflow.estimation.uncertainty.alternatives import coefficient_reach
from prodflow.estimation.uncertainty.covariance import covariances
from prodflow.numerics.inference import t_critical

_TAKEN = ("input", "note", "verdict", "common_error", "influence")
"""An input with such a name cannot have a column `markup_<name>`."""


def estimate_without_fit(panel: Panel, method: str, label: str, reason: NoEstimate) -> Estimate:
    records: dict[str, list[Record]] = {table: [] for table in COLUMNS}
    blank = dict.fromkeys(COLUMNS["elasticities"]) | {"status": reason.status, "message": str(reason)}
    records["elasticities"] = [blank | {"input": name, "verdict": "unusable"} for name in panel.spec.inputs]
    records["diagnostics"] = [_diagnostic_record(Diagnostic(reason.status, message=str(reason)))]
    records["findings"] = _plain([_finding_record(no_estimate(reason), panel)])
    return Estimate(
        _industry(panel), label, method, reason.status, str(reason), records, simulated=panel.spec.simulated
    )


def estimate_from_fit(panel: Panel, method: str, label: str, fit: Fit) -> Estimate:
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
        covariances=covariances(fit),
    )


def _industry(panel: Panel) -> str:
    return str(panel.frame["industry"][0])


def _plain(rows: list[Record]) -> list[Record]:
    """Python's own types, and None for NaN and for empty text."""

    plain = []
    for row in rows:
        own = {name: value.item() if isinstance(value, np.generic) else value for name, value in row.items()}
        plain.append({name: None if value != value or value == "" else value for name, value in own.items()})
    return plain


def _elasticity_records(fit: Fit) -> list[Record]:
    n_obs, n_firms = fit.sample.n_obs, fit.sample.n_firms
    critical = fit.sample.critical_value
    rows = []
    for name, estimate in fit.mean_elasticities().items():
        error = fit.errors.elasticities.get(name, math.nan)
        low, high = fit.errors.intervals.get(name, (estimate - critical * error, estimate + critical * error))
        interval = (
            "wald"
            if name not in fit.errors.intervals
            else "bounds"
            if math.isnan(estimate)
            else fit.errors.interval_kind
        )
        note = "not identified" if math.isnan(estimate) else "not identified, or weakly" * (name in fit.open_inputs())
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
    for term, estimate in fit.coefficients.items():
        error = fit.errors.coefficients.get(term, math.nan)
        margin = error * (t_critical(fit.errors.df[term]) if term in fit.errors.df else critical)
        below, above = widened.get(term, (0.0, 0.0))
        low, high = estimate - margin - below, estimate + margin + above
        # A coefficient that is an elasticity has its interval and its verdict. Any other rests on them all.
        is_elasticity = math.isclose(estimate, means.get(term, math.nan), abs_tol=1e-9)
        low, high = fit.errors.intervals.get(term, (low, high)) if is_elasticity else (low, high)
        if term == SCALE and fit.errors.vertices is not None:
            low, high = fit.interval_of_sum(list(means))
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
    years, year = np.unique(panel.year, return_inverse=True)
    critical, sales = fit.sample.critical_value, np.exp(panel[panel.spec.sales])
    overall, by_year = [], []
    for label, markup in markups.items():
        errors = MarkupErrors(fit, label, markup)
        words = {"note": markup_note(panel.spec, fit, label, markup), "verdict": markup_verdict(fit, label, markup)}
        summaries = summarize_groups(markup, sales, year, len(years))
        std_errors = errors.of_mean_logs(year, len(years))
        for when, summary, error in zip([None, *years.tolist()], summaries, std_errors.tolist(), strict=True):
            low, high = errors.interval(summary["mean_log"], error, critical)
            row = {"input": label, **summary, "std_error": error, "ci_low": low, "ci_high": high, **words}
            if when is None:
                overall.append(row)
            elif summary["n_obs"]:
                by_year.append({"year": when, **row})
    return overall, by_year


def _firm_years(panel: Panel, label: str, fit: Fit, markups: dict[str, Markup]) -> pl.DataFrame:
    missing = np.full(len(panel), np.nan)
    text: dict[str, str | None] = dict.fromkeys(
        ("estimator", "markup_input", "markup_note", "verdict", "markup_verdict")
    )
    text |= {"estimator": label, "verdict": verdict_on(fit.findings, fit.elasticities)}
    level, errors = missing, (missing, missing)
    if markups:
        name, markup = next(iter(markups.items()))
        years, year = np.unique(panel.year, return_inverse=True)
        level, errors = (
            markup.level,
            MarkupErrors(fit, name, markup).by_row(np.exp(panel[panel.spec.sales]), year, len(years)),
        )
        text |= {"markup_input": name, "markup_note": markup_note(panel.spec, fit, name, markup) or None}
        text["markup_verdict"] = markup_verdict(fit, name, markup)
    values: dict[str, Array] = {
        "productivity": fit.productivity,
        "markup": level,
        **{f"elasticity_{name}": elasticity for name, elasticity in fit.elasticities.items()},
        **{f"markup_{name}": markup.level for name, markup in markups.items() if name not in _TAKEN},
        "shock": missing if fit.shock is None else fit.shock,
        **fit.row_values,
        **dict(zip(ERROR_COLUMNS, errors, strict=True)),
    }
    order = np.argsort(panel.rows)
    numbers = [
        pl.Series(name, np.where(np.isfinite(v), v, np.nan)[order], nan_to_null=True) for name, v in values.items()
    ]
    words = [pl.Series(name, [value], pl.String).new_from_index(0, len(panel)) for name, value in text.items()]
    frame = panel.frame
    columns = {s.name: s for s in (frame["firm"], frame["year"].cast(pl.Int64), frame["industry"], *numbers, *words)}
    columns[IN_SAMPLE] = pl.Series(IN_SAMPLE, fit.sample.mask[order]).cast(pl.Int8)
    return pl.DataFrame([columns[name] for name in FIRM_YEAR_COLUMNS | columns])
