"""Estimators side by side, as csv, Markdown and LaTeX."""

from collections.abc import Callable, Sequence
from itertools import product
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
_OF_ELASTICITIES = (
    {"estimate": "", "std_error": "_se", "status": "_status", "note": "_note", "verdict": "_verdict"}
    | {"estimate_scale": f"_{SCALE}", "std_error_scale": f"_{SCALE}_se"},
    {"ci_low": "_ci_low", "ci_high": "_ci_high", "interval": "_interval"}
    | {f"{name}_scale": f"_{SCALE}_{name}" for name in ("ci_low", "ci_high", "verdict")},
)
"""What each column adds to an estimator's label. All estimators' columns of one group come before the next group's."""
_OF_MARKUPS = (
    {"median": "", "mean_log": "_mean_log", "note": "_note", "std_error": "_mean_log_se", "verdict": "_verdict"},
    {"ci_low": "_mean_log_ci_low", "ci_high": "_mean_log_ci_high"},
)
_SHOWN = ["industry", "estimator", "input", "estimate", "median", "mean_log", "std_error", "ci_low", "ci_high"]
_SHOWN += ["widened", "verdict", "status", "note", "n_obs"]
_BRACKETS = "Square brackets hold a 95% interval that replaces the error, or bounds."
_BRACKETS += " A number above bounds is only their centre."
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
        write_csv(labelled(wide, simulated, f"compare_{topic}"), folder / f"compare_{topic}.csv")
        write_text(markdown(table), folder / f"compare_{topic}.md")
        write_text(latex(table), folder / f"compare_{topic}.tex")


def comparisons(
    elasticities: pl.DataFrame, markups: pl.DataFrame, name: str, simulated: bool, coefficients: pl.DataFrame | None
) -> dict[str, tuple[pl.DataFrame, Table]]:
    """For `elasticities` and `markups`: the numbers with a column for each estimator, and the table for a paper."""
    title = f"{name} (simulated data)" if simulated else name
    elasticities, markups = with_verdicts(elasticities), with_verdicts(markups)
    # The first release gave markups no errors.
    missing = (name for name in ("std_error", "ci_low", "ci_high") if name not in markups)
    markups, keys = markups.with_columns(**dict.fromkeys(missing, pl.lit(None, pl.Float64))), ["industry", "estimator"]
    scale = returns_to_scale(elasticities, coefficients)
    beside = elasticities.join(scale, on=keys, how="left", suffix="_scale", maintain_order="left")

    # The interval of whatever rests on the elasticities covers theirs, and so its standard error understates it too.
    elasticities = elasticities.with_columns(widened=pl.col("interval").cast(pl.String) != "wald")
    fits = elasticities.group_by(keys).agg(pl.col("widened").any())
    scale, markups = (own.join(fits, on=keys, how="left", maintain_order="left") for own in (scale, markups))
    rows = pl.concat([elasticities.drop("message", "note"), scale], how="diagonal_relaxed")
    return {
        "elasticities": (
            _wide(beside, _OF_ELASTICITIES, "truth"),
            _elasticity_table(rows, f"Output elasticities: {title}"),
        ),
        "markups": (_wide(markups, _OF_MARKUPS, "true_mean_log"), _markup_table(markups, f"Markups: {title}")),
    }


def _wide(table: pl.DataFrame, groups: Sequence[dict[str, str]], truth: str) -> pl.DataFrame:
    keys = ["industry", "input", *([truth] if truth in table.columns else [])]
    wide = table.select(keys).unique(keys[:2], keep="first", maintain_order=True)
    for suffixes, ((label,), own) in product(groups, table.partition_by("estimator", as_dict=True).items()):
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
    estimators, known = table["estimator"].unique(maintain_order=True).to_list(), truth in table.columns
    nested: dict[str, dict[str, dict[str, Row]]] = {}
    for row in table.select(pl.selectors.by_name(*_SHOWN, truth, require_all=False)).to_dicts():
        nested.setdefault(row["industry"], {}).setdefault(row["input"], {})[row["estimator"]] = row
    groups = []
    for industry, inputs in nested.items():
        rows: list[list[str]] = []
        for name, by_label in inputs.items():
            blank = [""] * len(names := labels(name))
            truths = [*blank[2:], cell(next(iter(by_label.values())).get(truth)), ""]
            columns = (lines(by_label[label]) if label in by_label else blank for label in estimators)
            rows += map(list, zip(blank, names, *([truths] if known else []), *columns, strict=True))
        if footer:
            counts = [cell(next(iter(inputs.values())).get(label, {}).get(footer)) for label in estimators]
            rows.append(["", "observations", *([""] if known else []), *counts])
        rows[0][0] = industry
        groups.append([row for row in rows if any(row)])
    return ["industry", "input", *(["truth"] if known else []), *estimators], groups, 2 + known


def _elasticity_table(table: pl.DataFrame, title: str) -> Table:
    def lines(row: Row) -> tuple[str, str]:
        mark = MARKS.get(row["verdict"], "")
        if row["estimate"] is None:
            return NO_FIT.get(
                row["status"], _interval(row) + mark if row["ci_low"] is not None else "not identified"
            ), ""
        return cell(row["estimate"]) + mark, _doubt(row)

    def labels(name: str) -> tuple[str, str]:
        return "returns to scale" if name == SCALE else name, ""

    notes = [f"Mean elasticities, with standard errors clustered by firm in parentheses. {_BRACKETS}", _MARKS]
    return Table.of_groups(title, *_side_by_side(table, "truth", labels, lines, "n_obs"), notes)


def _markup_table(table: pl.DataFrame, title: str) -> Table:
    footnotes = Footnotes()

    def lines(row: Row) -> tuple[str, str, str]:
        mark, median, mean = MARKS.get(row["verdict"], ""), cell(row["median"]), cell(row["mean_log"])
        return f"{median and median + mark} {footnotes.marks(row['note'])}".strip(), mean and mean + mark, _doubt(row)

    body = _side_by_side(table, "true_mean_log", lambda name: (f"{name}: median", "mean log", ""), lines)
    notes = [
        "Markups by the input they come from: the median, and the mean of the logs with its standard error, clustered "
        f"by firm, in parentheses. {_BRACKETS}",
        _MARKS,
        *footnotes.notes(),
    ]
    return Table.of_groups(title, *body, notes)


def _interval(row: Row) -> str:
    return f"[{cell(row['ci_low'], 2)}, {cell(row['ci_high'], 2)}]"


def _doubt(row: Row) -> str:
    """What stands below an estimate."""
    if row["widened"] and row["ci_low"] is not None:
        return _interval(row)
    return "" if row["std_error"] is None else f"({cell(row['std_error'])})"
