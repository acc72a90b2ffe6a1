"""Tables of estimates by industry: their intervals, their verdicts, and their rows for the economy."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import pooling
from prodflow.analysis.parts import industry_order, ranks
from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT
from prodflow.estimation.uncertainty.sensitivity import Alternatives, Weights

ECONOMY = "all"
KEYS: dict[str, type] = {"scope": str, "industry": str, "estimator": str}
INTERVAL = dict.fromkeys(("std_error", "ci_low", "ci_high"), float)
WORDS = pooling.COLUMNS | {"note": str}
_SLIVER = DOUBTFUL_WEIGHT / 2 + 1e-9
KINDS = ("wald", "widened", "bounds")
"""The values of the column `interval`."""
_REACH, _ERRORS_THERE = ("below", "above"), ("error_below", "error_above")
ALL_YEARS = -(2**31)
"""In `year`, until the table is finished and has null there."""


def errors(influence: Array) -> dict[str, Array]:
    """From figures by clusters: `std_error`, and degrees of freedom, which are few where few clusters make it up."""
    squares = np.square(influence)
    variance, fourths = np.einsum("...i->...", squares), np.vecdot(squares, squares)
    satterthwaite = 3 * variance * variance / np.where(fourths > 0, fourths, 1.0) - 2
    df = np.minimum(np.maximum(satterthwaite, 1), max(influence.shape[-1] - 1, 1))
    return {"std_error": np.sqrt(variance), "df": df}


def spread(
    others: Alternatives | None,
    reach: Callable[[], Array] | None = None,
    error_at: Callable[[int], Array] | None = None,
) -> dict[str, Any]:
    """The columns by which bounds, or an elasticity's widened interval, extend some figures' intervals.

    `reach` gives how far the `others` take each figure below and above its estimate. Under bounds, `error_at` gives the
    standard errors at the technologies that do so: 0 for the lowest, and 1 for the highest.
    """
    columns: dict[str, Any] = dict.fromkeys((*_REACH, *_ERRORS_THERE), 0.0) | {"kind": 0}
    if others and reach:
        distances = reach()
        columns |= dict(zip(_REACH, distances, strict=True))
        columns["kind"] = 2 if others.is_set else (distances.max(axis=0) > 1e-9) * 1
        if others.is_set and error_at:
            columns |= {name: error_at(end) for end, name in enumerate(_ERRORS_THERE)}
    return columns


def pooled_spread(table: pl.DataFrame, groups: "TableGroups", weight: Array) -> dict[str, Any]:
    """Of weighted sums of rows that have a `spread`. Each industry can be at its own extreme."""
    own, kind = table["std_error"].to_numpy(), np.zeros(groups.keys.height, dtype=np.int64)
    np.maximum.at(kind, groups.of_row, table["kind"].to_numpy() * (weight > 0))
    errors = {name: np.nan_to_num(weight * np.fmax(own, table[name].to_numpy())) for name in _ERRORS_THERE}
    return (
        {name: groups.total(weight * table[name].to_numpy()) for name in _REACH}
        | {name: np.sqrt(groups.total(error**2)) for name, error in errors.items()}
        | {"kind": kind}
    )


def sums_on_grid(grid: Index, weights: Array) -> Weights:
    """`grid` is years by firms, as in `Industry.grid`, and `weights` are years by sums by firms, zero without a row."""
    return lambda factor, basis: (weights * factor.take(grid)[..., None, :]) @ basis.take(grid, axis=0)


class TableGroups:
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


def text(value: str | None) -> pl.Expr:
    """The words of these tables are `Categorical`, since a census has half a million rows of a few hundred kinds."""
    return pl.lit(value, pl.String).cast(pl.Categorical)


def named(position: str, names: Sequence[str]) -> pl.Expr:
    """The names that a column numbers."""
    return pl.lit(pl.Series(names, dtype=pl.Categorical)).gather(pl.col(position))


def with_economy(table: pl.DataFrame, whole: pl.DataFrame | None) -> pl.DataFrame:
    """The industries' rows and then the economy's, told apart by `scope`."""
    scopes = [table.with_columns(scope=text("industry"))]
    if whole is not None and whole.height:
        whole = whole.with_columns(scope=text("economy"), industry=text(ECONOMY))
        scopes.append(whole.with_columns(pl.col("verdict", "note").cast(pl.Categorical)))
    return pl.concat(scopes, how="diagonal_relaxed", rechunk=True)


def economy(
    table: pl.DataFrame,
    by: Sequence[str],
    summed: Sequence[str],
    sales_shares: Mapping[str, float],
    averaged: Sequence[str] = (),
) -> pl.DataFrame:
    """Means of the industries' `estimate` by their `weight`. Their errors are independent."""
    if len(sales_shares) < 2 or (table := table.filter(pl.col("estimate").is_finite())).is_empty():
        return table.clear()
    groups, weight = TableGroups(table, ["estimator", *by]), table["weight"].to_numpy()
    total = groups.total
    weight = weight / total(weight)[groups.of_row]
    # An industry too small to have an error must not take the economy's with it.
    variance = np.square(weight * table["std_error"].to_numpy())
    known = total(weight * np.isnan(variance)) <= DOUBTFUL_WEIGHT
    variance = np.nan_to_num(variance)
    fourths = total(np.nan_to_num(variance**2 / table["df"].to_numpy()))
    return pooled_words(table, by, sales_shares).with_columns(
        **{name: total(weight * table[name].to_numpy()) for name in ("estimate", *averaged)},
        std_error=np.where(known, np.sqrt(total(variance)), np.nan),
        df=np.fmax(total(variance) ** 2 / np.where(fourths > 0, fourths, 1.0), 1),
        **{name: total(name).astype(np.int64) for name in summed},
        **pooled_spread(table, groups, weight) if "kind" in table else {},
    )


def pooled_words(table: pl.DataFrame, by: Sequence[str], sales_shares: Mapping[str, float]) -> pl.DataFrame:
    """The keys, verdict and note of the economy's rows, from those of the industries and their `weight`."""
    keys, alike = ["estimator", *by], TableGroups(table, ["estimator", *by, "verdict", "note"])
    lengths, industries = table["industry"].rle().struct.unnest()
    covered = np.repeat([sales_shares[name] for name in industries], lengths)
    table = alike.keys.with_columns(weight=alike.total("weight"), covered=alike.total(covered))
    table = table.with_columns(pl.col("note").cast(pl.String), part=pl.col("weight") / pl.sum("weight").over(keys))
    # What holds for a sliver of a census does not describe the whole.
    caveats = (
        table.with_columns(pl.col("note").str.split("; ")).explode("note").group_by(*keys, "note").agg(pl.sum("part"))
    )
    caveats = caveats.filter(pl.col("part") > _SLIVER).group_by(keys).agg("note")
    groups = (
        table.group_by(keys, maintain_order=True)
        .agg(pl.sum("covered"), **pooling.pooled(pl.col("verdict"), pl.col("weight")))
        .join(caveats, on=keys, how="left", nulls_equal=True, maintain_order="left")
    )
    notes = [
        pooling.merge_notes([*(own or ()), f"leaves out {1 - part:.0%} of sales" if part < 1 - DOUBTFUL_WEIGHT else ""])
        for own, part in groups["note", "covered"].rows()
    ]
    return groups.with_columns(pl.Series("note", notes, pl.String))


def doubt(table: pl.DataFrame, where: pl.Expr, caveat: str, verdict: str | None = "doubtful") -> pl.DataFrame:
    """Add a caveat to some rows, whose verdict is then at best the one given."""
    if (chosen := table.select(where.fill_null(False)).to_series().arg_true()).is_empty():
        return table
    notes, verdicts = table["note"].gather(chosen), table["verdict"].gather(chosen)
    longer = {note: f"{caveat}; {note}" if note else caveat for note in notes.unique()}
    changed = [table["note"].scatter(chosen, notes.replace_strict(longer, return_dtype=pl.Categorical))]
    if verdict:
        changed.append(table["verdict"].scatter(chosen.filter(verdicts.ne_missing("unusable")), verdict))
    return table.with_columns(changed)


def with_intervals(table: pl.DataFrame) -> pl.DataFrame:
    from scipy.special import stdtrit

    # The quantile function is slow, and hardly changes over a twentieth of the degrees of freedom.
    steps = np.floor(20 * np.log(np.fmax(table["df"].to_numpy(), 1).clip(max=1e12))).astype(np.intp)
    critical = pl.Series(stdtrit(np.exp(np.arange(steps.max(initial=0) + 1) / 20), 0.975)[steps])
    estimate, error = pl.col("estimate"), pl.col("std_error")
    if "kind" not in table:
        return table.with_columns(ci_low=estimate - critical * error, ci_high=estimate + critical * error)
    table = table.with_columns(
        pl.when(pl.col(name) > error).then(name).otherwise(error).alias(name) for name in _ERRORS_THERE
    )
    return table.with_columns(
        ci_low=estimate - pl.col("below") - critical * pl.col("error_below"),
        ci_high=estimate + pl.col("above") + critical * pl.col("error_above"),
        interval=pl.when(error.is_finite()).then(named("kind", KINDS)),
    )


def finish(table: pl.DataFrame, *by: str, order: Callable[[str], Any] = industry_order) -> pl.DataFrame:
    """The economy first, then by industry, estimator and these columns, and otherwise in the rows' own order."""
    keys = ranks(table["scope"]), ranks(table["industry"], order), ranks(table["estimator"], str)
    table = table[np.lexsort([*keys, *(table[name].to_numpy() for name in by)][::-1])]
    own = pl.col("scope") == "industry"
    table = table.with_columns(
        pl.when(own).then((pl.col("verdict") == name) * 1.0).otherwise(pooled).alias(f"share_{name}")
        for name in ("doubtful", "unusable")
        for pooled in [pl.col(f"share_{name}") if f"share_{name}" in table.columns else None]
    )
    return table.with_columns(pl.selectors.by_name("year", require_all=False).replace(ALL_YEARS, None))
