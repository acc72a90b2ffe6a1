"""Aggregate markups and productivity by year, and what moves them."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from prodflow.arrays import Array, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE

ECONOMY = "all"

_KEYS = {"scope": pl.String, "industry": pl.String, "estimator": pl.String, "year": pl.Int64}
_VALUES = {
    "aggregate_markups": ("sales_weighted", "cost_weighted", "harmonic", "unweighted"),
    "markup_decomposition": ("change", "within", "reallocation", "net_entry", "market_share", "cross", "entry", "exit"),
    "productivity_decomposition": ("aggregate", "unweighted", "covariance"),
}
_SCHEMAS = {name: _KEYS | dict.fromkeys(values, pl.Float64) | {"n_firms": pl.Int64} for name, values in _VALUES.items()}


def aggregate_tables(panel: pl.DataFrame, firm_years: pl.DataFrame | pl.LazyFrame) -> dict[str, pl.DataFrame]:
    """The three tables, by industry, estimator and year. Several industries also get rows of `scope` "economy"."""
    parts: dict[str, list[pl.DataFrame]] = {name: [pl.DataFrame(schema=schema)] for name, schema in _SCHEMAS.items()}
    # One estimator's few columns at a time: the whole file is several gigabytes for a census.
    firm_years = firm_years.lazy()
    estimators = firm_years.select(pl.col("estimator").unique()).collect().to_series().to_list() if panel.height else []
    if estimators:
        weights = _weights(panel)
        several = panel["industry"].n_unique() > 1
        for estimator in estimators:
            used = ("firm", "year", "industry", "productivity", "markup", "markup_input")
            own = firm_years.filter(estimator=estimator).select(used).collect()
            rows = weights.join(own, on=["firm", "year", "industry"], maintain_order="left")
            for name, table in _tables(rows, several):
                table = table.with_columns(estimator=pl.lit(estimator)).fill_nan(None)
                parts[name].append(table.select(*_SCHEMAS[name]).cast(pl.Schema(_SCHEMAS[name])))
    return {name: pl.concat(tables).sort(*_KEYS) for name, tables in parts.items()}


def _weights(panel: pl.DataFrame) -> pl.DataFrame:
    """Sales and the inputs' shares of them, in levels, with each firm's years in order."""
    sales = "revenue" if "revenue" in panel.columns else "output"
    shares = [pl.col(name).exp() for name in panel.columns if name.startswith(SHARE)]
    weights = panel.select("firm", "year", "industry", *shares, sales=pl.col(sales).exp())
    return weights.filter(pl.col("sales").is_finite()).sort("firm", "year")


def _tables(rows: pl.DataFrame, several: bool) -> Iterator[tuple[str, pl.DataFrame]]:
    marked = rows.filter(pl.col("markup").cast(pl.Float64).is_finite())
    if marked.height:
        marked = marked.with_columns(cost=pl.col("sales") * _cost_share(marked))
        for scope in ("industry", "economy") if several else ("industry",):
            cells = _Cells(marked, scope)
            yield "aggregate_markups", _average_markups(cells)
            yield "markup_decomposition", _markup_changes(cells)
    productive = rows.filter(pl.col("productivity").cast(pl.Float64).is_finite())
    if productive.height:
        industries = _olley_pakes(_Cells(productive, "industry"))
        yield "productivity_decomposition", industries
        if several:
            yield "productivity_decomposition", _average_industries(industries)


def _cost_share(rows: pl.DataFrame) -> pl.Expr:
    """The revenue share of the input that each row's markup is from."""

    def share(name: str) -> pl.Expr:
        return pl.col(name) if name in rows.columns else pl.lit(None, pl.Float64)

    totals = {"materials": share(MATERIALS_SHARE), "labor": share(LABOR_SHARE)}
    totals["variable"] = totals["materials"] + totals["labor"]
    result = pl.lit(None, pl.Float64)
    for label in rows["markup_input"].drop_nulls().unique():
        own = share(SHARE + label)
        if SHARE + label not in rows.columns:
            own = totals.get(label.removesuffix("_total"), own)
        result = pl.when(pl.col("markup_input") == label).then(own).otherwise(result)
    return result


class _Cells:
    """Firm-years grouped into cells of industry (or the economy) and year. Sums do not depend on the core count."""

    def __init__(self, rows: pl.DataFrame, scope: str) -> None:
        self.rows = rows
        industry = pl.col("industry") if scope == "industry" else pl.lit(ECONOMY)
        keys = rows.select("year", industry=industry)
        self._keys = keys.unique().sort("industry", "year").with_columns(scope=pl.lit(scope))
        numbered = keys.join(self._keys.with_row_index(), on=["industry", "year"], maintain_order="left")
        self.cell = numbered["index"].to_numpy().astype(np.intp)
        self.has_previous = _follows(self._keys, "industry")
        """By cell: the cell before it is the same industry's previous calendar year."""
        self.continues = _follows(keys.with_columns(rows["firm"]), "industry", "firm")
        """By row: the row before it is the same firm's previous calendar year, in the same group."""
        self.count = np.bincount(self.cell)
        sales = self["sales"]
        self.sales = self.sum(sales)
        self.share: Array = sales / self.sales[self.cell]

    def __getitem__(self, name: str) -> Array:
        return self.rows[name].cast(pl.Float64).to_numpy()

    def sum(self, values: Array, where: Mask | bool = True) -> Array:
        return np.bincount(self.cell, np.where(where, values, 0.0), len(self._keys)).astype(np.float64)

    def mean(self, values: Array, weights: Array) -> Array:
        """NaN in a cell where no row has both a value and a weight."""
        known = np.isfinite(values) & np.isfinite(weights)
        total = self.sum(weights, known)
        return self.sum(values * weights, known) / np.where(total > 0, total, np.nan)

    def table(self, **columns: Array) -> pl.DataFrame:
        return self._keys.hstack(pl.DataFrame({**columns, "n_firms": self.count}))


def _follows(frame: pl.DataFrame, *same: str) -> Mask:
    follows = pl.all_horizontal(pl.col("year").diff() == 1, *(pl.col(name) == pl.col(name).shift() for name in same))
    return frame.select(follows.fill_null(False)).to_series().to_numpy()


def _previous(values: Array) -> Array:
    """The value one row, or one cell, earlier. It means last year's only where `_follows` says so."""
    return np.roll(values, 1)


def _average_markups(cells: _Cells) -> pl.DataFrame:
    markup = cells["markup"]
    return cells.table(
        sales_weighted=cells.sum(cells.share * markup),
        cost_weighted=cells.mean(markup, cells["cost"]),
        harmonic=1 / cells.mean(1 / np.where(markup > 0, markup, np.nan), cells.share),
        unweighted=cells.sum(markup) / cells.count,
    )


def _markup_changes(cells: _Cells) -> pl.DataFrame:
    """The change in the sales-weighted markup, as De Loecker, Eeckhout and Unger split it.

    Markups count as distances from last year's aggregate, so that a gain in share adds to the aggregate only for a
    firm above it. A firm enters or exits whenever it lacks a markup in the adjacent calendar year.
    """
    markup, share, stays = cells["markup"], cells.share, cells.continues
    aggregate = cells.sum(share * markup)
    benchmark = _previous(aggregate)[cells.cell]
    markup_change, share_change = markup - _previous(markup), share - _previous(share)
    market_share = cells.sum(share_change * (_previous(markup) - benchmark), stays)
    cross = cells.sum(share_change * markup_change, stays)
    entry = cells.sum(share * (markup - benchmark), ~stays)
    exit_ = _previous(cells.sum(share * (aggregate[cells.cell] - markup), ~np.roll(stays, -1)))
    return cells.table(
        change=aggregate - _previous(aggregate),
        within=cells.sum(_previous(share) * markup_change, stays),
        reallocation=market_share + cross,
        net_entry=entry + exit_,
        market_share=market_share,
        cross=cross,
        entry=entry,
        exit=exit_,
    ).filter(cells.has_previous)


def _olley_pakes(cells: _Cells) -> pl.DataFrame:
    """Sales-weighted log productivity is its plain mean plus the covariance of productivity and market share."""
    productivity = cells["productivity"]
    aggregate, unweighted = cells.sum(cells.share * productivity), cells.sum(productivity) / cells.count
    return cells.table(aggregate=aggregate, unweighted=unweighted, covariance=aggregate - unweighted, sales=cells.sales)


def _average_industries(industries: pl.DataFrame) -> pl.DataFrame:
    """Each industry's productivity has an arbitrary level, so it counts from its own mean and with a fixed weight."""
    share = pl.col("sales") / pl.col("sales").sum().over("year")
    centred = industries.with_columns(share=share).with_columns(
        pl.col("aggregate", "unweighted") - pl.col("unweighted").mean().over("industry"),
        weight=pl.col("share").mean().over("industry"),
    )
    terms = pl.col(*_VALUES["productivity_decomposition"])
    by_year = centred.group_by("year").agg((terms * pl.col("weight")).sum() / pl.col("weight").sum(), pl.sum("n_firms"))
    return by_year.with_columns(scope=pl.lit("economy"), industry=pl.lit(ECONOMY))
