"""The range of each effect over the estimators that remain: those that passed or, failing that, the doubtful."""

import polars as pl

from prodflow.report.estimates import RANK, WORST


def of_effects(effects: pl.DataFrame, findings: pl.DataFrame) -> pl.DataFrame:
    """Of pooled effects, by `event` and `outcome`."""
    keys = ["event", "outcome", "estimator"]
    inherited = findings.filter(pl.col("severity") != "note", pl.col("baseline").is_null(), code="doubtful_estimates")
    pooled = effects.filter(term="post").join(
        inherited.select(*keys, sound=False).unique(), on=keys, how="left", maintain_order="left"
    )
    return _remaining(pooled, keys[:2])


def _remaining(table: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """`low`, `high`, `verdict` and `estimators`; null where every estimate is unusable.

    Where one doubt hangs over all, as revenue data do over markups, those from `sound` elasticities are preferred.
    """
    rank = 2 * RANK.fill_null(1) + 1 - pl.col("sound").fill_null(True).cast(pl.Int64)
    known = table.filter(pl.col("estimate").is_not_null()).with_columns(rank=rank)
    best = known.filter(pl.col("rank") == pl.col("rank").min().over(keys), pl.col("verdict").ne_missing("unusable"))
    ranges = best.group_by(keys).agg(
        low=pl.min("estimate"), high=pl.max("estimate"), verdict=WORST, estimators=pl.col("estimator").drop_nulls()
    )
    return known.select(keys).unique(maintain_order=True).join(ranges, on=keys, how="left", maintain_order="left")
