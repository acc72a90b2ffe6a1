"""How many firms stand behind each row of a table, and how far the largest of them dominate it."""

from functools import cached_property
from pathlib import Path

import polars as pl

from prodflow.analysis.rows import ECONOMY
from prodflow.data.panel import sales_column
from prodflow.files import read_csv
from prodflow.report.schemas import PRIVATE_COLUMNS, TABLES, Firms

_MEASURES = {"n_firms": pl.Int64, **dict.fromkeys(PRIVATE_COLUMNS, pl.Float64)}


class Support:
    """For one dataset's folder of results, with its clean panel and firm-years."""

    def __init__(self, folder: str | Path) -> None:
        self._folder = Path(folder)
        self._cells: dict[tuple[tuple[str, ...], str | None], pl.DataFrame] = {}

    def of(self, name: str, table: pl.DataFrame) -> pl.DataFrame:
        """For each row of a declared table: `n_firms`, `top_share` and `top_two_share`.

        The count is that of the smallest group on which a value in the row rests, and the shares are those of the
        largest firms in the sales (for an event, the amounts) that weight it. They are null where they do not apply.
        """
        firms = TABLES[name].firms
        if firms is None or table.is_empty():
            return pl.DataFrame(schema=_MEASURES).clear(table.height)
        found = self._like(firms, table) if firms.like else self._in_data(firms, table)
        own = [table[count].cast(pl.Int64).replace(0, None) for count in firms.counts if count in table.columns]
        shares = [table[c] if c in table.columns else found[c] for c in PRIVATE_COLUMNS]
        return found.select(
            pl.min_horizontal("n_firms", *own).alias("n_firms"),
            *(share.cast(pl.Float64) if firms.weighted else share.clear(table.height) for share in shares),
        )

    def _like(self, firms: Firms, table: pl.DataFrame) -> pl.DataFrame:
        other = read_csv(self._folder / "tables" / f"{firms.like}.csv")
        counted = other.select(firms.by).hstack(self.of(str(firms.like), other))
        return _look_up(table, counted.unique(firms.by, keep="first"), firms.by)

    def _in_data(self, firms: Firms, table: pl.DataFrame) -> pl.DataFrame:
        by, having = firms.by, firms.having
        if having and "{input}" in having:
            labels = table["input"].unique()
            parts = [self._count(by, having.format(input=label)).with_columns(input=pl.lit(label)) for label in labels]
            return _look_up(table, pl.concat(parts), (*by, "input"))
        found = self._by_scope(table, by, having)
        if "year" not in firms.totals:
            return found
        pooled = self._by_scope(table, tuple(key for key in by if key != "year"), having)
        return found.select(pl.when(table["year"].is_null()).then(pooled[c]).otherwise(c).alias(c) for c in _MEASURES)

    def _by_scope(self, table: pl.DataFrame, by: tuple[str, ...], having: str | None) -> pl.DataFrame:
        found = _look_up(table, self._count(by, having), by)
        if "scope" not in table.columns:
            return found
        economy = self._count(tuple(key for key in by if key != "industry"), having)
        whole = _look_up(table, economy.with_columns(industry=pl.lit(ECONOMY)), by)
        return found.select(
            pl.when(table["scope"] == "economy").then(whole[c]).otherwise(c).alias(c) for c in _MEASURES
        )

    @cached_property
    def _sales(self) -> pl.DataFrame:
        panel = pl.scan_parquet(self._folder / "panel.parquet", glob=False)
        sales = pl.col(sales_column(panel.collect_schema())).exp().fill_null(0)
        return panel.select("firm", "year", "industry", sales=sales).collect()

    def _count(self, by: tuple[str, ...], having: str | None) -> pl.DataFrame:
        if (by, having) not in self._cells:
            parts = [_concentration(self._sales.lazy(), by)] if having is None else self._by_estimator(by, having)
            self._cells[by, having] = pl.concat(parts)
        return self._cells[by, having]

    def _by_estimator(self, by: tuple[str, ...], having: str) -> list[pl.DataFrame]:
        """One estimator at a time, since a census has too many firm-years to hold them all."""
        firm_years = pl.scan_parquet(self._folder / "firm_years.parquet", glob=False)
        # An input whose name is taken by another column has none of its own.
        known = having if firm_years.collect_schema().get(having) == pl.Float64 else "markup"
        rows = firm_years.filter(pl.col(known).is_not_null()).select("firm", "year", "estimator")
        labels = rows.select(pl.col("estimator").unique()).collect().to_series().to_list() or [""]
        sales = self._sales.lazy()
        return [_concentration(rows.filter(estimator=label).join(sales, on=["firm", "year"]), by) for label in labels]


def _concentration(rows: pl.LazyFrame, by: tuple[str, ...]) -> pl.DataFrame:
    sales = pl.col("sales")
    shares = [(sales.top_k(k).sum() / sales.sum()).fill_nan(None).alias(c) for k, c in enumerate(PRIVATE_COLUMNS, 1)]
    measures = [pl.len().cast(pl.Int64).alias("n_firms"), *shares]
    firms = rows.group_by(*by, "firm").agg(sales.sum())
    return (firms.group_by(by).agg(measures) if by else firms.select(measures)).collect()


def _look_up(table: pl.DataFrame, cells: pl.DataFrame, by: tuple[str, ...]) -> pl.DataFrame:
    if not by:
        return cells.select(pl.col(*_MEASURES).gather([0] * table.height))
    keys = table.select(pl.col(key).cast(cells.schema[key]) for key in by)
    return keys.join(cells, on=by, how="left", nulls_equal=True, maintain_order="left").select(*_MEASURES)
