"""Elasticities and markups in one shape, so that the report and its figures treat both alike."""

import polars as pl

from prodflow.analysis.pooling import pooled
from prodflow.estimation.findings import SCALE, VERDICTS
from prodflow.numerics.inference import t_critical
from prodflow.report.results import Results
from prodflow.report.schemas import TABLES

SHAPE = {
    **dict.fromkeys(("industry", "estimator", "input", "note", "verdict"), pl.String),
    **dict.fromkeys(("estimate", "ci_low", "ci_high", "truth"), pl.Float64),
    "is_range": pl.Boolean,
}
"""Where `is_range` is true, the interval is the result and the estimate is only its centre."""
FEW_INDUSTRIES = 3
"""Up to this many are each shown in full; more are summarised first."""
RANK = pl.col("verdict").replace_strict(VERDICTS, range(len(VERDICTS)), default=None, return_dtype=pl.Int64)
WORST = RANK.max().replace_strict(range(len(VERDICTS)), VERDICTS, default=None, return_dtype=pl.String)


def with_verdicts(table: pl.DataFrame) -> pl.DataFrame:
    """The first release gave no verdicts, and a column without any is read back as numbers."""
    if "verdict" in table.columns:
        return table.cast({"verdict": pl.String})
    doubted = pl.col("status") == "warning" if "status" in table.columns else pl.lit(False)
    return table.with_columns(verdict=pl.when(doubted).then(pl.lit("doubtful"))) if table.width else table


def as_declared(name: str, table: pl.DataFrame) -> pl.DataFrame:
    """With today's columns and types, whichever release wrote the table and whichever of its columns were blank."""
    declared = TABLES[name].columns if name in TABLES else {}
    if not table.width:
        return pl.DataFrame(schema=dict(declared))
    table = with_verdicts(table) if "verdict" in declared else table
    return table.drop("data", strict=False).with_columns(
        (pl.col(column) if column in table.columns else pl.lit(None)).cast(kind, strict=False).alias(column)
        for column, kind in declared.items()
    )


def _shaped(table: pl.DataFrame) -> pl.DataFrame:
    if table.is_empty():
        return pl.DataFrame(schema=SHAPE)
    table = with_verdicts(table)
    return table.select(
        (pl.col(name) if name in table.columns else pl.lit(None)).cast(kind).alias(name) for name, kind in SHAPE.items()
    )


def returns_to_scale(elasticities: pl.DataFrame, coefficients: pl.DataFrame | None) -> pl.DataFrame:
    """As further rows of the table `elasticities`. The sum is no better than the worst of its terms."""
    keys, figures = ["industry", "estimator"], pl.col("estimate", "std_error").cast(pl.Float64)
    if coefficients is None or coefficients.is_empty():
        return with_verdicts(elasticities).clear()
    truth = (
        [pl.when(pl.col("truth").null_count() == 0).then(pl.col("truth").sum())]
        if "truth" in elasticities.columns
        else []
    )
    fits = with_verdicts(elasticities).group_by(keys).agg(pl.col("n_firms").first(), *truth, verdict=WORST)
    ends = [
        (pl.col(end) if end in coefficients else pl.lit(None)).cast(pl.Float64).alias(end)
        for end in ("ci_low", "ci_high")
    ]
    rows = coefficients.filter(pl.col("estimate").is_not_null(), term=SCALE)
    rows = rows.select(*keys, figures, *ends, input=pl.lit(SCALE))
    rows = rows.join(fits, on=keys, maintain_order="left")
    # The first release stored no interval.
    sizes = rows.filter(pl.col("ci_low").is_null(), pl.col("std_error").is_not_null())["n_firms"].drop_nulls().unique()
    critical = {n: t_critical(max(n - 1, 1)) for n in sizes}
    half = pl.col("n_firms").replace_strict(critical, default=None, return_dtype=pl.Float64) * pl.col("std_error")
    usual = {"ci_low": pl.col("estimate") - half, "ci_high": pl.col("estimate") + half}
    return rows.with_columns(pl.coalesce(end, value) for end, value in usual.items())


def _with_ranges(table: pl.DataFrame, results: Results) -> pl.DataFrame:
    """Sets `is_range` for the fits that give bounds and their centre, as the method `bounds` does."""
    keys, fits = ["industry", "estimator"], results.table("elasticities")
    if "interval" not in fits:
        return table
    centred = (pl.col("interval").cast(pl.String) == "bounds") & pl.col("estimate").is_not_null()
    ranges = fits.group_by(pl.col(keys).cast(pl.String)).agg(is_range=centred.any())
    return table.drop("is_range").join(ranges, on=keys, how="left", maintain_order="left")


def elasticities(results: Results) -> pl.DataFrame:
    """The rows that have a point or bounds, and after them returns to scale."""
    table = results.table("elasticities")
    if table.is_empty():
        return _shaped(table)
    rows = pl.concat([_shaped(table), _shaped(returns_to_scale(table, results.table("coefficients")))])
    rows = rows.with_columns(pl.col("input").replace(SCALE, SCALE.replace("_", " ")))
    return _with_ranges(rows.filter(pl.col("estimate").is_not_null() | pl.col("ci_low").is_not_null()), results)


def markups(results: Results, median: bool = False) -> pl.DataFrame:
    """Geometric means, whose intervals are those of the mean log. The median stands in where no markup has a log."""
    table = results.table("markups")
    if table.is_empty():
        return _shaped(table)
    logs = {"ci_low": "ci_low", "ci_high": "ci_high", "truth": "true_mean_log"}
    levels = {name: pl.col(column).cast(pl.Float64).exp() for name, column in logs.items() if column in table.columns}
    mean = pl.coalesce(pl.col("mean_log").cast(pl.Float64).exp(), "median")
    table = table.with_columns(**levels, estimate="median" if median else mean)
    return _with_ranges(_shaped(table).filter(pl.col("estimate").is_not_null()), results)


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
            **pooled(pl.col("verdict"), estimate.is_not_null() * 1.0),
        )
    )


def event_effects(results: Results) -> pl.DataFrame:
    """The table `did` with the inference to rely on (`low`, `high`, `p`), and the true effect where it is known."""
    did = as_declared("did", results.table("did"))
    truth = {row["quantity"]: row["value"] for row in results.table("truth").to_dicts()}
    known = [truth.get(f"{event}:{outcome}") for event, outcome in did.select("event", "outcome").rows()]
    return did.with_columns(
        low=pl.coalesce("wild_ci_low", "ci_low"),
        high=pl.coalesce("wild_ci_high", "ci_high"),
        p=pl.coalesce("wild_p_value", "p_value"),
        truth=pl.Series(known, dtype=pl.Float64),
    )
