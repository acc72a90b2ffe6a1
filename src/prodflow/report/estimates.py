"""Elasticities and markups in one shape, so that the report and its figures treat both alike."""

import polars as pl

from prodflow.report.results import Results

SHAPE = {
    **dict.fromkeys(("industry", "estimator", "input", "note"), pl.String),
    **dict.fromkeys(("estimate", "ci_low", "ci_high", "truth"), pl.Float64),
}
FEW_INDUSTRIES = 3
"""Up to this many are each shown in full; more are summarised first."""


def _shaped(table: pl.DataFrame) -> pl.DataFrame:
    if table.is_empty():
        return pl.DataFrame(schema=SHAPE)
    return table.select(
        (pl.col(name) if name in table.columns else pl.lit(None)).cast(kind).alias(name) for name, kind in SHAPE.items()
    )


def elasticities(results: Results) -> pl.DataFrame:
    """The rows that have a point or bounds."""
    table = _shaped(results.table("elasticities"))
    return _mark_warnings(table.filter(pl.col("estimate").is_not_null() | pl.col("ci_low").is_not_null()), results)


def markups(results: Results) -> pl.DataFrame:
    """Median markups. One that is a single input's elasticity over its share inherits that elasticity's interval."""
    table = results.table("markups")
    if table.is_empty():
        return _shaped(table)
    keys, elasticity = ["industry", "estimator", "input"], pl.col("estimate")
    ratios = elasticities(results).filter(elasticity > 0).select(*keys, pl.col("ci_low", "ci_high") / elasticity)
    table = table.filter(pl.col("median").is_not_null()).drop("ci_low", "ci_high", strict=False)
    table = table.join(ratios, on=keys, how="left", maintain_order="left")
    truth = pl.col("true_mean_log").exp() if "true_mean_log" in table.columns else None
    table = table.with_columns(pl.col("ci_low", "ci_high") * pl.col("median"), estimate="median", truth=truth)
    return _mark_warnings(_shaped(table), results)


def _mark_warnings(table: pl.DataFrame, results: Results) -> pl.DataFrame:
    if table.is_empty():
        return table
    keys = ["industry", "estimator"]
    warned = results.table("elasticities").filter(status="warning").select(*keys, mark=pl.lit("see the warnings"))
    note = pl.concat_str("note", "mark", separator="; ", ignore_nulls=True).replace("", None)
    return table.join(warned.unique(), on=keys, how="left", maintain_order="left").with_columns(note=note).drop("mark")


def distinct(table: pl.DataFrame, column: str) -> list[str]:
    """In the table's own order."""
    return table[column].unique(maintain_order=True).to_list() if table.height else []


def estimators_in(table: pl.DataFrame, results: Results) -> list[str]:
    """In the config's order."""
    present = distinct(table, "estimator")
    return [label for label in dict.fromkeys([*results.methods, *present]) if label in present]


def across_industries(table: pl.DataFrame) -> pl.DataFrame:
    """Percentiles of the industries' estimates, by estimator and input."""
    estimate = pl.col("estimate")
    return (
        table.filter(estimate.is_not_null())
        .group_by("estimator", "input", maintain_order=True)
        .agg(
            *(estimate.quantile(level / 100, "linear").alias(f"p{level}") for level in (10, 25, 50, 75, 90)),
            truth=pl.col("truth").median(),
        )
    )


def event_effects(results: Results) -> pl.DataFrame:
    """The table `did` with the inference to rely on (`low`, `high`, `p`), and the true effect where it is known."""
    did = results.table("did")
    if did.is_empty():
        return did
    truth = {row["quantity"]: row["value"] for row in results.table("truth").to_dicts()}
    known = [truth.get(f"{event}:{outcome}") for event, outcome in did.select("event", "outcome").rows()]
    return did.with_columns(
        low=pl.coalesce("wild_ci_low", "ci_low"),
        high=pl.coalesce("wild_ci_high", "ci_high"),
        p=pl.coalesce("wild_p_value", "p_value"),
        truth=pl.Series(known, dtype=pl.Float64),
    )
