"""The rows of the panel that stand behind each row of a table, and the firms to which they belong."""

import re
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from prodflow.analysis.declaration import BEFORE_SAMPLE, IN_PANEL
from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE
from prodflow.data.split import read_spec
from prodflow.estimation.result import IN_SAMPLE
from prodflow.report.schemas import TABLES

ALL = -1
"""In place of an industry's or a year's number."""
PRODUCTIVITY, MARKUP = "productivity", "markup_"
_ALL_SHARES = "shares"


class FirmGroup(NamedTuple):
    selection: int
    """Its place in `Support.selections`."""
    industry: int = ALL
    year: int = ALL
    split: str = ""
    """A column of the panel, if the cell stands for each of that column's groups."""


class Size(NamedTuple):
    rows: int = 0
    firms: int = 0
    owners: int | None = None
    """The firms or the enterprises, whichever are fewer."""
    top_share: float | None = None
    top_two_share: float | None = None


_NO_ROWS = Size()


class RowSource(NamedTuple):
    """What a table's row is about."""

    estimator: str | None
    having: tuple[str, ...]
    cells: tuple[FirmGroup, ...]
    """One for each entry of `having`, all in the same industry and year."""
    first_year: int | None = None
    """Of a change, if it is not the period before."""


class Support:
    """For one dataset's folder of results. Arrays follow the clean panel; industries and years are numbered from 0."""

    def __init__(self, folder: str | Path) -> None:
        self.spec = read_spec(Path(folder, "panel.parquet"))
        self._panel = pl.scan_parquet(Path(folder, "panel.parquet"), glob=False)
        self._firm_years = pl.scan_parquet(Path(folder, "firm_years.parquet"), glob=False)
        self._keys = self._panel.select("firm", "year", "industry").collect()
        self.industry, self.year = _numbered(self._keys["industry"]), _numbered(self._keys["year"])
        self.industries = {name: number for number, name in enumerate(self._keys["industry"].unique().sort())}
        self.years = {label: number for number, label in enumerate(self._keys["year"].unique().sort())}
        self.periods: Index = self.spec.calendar.count(np.array(list(self.years)))
        self.owners = [_numbered(self._column(name)) for name in ("firm", "enterprise") if name in self.spec.columns]
        self.selections: list[Mask] = []
        """Sets of rows, each stored once."""
        self._numbers: dict[bytes, int] = {}
        self._sources: dict[str, tuple[list[RowSource], Index]] = {}
        self._groups: dict[str, Index] = {}
        self._rows_of: dict[str, Index] = {}
        for name in ("previous", "selection", "_expanded", "_measure"):
            setattr(self, name, cache(getattr(self, name)))
        self.result = lru_cache(4)(self._result)

    def _column(self, name: str) -> pl.Series:
        return self._panel.select(pl.selectors.by_name(name)).collect().to_series()

    @cached_property
    def result_columns(self) -> list[str]:
        return [name for name, kind in self._firm_years.collect_schema().items() if kind.is_numeric()]

    @cached_property
    def shares(self) -> dict[str, str]:
        """The panel's shares of revenue, each under the name of the markup that it gives."""
        spec = self.spec
        columns = {name: SHARE + name for name in (*spec.materials, *spec.labor)}
        for role, inputs, total in (("materials", spec.materials, MATERIALS_SHARE), ("labor", spec.labor, LABOR_SHARE)):
            columns[f"{role}_total" if len(inputs) > 1 and role in inputs else role] = total
        return {MARKUP + label: column for label, column in columns.items() if column in spec.columns}

    def _result(self, estimator: str, name: str) -> Array:
        """A column of the firm-years, with NaN where the estimator has no value."""
        values, own = np.full(self._keys.height, np.nan), self._firm_years.filter(estimator=estimator)
        if estimator not in self._rows_of:
            keys = own.select("firm", "year").collect()
            rows = keys.join(self._keys.with_row_index(), on=keys.columns, how="left", maintain_order="left")
            self._rows_of[estimator] = rows["index"].to_numpy()
        if name in self.result_columns:
            column = own.select(pl.selectors.by_name(name).cast(pl.Float64)).collect().to_series()
            values[self._rows_of[estimator]] = column.to_numpy()
        return values

    def markup_inputs(self, estimator: str) -> list[str]:
        """Those from which the column `markup` comes, in any industry."""
        labels = self._firm_years.filter(estimator=estimator).select(pl.col("markup_input").drop_nulls().unique())
        return sorted(labels.collect().to_series())

    def previous(self, periods: int = 1) -> Index:
        """The row of the same firm and industry so many periods before, or -1."""
        time = self.periods[self.year] - self.periods[0]
        key = (self.industry * len(time) + self.owners[0]) * (time.max() + periods + 1) + time
        found = np.searchsorted(key[order := key.argsort(kind="stable")], key - periods)
        return np.where(key[order[found]] == key - periods, order[found], -1)

    def before(self, rows: Mask, periods: int = 1) -> Mask:
        earlier = np.zeros(len(rows) + 1, dtype=bool)
        earlier[self.previous(periods)[rows]] = True
        return earlier[:-1]

    def number(self, rows: Mask) -> int:
        """Of this set among the `selections`."""
        number = self._numbers.setdefault(np.packbits(rows).tobytes(), len(self.selections))
        if number == len(self.selections):
            self.selections.append(rows)
        return number

    def selection(self, estimator: str | None, having: str) -> int:
        return self.number(self._rows_having(estimator, having))

    def _rows_having(self, estimator: str | None, having: str) -> Mask:
        if having.startswith(IN_PANEL):
            # The data summary calls a variable by its log.
            name = having.removeprefix(IN_PANEL).removeprefix("log ")
            return self._column(name).is_not_null().to_numpy() if name in self.spec.columns else self.year < 0
        if not having:
            return np.ones(self._keys.height, dtype=bool)
        if estimator is None:
            share = () if having == PRODUCTIVITY else (self.shares.get(having, MATERIALS_SHARE),)
            needed = (self.selection(None, IN_PANEL + name) for name in ("output", *self.spec.inputs, *share))
            return np.all([self.selections[number] for number in needed], axis=0)
        if having == BEFORE_SAMPLE:
            return self.before(self._rows_having(estimator, IN_SAMPLE))
        if having.removeprefix("log ") not in self.result_columns and " & " in having:
            return np.all([self._rows_having(estimator, part) for part in having.split(" & ")], axis=0)
        values = self.result(estimator, having.removeprefix("log "))
        return values > 0 if having == IN_SAMPLE or having.startswith("log ") else np.isfinite(values)

    def sources(self, name: str, table: pl.DataFrame) -> tuple[list[RowSource], Index]:
        """The distinct ones of the table with this name, and which of them each of its rows has."""
        if name not in self._sources:
            self._sources[name] = self._find_sources(name, table)
        return self._sources[name]

    def _find_sources(self, name: str, table: pl.DataFrame) -> tuple[list[RowSource], Index]:
        firms = TABLES[name].firms
        assert firms
        templates = (firms.having,) if isinstance(firms.having, str) else firms.having or ("",)
        fields = [field for template in templates for field in re.findall(r"{(\w+)}", template)]
        wanted = {*firms.by, *fields, "scope", *(["first_year"] if firms.changes else [])}
        rows = table.select(*wanted.intersection(table.columns), any_row=pl.repeat(True, pl.len()))
        distinct = rows.unique(maintain_order=True)
        which = rows.join(distinct.with_row_index(), rows.columns, "left", nulls_equal=True, maintain_order="left")
        sources = []
        for keys in distinct.iter_rows(named=True):
            whole = keys.get("scope") == "economy" or "industry" not in keys
            industry = ALL if whole else self.industries[str(keys["industry"])]
            # A year that the panel lacks has no rows, and so no firms.
            year = ALL if keys.get("year") is None else self.years.get(keys["year"], len(self.years))
            estimator = keys.get("estimator")
            having, selections = self._expanded(estimator, *(template.format_map(keys) for template in templates))
            cells = tuple(FirmGroup(selection, industry, year) for selection in selections)
            sources.append(RowSource(estimator, having, cells, self.years.get(keys.get("first_year"))))
        return sources, which["index"].to_numpy().astype(np.intp)

    def _expanded(self, estimator: str | None, *having: str) -> tuple[tuple[str, ...], list[int]]:
        """The names, and their selections. `shares` stands for each mean that the bounds rest on."""
        if having == (_ALL_SHARES,):
            # A limit on the user cost brings in capital over revenue, which is a term of productivity.
            priced = self.spec.assume.limits("user_cost") != (0, np.inf)
            having = (*self.shares, PRODUCTIVITY) if priced or not self.shares else tuple(self.shares)
        return having, [self.selection(estimator, name) for name in having]

    def size(self, cell: FirmGroup) -> Size:
        return self._measure(cell.selection, cell.industry == ALL, cell.year == ALL).get(cell[1:3], _NO_ROWS)

    @cached_property
    def _weights(self) -> dict[str, Array]:
        """Some tables weight firms by their sales, and some by the sales that they stand for."""
        weights = {"sales": self._column(self.spec.sales).exp().fill_null(0).to_numpy()}
        if "sampling_weight" in self.spec.columns:
            weights["grossed_up"] = weights["sales"] * self._column("sampling_weight").to_numpy()
        return weights

    def _measure(self, selection: int, all_industries: bool, all_years: bool) -> dict[tuple[int, int], Size]:
        cell, parts = ["industry", "year"], []
        for owner in self.owners:
            rows = pl.LazyFrame({"industry": self.industry, "year": self.year, "owner": owner, **self._weights})
            rows = rows.with_columns(
                pl.lit(ALL).alias(key) for key, pooled in zip(cell, (all_industries, all_years), strict=True) if pooled
            )
            firms = rows.filter(pl.Series(self.selections[selection])).group_by(*cell, "owner")
            sizes = firms.agg(pl.sum(*self._weights), rows=pl.len()).group_by(cell)
            shares = {
                name: pl.max_horizontal((w.top_k(k).sum() / w.sum()).fill_nan(None) for w in map(pl.col, self._weights))
                for k, name in enumerate(Size._fields[3:], start=1)
            }
            parts.append(sizes.agg(pl.sum("rows"), firms=pl.len(), **shares).collect())
        worst = (
            pl.concat(parts)
            .group_by(cell)
            .agg(pl.min("rows"), pl.first("firms"), pl.min("firms").alias("owners"), pl.max(*Size._fields[3:]))
        )
        return {row[:2]: Size(*row[2:]) for row in worst.rows()}

    def enterprises_among(self, cell: FirmGroup, n_firms: int) -> int:
        """The fewest that could own so many of the cell's firms, where a table does not say which firms it counted."""
        if len(self.owners) == 1:
            return n_firms
        held = self._holdings.get((cell.industry, cell.year))
        return n_firms if held is None else min(int(np.searchsorted(held, n_firms)) + 1, n_firms)

    @cached_property
    def _holdings(self) -> dict[tuple[int, int], Index]:
        """By industry and year: the firms of the largest enterprise, of the two largest, and so on."""
        rows = pl.DataFrame(
            [self.industry, self.year, *self.owners], ["industry", "year", "firm", "owner"], orient="col"
        )
        holdings: dict[tuple[int, int], Index] = {}
        for pooled in ([], ["industry"], ["year"], ["industry", "year"]):
            owners = rows.with_columns(pl.lit(ALL).alias(key) for key in pooled).group_by("industry", "year", "owner")
            cells = (
                owners.agg(pl.n_unique("firm")).group_by("industry", "year").agg(pl.col("firm").sort(descending=True))
            )
            holdings |= {(industry, year): np.cumsum(firms) for industry, year, firms in cells.rows()}
        return holdings

    def groups(self, column: str, as_category: bool = False) -> Index:
        """The groups of rows that a regressor tells apart within an industry, with 0 where it is missing.

        A number sets its usual value apart from all others, if it has one: a variable that is zero for every firm but
        one is as good as that firm's dummy.
        """
        if column not in self._groups:
            values = self._column(column)
            if not as_category and values.dtype.is_numeric():
                rows, value = pl.DataFrame({"industry": self.industry, "value": values}), pl.col("value")
                usual = value == value.drop_nulls().mode().min()
                counts = (usual.mean() >= 0.5) | (value.drop_nulls().n_unique() == 2)
                group = pl.when(value.is_not_null()).then(usual & counts).over("industry")
                values = rows.select(group).to_series()
            self._groups[column] = _numbered(values) + 1
        return self._groups[column]


def _numbered(values: pl.Series) -> Index:
    """From 0, in the values' order; -1 where one is missing."""
    return values.rank("dense").fill_null(0).to_numpy().astype(np.intp) - 1
