"""Estimators side by side, as csv, Markdown and LaTeX."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.files import write_csv, write_text
from prodflow.report.text_tables import TextTable, cell

Row = dict[str, Any]


def write_comparisons(
    elasticities: pl.DataFrame, markups: pl.DataFrame, folder: Path, name: str, simulated: bool
) -> None:
    title = f"{name} (simulated data)" if simulated else name
    comparisons = {
        "elasticities": (
            _wide(elasticities, {"estimate": "", "std_error": "_se", "status": "_status", "note": "_note"}, "truth"),
            _elasticity_table(elasticities, f"Output elasticities: {title}"),
        ),
        "markups": (
            _wide(markups, {"median": "", "mean_log": "_mean_log", "note": "_note"}, "true_mean_log"),
            _markup_table(markups, f"Markups: {title}"),
        ),
    }
    for topic, (wide, table) in comparisons.items():
        write_csv(wide.with_columns(data=pl.lit("simulated")) if simulated else wide, folder / f"compare_{topic}.csv")
        write_text(table.markdown(), folder / f"compare_{topic}.md")
        write_text(table.latex(), folder / f"compare_{topic}.tex")


def _cells(table: pl.DataFrame) -> tuple[list[str], dict[str, dict[str, dict[str, Row]]]]:
    """The estimators, and the table's rows by industry, input and estimator."""
    nested: dict[str, dict[str, dict[str, Row]]] = {}
    for row in table.to_dicts():
        nested.setdefault(row["industry"], {}).setdefault(row["input"], {})[row["estimator"]] = row
    return table["estimator"].unique(maintain_order=True).to_list(), nested


def _wide(table: pl.DataFrame, suffixes: dict[str, str], truth: str) -> pl.DataFrame:
    estimators, nested = _cells(table)
    keys = ["industry", "input", *[truth] * (truth in table.columns)]
    names: dict[tuple[str, str], str] = {}
    for label in estimators:
        for column, suffix in suffixes.items():
            name = label + suffix
            while name in (*keys, "data", *names.values()):  # a label may be anything, `acf_se` included
                name += "_"
            names[label, column] = name
    rows = [
        {key: next(iter(by_label.values()))[key] for key in keys}
        | {name: by_label.get(label, {}).get(column) for (label, column), name in names.items()}
        for inputs in nested.values()
        for by_label in inputs.values()
    ]
    schema = {key: table.schema[key] for key in keys} | {name: table.schema[c] for (_, c), name in names.items()}
    return pl.DataFrame(rows, schema=schema)


def _side_by_side(
    table: pl.DataFrame,
    truth: str,
    lines: Callable[[Row], tuple[str, str]],
    footer: str | None,
    title: str,
    notes: Sequence[str],
) -> TextTable:
    """Two lines for each industry and input; `footer` names a count to show once for each industry."""
    estimators, nested = _cells(table)
    known = truth in table.columns
    groups = []
    for industry, inputs in nested.items():
        rows = []
        for name, by_label in inputs.items():
            first, second = zip(*(lines(by_label[e]) if e in by_label else ("", "") for e in estimators), strict=True)
            value = cell(next(iter(by_label.values())).get(truth))
            rows += [["", name, *[value] * known, *first], ["", "", *[""] * known, *second]]
        if footer:
            counts = [cell(next(iter(inputs.values())).get(label, {}).get(footer)) for label in estimators]
            rows.append(["", "observations", *[""] * known, *counts])
        rows[0][0] = industry
        groups.append([row for row in rows if any(row)])
    return TextTable(title, ["industry", "input", *["truth"] * known, *estimators], groups, 2 + known, notes)


def _elasticity_table(table: pl.DataFrame, title: str) -> TextTable:
    def lines(row: Row) -> tuple[str, str]:
        mark = "†" * (row["status"] == "warning") + "?" * bool(row["note"])
        interval = f"[{cell(row['ci_low'], 2)}, {cell(row['ci_high'], 2)}]"
        if row["estimate"] is None:
            return (interval + mark if row["ci_low"] is not None else mark if row["note"] else row["status"]), ""
        return cell(row["estimate"]) + mark, interval if row["interval"] not in (None, "wald") else _bracket(
            row["std_error"]
        )

    notes = [
        "Mean elasticities, with standard errors clustered by firm in parentheses. Square brackets hold a 95% interval "
        "that replaces them or, where there is no estimate, bounds.",
        "† comes with a warning: see diagnostics.csv. ? not identified, or only weakly.",
    ]
    return _side_by_side(table, "truth", lines, "n_obs", title, notes)


def _markup_table(table: pl.DataFrame, title: str) -> TextTable:
    caveats = list(dict.fromkeys(caveat for note in table["note"].drop_nulls() for caveat in note.split("; ")))
    letters = {caveat: chr(ord("a") + i % 26) * (1 + i // 26) for i, caveat in enumerate(caveats)}

    def lines(row: Row) -> tuple[str, str]:
        marks = ",".join(letters[caveat] for caveat in row["note"].split("; ")) if row["note"] else ""
        return f"{cell(row['median'])} {marks}".strip(), _bracket(row["mean_log"])

    notes = ["Median markups by the input they come from; mean log markups in parentheses."]
    if "true_mean_log" in table.columns:
        notes.append("The truth is the exponential of the true mean log markup.")
        table = table.with_columns(truth=pl.col("true_mean_log").exp())
    notes.append(" ".join(f"{letter}: {caveat}." for caveat, letter in letters.items()))
    return _side_by_side(table, "truth", lines, None, title, notes)


def _bracket(value: float | None) -> str:
    return "" if value is None else f"({cell(value)})"
