"""The tables that hold the rows of every fit, as the estimators gave them and their review left them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import polars as pl
from pydantic_core import from_json, to_json

from prodflow.analysis.declaration import FIT, Analysis, Declaration, Firms
from prodflow.analysis.parts import Found, Parts, Rows
from prodflow.data.parsing.labels import natural_order
from prodflow.estimation.findings import VERDICTS
from prodflow.estimation.result import COLUMNS, IN_SAMPLE, KEYS, Estimate
from prodflow.files import safe_name

METHODS, SOLUTIONS = "methods/", "solutions"
OF_FIT = Firms(FIT, like="elasticities")
_UNWEIGHTED = ("mean_log", "median", "true_mean_log", "std_error", "ci_low", "ci_high")
_OF_MARKUP = Firms(FIT, ("markup_{input}", "log markup_{input}"), weighted=True, unweighted=_UNWEIGHTED)


def _measure(estimates: Iterable[Estimate], found: Found) -> None:
    for estimate in estimates:
        keys = {"industry": estimate.industry, "estimator": estimate.estimator}
        for name in (name for name in COLUMNS if name != SOLUTIONS):
            found[name].extend(keys, estimate.records.get(name, []), COLUMNS[name])
        verdicts = {row["verdict"] for row in estimate.records.get("elasticities", [])}
        worst = next((verdict for verdict in reversed(VERDICTS) if verdict in verdicts), None)
        own = {f"{METHODS}{estimate.method}/{safe_name(name)}": rows for name, rows in estimate.method_records.items()}
        # These have no fixed columns. As text, one industry's rows are stored alike whatever the others have.
        for name, records in (own | {SOLUTIONS: estimate.records.get(SOLUTIONS, [])}).items():
            found[name].extend(keys | {"fit_verdict": worst}, [{"rows": to_json(records).decode()}])


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """Columns beyond the declared ones are a solution's elasticities, or those of a method's own table."""
    tables = {name: _unpacked(parts[name]) for name in parts.names if name.startswith(METHODS)}
    for name in COLUMNS:
        rows = _unpacked(parts[name]).drop("fit_verdict") if name == SOLUTIONS else parts[name]
        kinds = KEYS | COLUMNS[name]
        kinds |= {column: float for column in rows.columns if column not in kinds}
        tables[name] = pl.concat([pl.DataFrame(schema=kinds), rows], how="diagonal_relaxed").cast(kinds)  # type: ignore[arg-type]
    return tables


def _unpacked(fits: pl.DataFrame) -> pl.DataFrame:
    found, keys = Rows(), [*KEYS, "fit_verdict"]
    for fit in fits.iter_rows(named=True):
        found.extend({key: fit[key] for key in keys}, from_json(fit["rows"]))
    rows = pl.concat([pl.DataFrame(schema=dict.fromkeys(keys, str)), found.frame()], how="diagonal_relaxed")
    return rows.drop("fit_verdict").hstack([rows["fit_verdict"]])


def fit_tables(estimates: Iterable[Estimate]) -> dict[str, pl.DataFrame]:
    """These tables alone, which need no panel."""
    found: Found = defaultdict(Rows)
    _measure(sorted(estimates, key=lambda estimate: natural_order(estimate.industry)), found)
    return pool(Parts([{name: rows.frame() for name, rows in found.items()}]))


def _table(name: str, keys: str, about: str, firms: Firms = OF_FIT, unique: bool = True) -> dict[str, Declaration]:
    return {name: Declaration((*FIT, *keys.split()), firms, KEYS | COLUMNS[name], unique, about=about)}


ANALYSIS = Analysis(
    _table(
        "elasticities",
        "input",
        "Mean output elasticities, with errors, intervals and verdicts.",
        Firms(FIT, IN_SAMPLE, ("n_firms",), summed=False),
    )
    | _table("coefficients", "term", "Every estimated parameter, and returns to scale.")
    | _table("solutions", "solution", "Each solution that the search found, and which was chosen.")
    | _table("diagnostics", "name", "Test statistics, and the rows that each fit dropped.", unique=False)
    | _table("findings", "code", "Each doubt or note about a fit, with its severity and cure.", unique=False)
    | _table("markups", "input", "Markups by their input. The error and interval are of `mean_log`.", _OF_MARKUP)
    | _table("markups_by_year", "input year", "As `markups`, for each year.", replace(_OF_MARKUP, by=(*FIT, "year"))),
    lambda industry, found: _measure(industry.estimates, found),
    pool,
    as_they_are=True,
)
