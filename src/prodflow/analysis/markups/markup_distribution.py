"""How markups spread across industries under each estimator."""

import polars as pl

from prodflow.analysis import pooling
from prodflow.analysis.declaration import Analysis, Declaration

PERCENTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}
COLUMNS: dict[str, type] = {
    **{"estimator": str, "input": str, "n_industries": int},
    **dict.fromkeys(("mean", *PERCENTILES, "share_above_one"), float),
    **{"n_common": int, "median_common": float, "share_above_one_common": float, "note": str},
    **pooling.COLUMNS,
}
ONE = 1 + 1e-9
"""A method that assumes price taking gives one up to rounding, which is not above one."""


def markup_distribution(markups: pl.DataFrame) -> pl.DataFrame:
    """By estimator and input, from the table `markups`. Each industry counts once, with its firms' median markup.

    Estimators may fail in different industries, so the columns that end in `_common` repeat the two headline figures
    for the industries in which all of them have a markup.
    """
    if markups.is_empty():
        return pl.DataFrame(schema=COLUMNS)
    known = markups.filter(pl.col("median").cast(pl.Float64).is_finite())
    known = known.with_columns(
        (pl.col(n) if n in known else pl.lit(None)).cast(str).alias(n) for n in ("note", "verdict")
    )
    in_all = pl.len().over("input", "industry") == pl.col("estimator").n_unique().over("input")
    markup = pl.col("median")
    common = markup.filter("in_all")
    table = (
        known.with_columns(in_all=in_all)
        .group_by("estimator", "input", maintain_order=True)
        .agg(
            n_industries=pl.len(),
            mean=markup.mean(),
            **{name: markup.quantile(level, "linear") for name, level in PERCENTILES.items()},
            share_above_one=(markup > ONE).mean(),
            n_common=common.len(),
            median_common=common.median(),
            share_above_one_common=(common > ONE).mean(),
            note=pl.col("note").drop_nulls().unique(),
            **pooling.pooled(pl.col("verdict"), markup.is_finite() * 1.0),
        )
    )
    table = table.with_columns(pl.Series("note", map(pooling.merge_notes, table["note"]), pl.String))
    return _TABLE.conform(table)


def headline_markups(markups: pl.DataFrame) -> pl.DataFrame:
    """The rows of each estimator's preferred input, which is listed first and is the firm-year `markup`."""
    return markups.filter(pl.col("input") == pl.col("input").first().over("estimator"))


_ABOUT = "How median markups spread across industries."
_TABLE = Declaration(("estimator", "input"), None, COLUMNS, unique=True, made_from=("markups",), about=_ABOUT)
ANALYSIS = Analysis(
    {"markup_distribution": _TABLE}, pool=lambda parts: {"markup_distribution": markup_distribution(parts["markups"])}
)
