"""Tables of estimates by industry: their intervals, their verdicts, and their rows for the economy."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from prodflow.analysis import pooling
from prodflow.arrays import Array, Index, Mask
from prodflow.data.labels import natural_order
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ECONOMY = "all"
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


class Groups:
    """A table's rows by some keys, for sums whose last digit does not depend on the number of cores."""

    def __init__(self, table: pl.DataFrame, keys: Sequence[str]) -> None:
        groups = table.select(keys).with_row_index("row").group_by(keys, maintain_order=True).agg("row")
        self._table, self.keys, members = table, groups.drop("row"), groups["row"]
        self.of_row = np.empty(table.height, dtype=np.intp)
        numbers = np.repeat(np.arange(len(members)), members.list.len().to_numpy())
        self.of_row[members.explode().drop_nulls().to_numpy()] = numbers

    def total(self, values: Array | Mask | str) -> Array:
        """Of values by row, or of the column with this name."""
        weights = self._table[values].to_numpy() if isinstance(values, str) else values
        return np.bincount(self.of_row, weights, self.keys.height).astype(np.float64)


def with_economy(table: pl.DataFrame, whole: pl.DataFrame | None) -> pl.DataFrame:
    """The industries' rows and then the economy's, told apart by `scope`."""
    scopes = [table.with_columns(scope=pl.lit("industry"))]
    if whole is not None and whole.height:
        scopes.append(whole.with_columns(scope=pl.lit("economy"), industry=pl.lit(ECONOMY)))
    return pl.concat(scopes, how="diagonal_relaxed")


def economy(
    table: pl.DataFrame, by: Sequence[str], summed: Sequence[str], sales_shares: Mapping[str, float]
) -> pl.DataFrame:
    """Means of the industries' `estimate` by their `weight`. Their errors are independent."""
    table = table.filter(pl.col("estimate").is_finite())
    if len(sales_shares) < 2 or table.is_empty():
        return table.clear()
    groups, weight = Groups(table, ["estimator", *by]), table["weight"].to_numpy()
    total = groups.total
    weight = weight / total(weight)[groups.of_row]
    # An industry too small to have an error must not take the economy's with it.
    variance = np.square(weight * table["std_error"].to_numpy())
    known = total(weight * np.isnan(variance)) <= DOUBTFUL_WEIGHT
    variance = np.nan_to_num(variance)
    fourths = total(np.nan_to_num(variance**2 / table["df"].to_numpy()))
    return pooled_words(table, by, sales_shares).with_columns(
        estimate=total(weight * table["estimate"].to_numpy()),
        std_error=np.where(known, np.sqrt(total(variance)), np.nan),
        df=np.fmax(total(variance) ** 2 / np.where(fourths > 0, fourths, 1.0), 1),
        **{name: total(name).astype(np.int64) for name in summed},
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
    return groups.with_columns(pl.Series("note", notes, pl.String))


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


def finish(table: pl.DataFrame, order: Callable[[str], Any] = natural_order) -> pl.DataFrame:
    """The economy first, then by industry and estimator, and otherwise in the order that the rows have."""
    industries = pl.Enum(sorted(table["industry"].unique(), key=order))
    table = table.sort("scope", pl.col("industry").cast(industries), "estimator", maintain_order=True)
    own = pl.col("scope") == "industry"
    table = table.with_columns(
        pl.when(own).then((pl.col("verdict") == name) * 1.0).otherwise(pooled).alias(f"share_{name}")
        for name in ("doubtful", "unusable")
        for pooled in [pl.col(f"share_{name}") if f"share_{name}" in table.columns else None]
    )
    return table.with_columns(pl.selectors.by_name("year", require_all=False).replace(ALL_YEARS, None))
