"""How often the verdicts are right, in a study of several methods under several designs."""

from collections.abc import Mapping, Sequence

import polars as pl

from prodflow.estimation.thresholds import MATERIAL_SHIFT

CELL = ["design", "method", "firms"]
COVERS = pl.col("truth").is_between(pl.col("ci_low"), pl.col("ci_high")).fill_null(False)


def judged_fits(draws: pl.DataFrame, keys: Sequence[str], holds: pl.Expr) -> pl.DataFrame:
    """A row for each fit, from the draws of its elasticities. `holds` says whether the design meets its assumptions.

    A fit is wrong if an elasticity is materially off and outside its interval, and slips through if any such elasticity
    passed. A fit is sound if its assumptions hold and it found every elasticity strongly identified.
    """
    off, passed = (
        ((pl.col("estimate") - pl.col("truth")).abs() > MATERIAL_SHIFT) & ~COVERS,
        pl.col("verdict") == "passed",
    )
    return (
        draws.filter(pl.col("estimate").is_not_null())
        .group_by(*keys, "replication", maintain_order=True)
        .agg(wrong=off.any(), wrong_passed=(off & passed).any(), strong=pl.col("identified").all(), passed=passed.all())
        .with_columns(holds=holds, sound=holds & pl.col("strong"))
        .with_columns(sound_passed=pl.col("sound") & pl.col("passed"))
    )


def verdict_tables(draws: pl.DataFrame, holds: Mapping[str, Sequence[str]]) -> dict[str, pl.DataFrame]:
    """`holds` lists, for each design, the methods whose assumptions it meets."""
    pairs = [f"{design} {method}" for design, own in holds.items() for method in own]
    fits = judged_fits(draws, CELL, pl.concat_str("design", "method", separator=" ").is_in(pairs))
    counts = [pl.len().alias("fits"), pl.col("wrong", "wrong_passed", "sound", "sound_passed").sum()]
    by_method = fits.group_by("method", maintain_order=True).agg(counts)
    cells = fits.group_by(*CELL, "holds", maintain_order=True).agg(counts)
    return {
        "verdicts": pl.concat([by_method, fits.select(pl.lit("all").alias("method"), *counts)]),
        "wrong_fits_that_no_test_sees": cells.filter(
            ~pl.col("holds"), 4 * pl.col("wrong") > pl.col("fits"), 2 * pl.col("wrong_passed") > pl.col("wrong")
        ).select(*CELL, "fits", "wrong", "wrong_passed"),
    }
