"""The report's sections on productivity, premia and markdowns. Each is None where the data give nothing to show."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from prodflow.analysis.comparisons.premia import distinct_premia
from prodflow.analysis.comparisons.premium_regressions import RATIO, REGRESSION
from prodflow.analysis.productivity.dispersion import MARGINAL_PRODUCT, RATIOS
from prodflow.analysis.productivity.growth_terms import TERMS
from prodflow.report import headlines
from prodflow.report.headlines import DECOMPOSITIONS, OUTCOMES, all_years, typed
from prodflow.report.marks import Footnotes
from prodflow.report.results import Results
from prodflow.report.tables import MISSING, Cell, Table, interval, number, p_value
from prodflow.report.verdicts import listing

MOST_ROWS = 150
"""Of a table by industry. Beyond them the report names the file."""
Row = dict[str, Any]


@dataclass(frozen=True)
class Tables:
    file: str
    overall: Table
    by_industry: Table | None
    """None if it is too long."""
    pooled: bool


def _side_by_side(
    table: pl.DataFrame, labels: Mapping[str, str], columns: Mapping[str, str], cell: Callable[[Row, str], Cell | str]
) -> Table:
    """A row for each value of `labels`, and a column for each value of `column`. Both map to headings."""
    footnotes, rows = Footnotes(), []
    for key, own in table.group_by(*labels, maintain_order=True):
        found = {row["column"]: row for row in own.to_dicts()}
        cells = [cell(found[c], footnotes.marks(found[c]["note"])) if c in found else MISSING for c in columns]
        rows.append([*(str(part or "") for part in key), *cells])
    return Table([*labels.values(), *columns.values()], rows, len(labels), notes=footnotes.notes())


def _tables(
    file: str,
    table: pl.DataFrame,
    labels: Mapping[str, str],
    columns: Mapping[str, str],
    cell: Callable[[Row, str], Cell | str],
) -> Tables | None:
    shown, parts = headlines.overall(table), headlines.by_industry(table)
    if table.is_empty():
        return None
    detailed = {"industry": "Industry", **labels}
    short = 0 < parts.n_unique(list(detailed)) <= MOST_ROWS
    return Tables(
        file,
        _side_by_side(shown, labels, columns, cell).without_empty_columns(),
        _side_by_side(parts, detailed, columns, cell).without_empty_columns() if short else None,
        parts.height > 0 or "economy" in table["scope"],
    )


def _estimate(digits: int, scale: float = 1.0) -> Callable[[Row, str], Cell | str]:
    def cell(row: Row, marks: str) -> Cell | str:
        estimate, low, high = (None if row[k] is None else scale * row[k] for k in ("estimate", "ci_low", "ci_high"))
        if estimate is None:
            return Cell(MISSING, marks=marks) if marks else MISSING
        return Cell(number(estimate, digits), interval(low, high, digits), marks, row["verdict"])

    return cell


_ESTIMATOR = {"estimator": "Estimator"}


def _decompositions(name: str, changes: pl.DataFrame, labels: dict[str, str]) -> dict[str, Tables]:
    return {
        DECOMPOSITIONS[kind]: tables
        for kind, terms in TERMS.items()
        for columns in [{term: headlines.term_name(term) for term in terms}]
        for own in [changes.filter(decomposition=kind).with_columns(column="term")]
        if (tables := _tables(name, own, labels, columns, _estimate(2, 100)))
    }


def productivity(results: Results) -> dict[str, Any] | None:
    ends = (
        pl.col(name).cast(pl.String).str.replace(r"^(\d{4})([1-4])$", "${1}Q${2}") for name in ("first_year", "year")
    )
    few = results.table("data/industries").height <= MOST_ROWS
    spans, growth, ratios = (
        typed(results, name, few) for name in ("growth_spans", "growth_decomposition", "dispersion")
    )
    spans, ratios = spans.with_columns(span=pl.concat_str(ends, separator=" to ")), all_years(ratios)
    of_products = pl.col("measure").str.starts_with(MARGINAL_PRODUCT)
    levels = ratios.filter(~of_products).with_columns(column=pl.col("measure") + pl.col("ratio"))
    headings = {"productivity": "", "productivity_with_shock": ", with the shock"}
    columns = {measure + ratio: ratio + words for measure, words in headings.items() for ratio in RATIOS}
    products = ratios.filter(of_products, ratio="90/10").with_columns(column="measure")
    inputs = {name: name.removeprefix(MARGINAL_PRODUCT) for name in products["measure"].unique(maintain_order=True)}
    section = {
        "growth": _decompositions("growth_decomposition", all_years(growth), _ESTIMATOR),
        "spans": _decompositions("growth_spans", spans, {"span": "Span", **_ESTIMATOR}),
        "dispersion": _tables("dispersion", levels, _ESTIMATOR, columns, _estimate(2)),
        "products": _tables("dispersion", products, _ESTIMATOR, inputs, _estimate(2)),
    }
    return section if any(section.values()) else None


def premia(results: Results) -> dict[str, Tables | None] | None:
    table = headlines.with_design(distinct_premia(typed(results, "premia"))).with_columns(column="outcome")
    order = pl.col("row").min().over("scope", "industry", "trait", "design")
    table = table.with_row_index("row").sort(order, maintain_order=True)
    labels = {"trait": "Trait", "design": "Regression", **_ESTIMATOR}
    section = {
        name: _tables("premia", table.filter(statistic=statistic), labels, OUTCOMES, _estimate(3))
        for name, statistic in (("regressions", REGRESSION), ("ratios", RATIO))
    }
    return section if any(section.values()) else None


def market_power(results: Results) -> dict[str, Any] | None:
    markdowns, agreement = all_years(typed(results, "markdowns")), typed(results, "markup_agreement")
    levels = markdowns.drop_nulls("markdown").with_columns(
        pl.col("ci_low", "ci_high").exp(), estimate="markdown", column=pl.lit("")
    )
    refused = markdowns.filter(pl.col("markdown").is_null().all().over("estimator")).drop_nulls("note")
    reasons = refused.unique(["estimator", "note"], maintain_order=True).group_by("note", maintain_order=True)
    section = {
        "markdowns": _tables("markdowns", levels, _ESTIMATOR, {"": "Markdown"}, _estimate(2)),
        "agreement": _agreement(agreement),
    }
    if not any(section.values()):
        return None
    return section | {
        "refusals": [f"No markdown from {listing(own['estimator'].to_list())}: {note}." for (note,), own in reasons],
        "rejection": headlines.disagreement(results),
    }


def _agreement(table: pl.DataFrame) -> Tables | None:
    if not table["correlation"].count() and not table["gap_persistence"].count():
        return None
    parts = headlines.by_industry(table)
    counts = {label: own["rejected"] for (label,), own in parts.group_by("estimator")}

    def build(rows: pl.DataFrame, labels: Sequence[str]) -> Table:
        footnotes, lines = Footnotes(), []
        for row in rows.to_dicts():
            tested = counts[row["estimator"]].drop_nulls().to_list() if row["scope"] == "economy" else []
            lines.append(
                [
                    *(row[label] for label in labels),
                    _estimate(2)(row | {"estimate": row["correlation"]}, footnotes.marks(row["note"])),
                    number(row["correlation_with_shock"], 2),
                    p_value(row["p_value"]),
                    f"{sum(tested):,} of {len(tested):,}" if len(tested) else MISSING,
                    number(row["gap_persistence"], 2),
                    p_value(row["persistence_p_value"]),
                ]
            )
        header = ["Correlation", "With the shock", "Raval's p", "Industries that reject", "Persistence of the gap", "p"]
        built = Table([*map(str.capitalize, labels), *header], lines, len(labels)).without_empty_columns()
        return replace(built, notes=footnotes.notes())

    detailed = build(parts, ["industry", "estimator"]) if parts.height <= MOST_ROWS else None
    return Tables("markup_agreement", build(headlines.overall(table), ["estimator"]), detailed, parts.height > 0)
