"""The report's tables of elasticities and markups, and where the estimators disagree."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import polars as pl

from prodflow.analysis.markups.markup_distribution import headline_markups
from prodflow.analysis.pooling import merge_notes
from prodflow.estimation.result import ABOUT_SHOCK, WITH_SHOCK
from prodflow.report.estimates import across_industries, distinct
from prodflow.report.marks import Footnotes
from prodflow.report.tables import MISSING, Cell, Table, interval, number, percent
from prodflow.report.verdicts import FIT, listing

Row = dict[str, Any]
LARGEST_SHOWN = 8


def side_by_side(rows: Sequence[Row], labels: Sequence[str], absent: dict[str, str]) -> Table:
    """One industry: estimators by inputs. `absent` says why an estimator may have no row."""
    cells, footnotes = {(row["estimator"], row["input"]): row for row in rows}, Footnotes()
    truth = {row["input"]: row["truth"] for row in rows}

    def cell(label: str, name: str) -> Cell | str:
        if (row := cells.get((label, name))) is None:
            return absent.get(label, MISSING)
        point, ends = number(row["estimate"]), interval(row["ci_low"], row["ci_high"])
        if row["is_range"] and ends:
            return Cell(ends, f"centre {point}", footnotes.marks(row["note"]), row["verdict"])
        return Cell("bounds" if row["estimate"] is None else point, ends, footnotes.marks(row["note"]), row["verdict"])

    body = [[label, *(cell(label, name) for name in truth)] for label in labels]
    return Table(["Estimator", *truth], [*_truth_row(truth), *body], notes=footnotes.notes())


def markup_notes(markups: pl.DataFrame) -> list[str]:
    """Which of the table `markups` the firm-years have, and what its hardest caveat means."""
    if markups.is_empty():
        return []
    first = markups.unique(FIT, keep="first", maintain_order=True)
    inputs = distinct(first, "input")
    sources = [f"from {name}" for name in inputs]
    if len(inputs) > 1:
        sources = [f"from {name} under {listing(distinct(first.filter(input=name), 'estimator'))}" for name in inputs]
    notes = [f"The firm-years' column `markup`, which `attach` adds, is the markup {', and '.join(sources)}."]
    if "variable" in markups["input"]:
        notes.append("The markup called `variable` comes from labour and materials together.")
    if markups["note"].cast(pl.String).str.contains(WITH_SHOCK).any():
        notes.append(ABOUT_SHOCK)
    return notes


def _truth_row(truth: dict[str, Any]) -> list[list[str]]:
    return [["Truth", *map(number, truth.values())]] if any(value is not None for value in truth.values()) else []


def overview(table: pl.DataFrame, labels: Sequence[str]) -> Table:
    """Many industries: the median one, over the range of the middle 80%."""
    summary, footnotes = across_industries(table), Footnotes()
    cells = {(row["estimator"], row["input"]): row for row in summary.to_dicts()}
    truth = {name: table.filter(input=name).unique("industry")["truth"].median() for name in distinct(table, "input")}

    def cell(label: str, name: str) -> Cell | str:
        if (row := cells.get((label, name))) is None:
            return MISSING
        note = merge_notes(table.filter(estimator=label, input=name)["note"].drop_nulls().unique())
        spread = f"{number(row['p10'], 2)} to {number(row['p90'], 2)}"
        return Cell(number(row["p50"]), spread, footnotes.marks(note), row["verdict"])

    counts = {
        label: table.filter(pl.col("estimate").is_not_null(), estimator=label)["industry"].n_unique()
        for label in labels
    }
    body = [[label, *(cell(label, name) for name in truth), number(counts[label])] for label in labels]
    notes = ["The median industry, with the 10th and 90th percentiles of industries below it, whatever their verdicts."]
    if ranges := distinct(table.filter("is_range"), "estimator"):
        notes.append(f"For {listing(ranges)}, each industry counts with the centre of its range.")
    notes += [f"In some or all industries: {note}" for note in footnotes.notes()]
    return Table(["Estimator", *truth, "Industries"], [*([*row, ""] for row in _truth_row(truth)), *body], notes=notes)


def markup_spread(distribution: pl.DataFrame) -> Table:
    footnotes = Footnotes()
    rows = [
        [
            row["estimator"],
            row["input"],
            number(row["n_industries"]),
            Cell(number(row["median"]), marks=footnotes.marks(row["note"]), verdict=row.get("verdict")),
            f"{number(row['p25'], 2)} to {number(row['p75'], 2)}",
            percent(row["share_above_one"]),
        ]
        for row in headline_markups(distribution).to_dicts()
    ]
    header = ["Estimator", "From", "Industries", "Median", "Middle half", "Above one"]
    return Table(header, rows, labels=2, notes=[f"In some or all industries: {note}" for note in footnotes.notes()])


def gaps(elasticities: pl.DataFrame, markups: pl.DataFrame) -> pl.DataFrame:
    """For each industry and quantity, the lowest and the highest estimate that is not unusable."""
    quantities = pl.concat(
        [
            elasticities.with_columns(quantity="input"),
            headline_markups(markups).with_columns(quantity=pl.format("markup from {}", "input")),
        ]
    )
    estimate = pl.col("estimate")
    return (
        quantities.filter(estimate.is_not_null(), pl.col("verdict").ne_missing("unusable"))
        .group_by("quantity", "industry", maintain_order=True)
        .agg(
            n=pl.len(),
            low=estimate.min(),
            high=estimate.max(),
            lowest=pl.col("estimator").get(estimate.arg_min()),
            highest=pl.col("estimator").get(estimate.arg_max()),
            low_verdict=pl.col("verdict").get(estimate.arg_min()),
            high_verdict=pl.col("verdict").get(estimate.arg_max()),
            apart=pl.col("ci_low").max() > pl.col("ci_high").min(),
        )
        .filter(pl.col("n") > 1)
        .with_columns(gap=pl.col("high") - pl.col("low"))
    )


def disagreement(gaps: pl.DataFrame) -> Table:
    def usual(labels: pl.Series) -> Cell:
        label, count = Counter(labels).most_common(1)[0]
        return Cell(label, f"in {count:,} of {len(labels):,}")

    rows = [
        [
            own["quantity"][0],
            number(own.select(pl.col("gap").median()).item()),
            f"{own['apart'].sum():,} of {own['apart'].count():,}" if own["apart"].count() else MISSING,
            usual(own["lowest"]),
            usual(own["highest"]),
        ]
        for own in gaps.partition_by("quantity")
    ]
    header = ["Quantity", "Median gap", "Industries with intervals apart", "Most often lowest", "Most often highest"]
    return Table(header, rows)


def largest_gaps(gaps: pl.DataFrame) -> Table:
    largest = gaps.sort("gap", descending=True, maintain_order=True).head(LARGEST_SHOWN)
    rows = [
        [
            row["industry"],
            row["quantity"],
            Cell(number(row["low"]), row["lowest"], verdict=row["low_verdict"]),
            Cell(number(row["high"]), row["highest"], verdict=row["high_verdict"]),
            number(row["apart"]),
        ]
        for row in largest.to_dicts()
    ]
    return Table(["Industry", "Quantity", "Lowest", "Highest", "Intervals apart"], rows, labels=2)
