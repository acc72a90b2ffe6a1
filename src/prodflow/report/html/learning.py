"""The effects of `markov_controls`, and of events in the law of motion, on productivity."""

import polars as pl

from prodflow.analysis.pooling import pooled
from prodflow.estimation.result import MOTION_TERMS
from prodflow.report.headlines import typed
from prodflow.report.html.analyses import MOST_ROWS, Tables
from prodflow.report.results import Results
from prodflow.report.tables import Cell, Table, interval, number

_MEANING = "Effects are on log productivity: `motion` is the direct effect, and `long_run` that of a lasting change."


def learning(results: Results, terms: list[str] | None = None) -> Tables | None:
    """Of these terms, by default of all. None if no fit has any."""
    table = typed(results, "coefficients").filter(pl.col("term").str.contains(MOTION_TERMS))
    table = table if terms is None else table.filter(pl.col("term").is_in(terms))
    if table.is_empty():
        return None
    if table["industry"].n_unique() == 1:
        return Tables("coefficients", _each(table, ["estimator"]), Table([], []), False)
    detailed = _each(table, ["industry", "estimator"]) if table.height <= MOST_ROWS else None
    return Tables("coefficients", _across(table), detailed, True)


def _each(table: pl.DataFrame, labels: list[str]) -> Table:
    rows: list[list[Cell | str]] = [
        [
            *(row[label] for label in (*labels, "term")),
            Cell(number(row["estimate"], 4), verdict=row["verdict"]),
            number(row["std_error"], 4),
            interval(row["ci_low"], row["ci_high"], 4),
        ]
        for row in table.to_dicts()
    ]
    header = [*map(str.capitalize, labels), "Term", "Effect", "Std. error", "95% interval"]
    return Table(header, rows, len(labels) + 1, notes=[_MEANING])


def _across(table: pl.DataFrame) -> Table:
    usable = pl.col("verdict").ne_missing("unusable") & pl.col("estimate").is_not_null()
    summary = table.group_by("estimator", "term", maintain_order=True).agg(
        median=pl.col("estimate").filter(usable).median(),
        overall=pooled(pl.col("verdict"), pl.col("estimate").is_not_null().cast(pl.Float64))["verdict"],
        usable=usable.sum(),
        passed=(pl.col("verdict") == "passed").sum(),
        above=(usable & (pl.col("ci_low") > 0)).sum(),
        below=(usable & (pl.col("ci_high") < 0)).sum(),
    )
    rows: list[list[Cell | str]] = [
        [label, term, Cell(number(median, 4), verdict=verdict), *map(number, counts)]
        for label, term, median, verdict, *counts in summary.rows()
    ]
    header = ["Estimator", "Term", "Median effect", "Industries", "Passed", "Above zero", "Below zero"]
    counted = "Unusable estimates are left out. The last two columns count the 95% intervals that exclude zero."
    return Table(header, rows, 2, notes=[_MEANING, counted])
