"""Estimators side by side, as csv, Markdown and LaTeX."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.estimation.findings import SCALE
from prodflow.files import write_csv, write_text
from prodflow.report.estimates import returns_to_scale, with_verdicts
from prodflow.report.marks import LEGEND, MARKS, NO_FIT, Footnotes
from prodflow.report.schemas import labelled
from prodflow.report.tables import Table
from prodflow.report.typeset import cell, latex, markdown

Row = dict[str, Any]
_OF_ELASTICITIES = {"estimate": "", "std_error": "_se", "status": "_status", "note": "_note", "verdict": "_verdict"}
_OF_ELASTICITIES |= {SCALE: f"_{SCALE}", "scale_error": f"_{SCALE}_se"}
_OF_MARKUPS = {"median": "", "mean_log": "_mean_log", "note": "_note", "std_error": "_mean_log_se"}
_OF_MARKUPS |= {"verdict": "_verdict"}
_MARKS = f"{LEGEND} findings.csv gives the reasons."


def write_comparisons(
    elasticities: pl.DataFrame,
    markups: pl.DataFrame,
    folder: Path,
    name: str,
    simulated: bool,
    coefficients: pl.DataFrame | None = None,
) -> None:
    for topic, (wide, table) in comparisons(elasticities, markups, name, simulated, coefficients).items():
        write_csv(labelled(wide, simulated), folder / f"compare_{topic}.csv")
        write_text(markdown(table), folder / f"compare_{topic}.md")
        write_text(latex(table), folder / f"compare_{topic}.tex")


def comparisons(
    elasticities: pl.DataFrame, markups: pl.DataFrame, name: str, simulated: bool, coefficients: pl.DataFrame | None
) -> dict[str, tuple[pl.DataFrame, Table]]:
    """For `elasticities` and `markups`: the numbers with a column for each estimator, and the table for a paper."""
    title = f"{name} (simulated data)" if simulated else name
    elasticities, markups = with_verdicts(elasticities), with_verdicts(markups)
    if "std_error" not in markups.columns:
        markups = markups.with_columns(std_error=pl.lit(None, pl.Float64))
    scale, keys = returns_to_scale(elasticities, coefficients), ["industry", "estimator"]
    beside = scale.select(*keys, pl.col("estimate").alias(SCALE), scale_error="std_error")
    return {
        "elasticities": (
            _wide(elasticities.join(beside, on=keys, how="left", maintain_order="left"), _OF_ELASTICITIES, "truth"),
            _elasticity_table(
                pl.concat([elasticities, scale], how="diagonal_relaxed"), f"Output elasticities: {title}"
            ),
        ),
        "markups": (_wide(markups, _OF_MARKUPS, "true_mean_log"), _markup_table(markups, f"Markups: {title}")),
    }


def _cells(table: pl.DataFrame) -> tuple[list[str], dict[str, dict[str, dict[str, Row]]]]:
    """The estimators, and the table's rows by industry, input and estimator."""
    nested: dict[str, dict[str, dict[str, Row]]] = {}
    for row in table.to_dicts():
        nested.setdefault(row["industry"], {}).setdefault(row["input"], {})[row["estimator"]] = row
    return table["estimator"].unique(maintain_order=True).to_list(), nested


def _wide(table: pl.DataFrame, suffixes: dict[str, str], truth: str) -> pl.DataFrame:
    keys = ["industry", "input", *[truth] * (truth in table.columns)]
    wide = table.select(keys).unique(keys[:2], keep="first", maintain_order=True)
    for (label,), own in table.partition_by("estimator", as_dict=True).items():
        names: dict[str, str] = {}
        for column, suffix in suffixes.items():
            name = f"{label}{suffix}"
            while name in (*wide.columns, "data", *names):  # a label may be anything, `acf_se` included
                name += "_"
            names[name] = column
        wide = wide.join(own.select(*keys[:2], **names), on=keys[:2], how="left", maintain_order="left")
    return wide


def _side_by_side(
    table: pl.DataFrame,
    truth: str,
    labels: Callable[[str], Sequence[str]],
    lines: Callable[[Row], Sequence[str]],
    footer: str | None = None,
) -> tuple[list[str], list[list[list[str]]], int]:
    """A table's header, groups and number of label columns. An input has a few `lines`, with these `labels`.

    The truth stands beside the last but one, and `footer` names a count to show once for each industry.
    """
    estimators, nested = _cells(table)
    known = truth in table.columns
    groups = []
    for industry, inputs in nested.items():
        rows: list[list[str]] = []
        for name, by_label in inputs.items():
            blank = [""] * len(names := labels(name))
            truths = [*blank[2:], cell(next(iter(by_label.values())).get(truth)), ""]
            columns = (lines(by_label[label]) if label in by_label else blank for label in estimators)
            rows += map(list, zip(blank, names, *[truths] * known, *columns, strict=True))
        if footer:
            counts = [cell(next(iter(inputs.values())).get(label, {}).get(footer)) for label in estimators]
            rows.append(["", "observations", *[""] * known, *counts])
        rows[0][0] = industry
        groups.append([row for row in rows if any(row)])
    return ["industry", "input", *["truth"] * known, *estimators], groups, 2 + known


def _elasticity_table(table: pl.DataFrame, title: str) -> Table:
    def lines(row: Row) -> tuple[str, str]:
        mark = MARKS.get(row["verdict"], "")
        interval = f"[{cell(row['ci_low'], 2)}, {cell(row['ci_high'], 2)}]"
        if row["estimate"] is None:
            return NO_FIT.get(row["status"], interval + mark if row["ci_low"] is not None else "not identified"), ""
        usual = row["interval"] in (None, "wald")
        return cell(row["estimate"]) + mark, _bracket(row["std_error"]) if usual else interval

    def labels(name: str) -> tuple[str, str]:
        return "returns to scale" if name == SCALE else name, ""

    notes = [
        "Mean elasticities, with standard errors clustered by firm in parentheses. Square brackets hold a 95% interval "
        "that replaces them or, where there is no estimate, bounds.",
        _MARKS,
    ]
    return Table.of_groups(title, *_side_by_side(table, "truth", labels, lines, "n_obs"), notes)


def _markup_table(table: pl.DataFrame, title: str) -> Table:
    footnotes = Footnotes()

    def lines(row: Row) -> tuple[str, str, str]:
        median, mean = (
            cell(row[name]) + MARKS.get(row["verdict"], "") * (row[name] is not None) for name in ("median", "mean_log")
        )
        return f"{median} {footnotes.marks(row['note'])}".strip(), mean, _bracket(row["std_error"])

    body = _side_by_side(table, "true_mean_log", lambda name: (f"{name}: median", "mean log", ""), lines)
    notes = [
        "Markups by the input they come from: the median, and the mean of the logs with its standard error, clustered "
        "by firm, in parentheses.",
        _MARKS,
        *footnotes.notes(),
    ]
    return Table.of_groups(title, *body, notes)


def _bracket(value: float | None) -> str:
    return "" if value is None else f"({cell(value)})"
