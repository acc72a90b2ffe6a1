"""Tables of estimates by industry: their intervals, their verdicts, and their rows for the economy."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from prodflow.analysis import pooling
from prodflow.analysis.aggregates import ECONOMY
from prodflow.arrays import Array, Index
from prodflow.data.labels import natural_order
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT

if TYPE_CHECKING:
    from scipy.sparse import csr_array

KEYS: dict[str, type] = {"scope": str, "industry": str, "estimator": str}
INTERVAL = dict.fromkeys(("std_error", "ci_low", "ci_high"), float)
WORDS = pooling.COLUMNS | {"note": str}
_SLIVER = DOUBTFUL_WEIGHT / 2 + 1e-9
ALL_YEARS = -(2**31)
"""In `year`, until the table is finished and has null there."""


def errors(influence: Array) -> dict[str, Array]:
    """From figures by clusters: `std_error`, and degrees of freedom, which are few where few clusters make it up."""
    squares = np.square(influence)
    variance, fourths = np.einsum("...i->...", squares), np.einsum("...i,...i", squares, squares)
    satterthwaite = 3 * variance**2 / np.where(fourths > 0, fourths, 1.0) - 2
    return {"std_error": np.sqrt(variance), "df": satterthwaite.clip(1, max(influence.shape[-1] - 1, 1))}


def weights(rows: Index, values: Array, sizes: Index, n_rows: int) -> "csr_array":
    """Sums by rows, where each sum takes the next so many of `rows` and `values`."""
    from scipy.sparse import csr_array

    return csr_array((values, rows, np.concatenate([[0], sizes.cumsum()])), shape=(len(sizes), n_rows))


class Rows:
    """Gathers blocks of rows. A frame for each of a census's industries would cost more than the numbers do."""

    def __init__(self) -> None:
        self._shared: list[Mapping[str, Any]] = []
        self._columns: list[Mapping[str, Any]] = []

    def __bool__(self) -> bool:
        return bool(self._shared)

    def add(self, shared: Mapping[str, str | None], **columns: Any) -> None:
        """The text that the rows share, and their numbers, which are broadcast against each other."""
        self._shared.append(shared)
        self._columns.append(columns)

    def frame(self) -> pl.DataFrame:
        shapes = [np.broadcast(*block.values()).shape for block in self._columns]
        sizes, columns = [prod(shape) for shape in shapes], {}
        for name in self._columns[0]:
            kinds = {np.result_type(block[name]) for block in self._columns}
            columns[name] = column = np.empty(sum(sizes), np.result_type(*kinds))
            for block, shape, size, end in zip(self._columns, shapes, sizes, accumulate(sizes), strict=True):
                column[end - size : end].reshape(shape)[...] = block[name]
        shared = pl.DataFrame(self._shared, schema=dict.fromkeys(self._shared[0], pl.String))
        frame = shared[np.repeat(np.arange(len(sizes)), sizes)].hstack(pl.DataFrame(columns))
        return frame.with_columns(scope=pl.lit("industry"))


def economy(
    table: pl.DataFrame, by: Sequence[str], summed: Sequence[str], sales_shares: Mapping[str, float]
) -> pl.DataFrame:
    """Means of the industries' `estimate` by their `weight`. Their errors are independent."""
    table = table.filter(pl.col("estimate").is_finite())
    if len(sales_shares) < 2 or table.is_empty():
        return table.clear()
    groups = table.with_row_index("row").group_by("estimator", *by, maintain_order=True).agg("row")["row"]
    group = np.empty(table.height, dtype=np.intp)
    group[groups.explode().drop_nulls().to_numpy()] = np.repeat(np.arange(len(groups)), groups.list.len().to_numpy())

    def total(values: Array) -> Array:
        return np.bincount(group, values, len(groups)).astype(np.float64)

    weight = table["weight"].to_numpy()
    weight = weight / total(weight)[group]
    # An industry too small to have an error must not take the economy's with it.
    variance = np.square(weight * table["std_error"].to_numpy())
    known = total(weight * np.isnan(variance)) <= DOUBTFUL_WEIGHT
    variance = np.nan_to_num(variance)
    fourths = total(np.nan_to_num(variance**2 / table["df"].to_numpy()))
    return pooled_words(table, by, sales_shares).with_columns(
        estimate=total(weight * table["estimate"].to_numpy()),
        std_error=np.where(known, np.sqrt(total(variance)), np.nan),
        df=np.fmax(total(variance) ** 2 / np.where(fourths > 0, fourths, 1.0), 1),
        **{name: total(table[name].to_numpy()).astype(np.int64) for name in summed},
    )


def pooled_words(table: pl.DataFrame, by: Sequence[str], sales_shares: Mapping[str, float]) -> pl.DataFrame:
    """The keys, verdict and note of the economy's rows, from those of the industries and their `weight`."""
    keys, covered = ["estimator", *by], pl.col("industry").replace_strict(sales_shares, return_dtype=pl.Float64)
    table = table.with_columns(covered=covered, part=pl.col("weight") / pl.sum("weight").over(keys))
    # What holds for a sliver of a census does not describe the whole.
    caveats = table.group_by(*keys, "note").agg(pl.sum("part")).with_columns(pl.col("note").str.split("; "))
    caveats = caveats.explode("note").group_by(*keys, "note").agg(pl.sum("part"))
    caveats = caveats.filter(pl.col("part") > _SLIVER).group_by(keys).agg("note")
    groups = (
        table.group_by(keys, maintain_order=True)
        .agg(pl.sum("covered"), **pooling.pooled(pl.col("verdict"), pl.col("weight")))
        .join(caveats, on=keys, how="left", nulls_equal=True, maintain_order="left")
    )
    notes = [
        pooling.merge_notes([*(own or ()), f"leaves out {1 - part:.0%} of sales" * (part < 1 - DOUBTFUL_WEIGHT)])
        for own, part in groups["note", "covered"].rows()
    ]
    return groups.with_columns(pl.Series("note", notes, pl.String), scope=pl.lit("economy"), industry=pl.lit(ECONOMY))


def doubt(table: pl.DataFrame, where: pl.Expr, caveat: str, verdict: str | None = "doubtful") -> pl.DataFrame:
    """Add a caveat to some rows, whose verdict is then at best the one given."""
    where, old = where.fill_null(False), pl.col("verdict")
    note = pl.concat_str(pl.lit(caveat), "note", separator="; ", ignore_nulls=True)
    lowered = where & old.ne_missing("unusable") & (verdict is not None)
    return table.with_columns(
        note=pl.when(where).then(note).otherwise("note"),
        verdict=pl.when(lowered).then(pl.lit(verdict, pl.String)).otherwise(old),
    )


def with_intervals(table: pl.DataFrame) -> pl.DataFrame:
    from scipy.special import stdtrit

    # The quantile function is slow, and hardly changes over a twentieth of the degrees of freedom.
    steps, which = np.unique(np.floor(20 * np.log(np.fmax(table["df"].to_numpy(), 1))), return_inverse=True)
    half = pl.Series(stdtrit(np.exp(steps / 20), 0.975)[which]) * pl.col("std_error")
    return table.with_columns(ci_low=pl.col("estimate") - half, ci_high=pl.col("estimate") + half)


def finish(table: pl.DataFrame, columns: Mapping[str, type]) -> pl.DataFrame:
    """The declared columns: the economy first, then by industry, and otherwise in the order that they have."""
    industries = sorted(table["industry"].unique(), key=natural_order)
    table = table.sort("scope", pl.col("industry").cast(pl.Enum(industries)), "estimator", maintain_order=True)
    own, floats = pl.col("scope") == "industry", pl.selectors.float()
    table = table.with_columns(
        pl.when(own).then((pl.col("verdict") == name) * 1.0).otherwise(pooled).alias(f"share_{name}")
        for name in ("doubtful", "unusable")
        for pooled in [pl.col(f"share_{name}") if f"share_{name}" in table.columns else None]
    )
    if "year" in columns:
        table = table.with_columns(pl.col("year").replace(ALL_YEARS, None))
    table = table.with_columns(pl.when(floats.is_finite()).then(floats))
    return table.select(pl.col(name).cast(kind) for name, kind in columns.items())
