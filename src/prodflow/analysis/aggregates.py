"""Aggregate markups and productivity by year, and what moves them."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from prodflow.analysis import pooling
from prodflow.analysis.cells import Cells
from prodflow.analysis.firm_years import FirmYears, Source
from prodflow.analysis.mean_markups import Mean, weighted_means
from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, sales_column
from prodflow.data.periods import Calendar, Period
from prodflow.estimation.result import ERROR_COLUMNS
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT

ECONOMY = "all"
MEANS = {"sales_weighted": "", **{name: f"{name}_" for name in ("cost_weighted", "harmonic", "unweighted")}}
"""Each mean of markups, and what stands before the names of its error and interval."""

_KEYS = {"scope": str, "industry": str, "estimator": str, "year": int}
_VALUES = {
    "aggregate_markups": tuple(MEANS),
    "markup_decomposition": ("change", "within", "reallocation", "net_entry", "market_share", "cross", "entry", "exit"),
    "productivity_decomposition": ("aggregate", "unweighted", "covariance"),
}
_ERRORS = ("std_error", "ci_low", "ci_high")
COLUMNS = {
    name: _KEYS | dict.fromkeys(values, float) | {"n_firms": int} | pooling.COLUMNS | {"note": str}
    for name, values in _VALUES.items()
}
COLUMNS["aggregate_markups"] |= {prefix + name: float for prefix in MEANS.values() for name in _ERRORS}
COLUMNS["markup_decomposition"] |= dict.fromkeys(("n_continuing", "n_entering", "n_exiting"), int)


def aggregate_tables(
    panel: pl.DataFrame | pl.LazyFrame, firm_years: Source, period: Period = 1
) -> dict[str, pl.DataFrame]:
    """The three tables, by industry, estimator and year. Several industries also get rows of `scope` "economy"."""
    parts = {name: [pl.DataFrame(schema=schema)] for name, schema in COLUMNS.items()}
    if panel.lazy().head(1).collect().height:
        economy = _Economy(panel.lazy(), firm_years, Calendar(period))
        for estimator in economy.firm_years.estimators:
            for name, table in economy.tables(estimator):
                table = table.with_columns(estimator=pl.lit(estimator)).fill_nan(None)
                parts[name].append(table.select(pl.col(column).cast(kind) for column, kind in COLUMNS[name].items()))
    return {name: pl.concat(tables).sort(*_KEYS) for name, tables in parts.items()}


class _Economy:
    """Tables are worked out for the cells, followed by one row a year for the economy."""

    def __init__(self, panel: pl.LazyFrame, source: Source, calendar: Calendar) -> None:
        keys = panel.select("firm", "year", "industry").collect()
        firm, industry = pl.col("firm"), pl.col("industry")
        scattered = industry.rle().struct.field("value").is_duplicated().any()
        if keys.select(scattered | ((firm < firm.shift()) & (industry == industry.shift())).any()).item():
            # Unlike the clean panel's. The order of a sum decides its last digit.
            panel, keys = panel.sort("industry", "firm", "year"), keys.sort("industry", "firm", "year")
        self._panel, self._columns = panel, panel.collect_schema().names()
        self.firm_years = FirmYears(keys, source)
        self.cells = cells = Cells(keys, self.firm_years.industry, calendar)
        self._levels: dict[str, Array] = {}
        self.sales = self._level(sales_column(self._columns))
        self._keys = pl.DataFrame(
            {
                "scope": ["industry"] * len(cells.year) + ["economy"] * len(cells.years),
                "industry": [*self.firm_years.industries.gather(cells.industry), *[ECONOMY] * len(cells.years)],
                "year": np.append(cells.years[cells.year], cells.years),
            }
        )
        same = pl.struct("scope", "industry") == pl.struct("scope", "industry").shift()
        follows = same & (calendar.count(pl.col("year")).diff() == 1)
        self._follows = self._keys.select(follows.fill_null(False)).to_series().to_numpy()

    def _level(self, name: str) -> Array:
        """A column of the panel in levels; zero where it is unknown."""
        if name not in self._columns:
            return np.zeros_like(self.sales)
        if name not in self._levels:
            values = self._panel.select(pl.col(name).exp()).collect().to_series().to_numpy()
            self._levels[name] = self.cells.ordered(np.where(np.isfinite(values), values, 0.0))
        return self._levels[name]

    def _sums(self, values: Array | Mask) -> Array:
        by_cell = self.cells.sum(values)
        return np.append(by_cell, self.cells.by_year(by_cell))

    def tables(self, estimator: str) -> Iterator[tuple[str, pl.DataFrame]]:
        own = self.firm_years.read(estimator, ("productivity", "markup", *ERROR_COLUMNS))
        markup, marked = self._known(own.values.pop("markup"))
        several = len(self.firm_years.industries) > 1
        shown = (pl.col("n_firms") > 0) & (several | (pl.col("scope") == "industry"))
        with np.errstate(divide="ignore", invalid="ignore"):
            if marked.any():
                errors = (self.cells.ordered(own.values.pop(name)) for name in ERROR_COLUMNS)
                means = self._mean_markups(markup, marked, own.fits["markup_input"], *errors)
                # An absurd markup in a small industry weighs on the mean as much as a large industry does.
                sales = self.cells.sum(self.sales * marked)
                weights = sales * np.fmax(np.abs(means["sales_weighted"].to_numpy()[: len(sales)]), 1)
                labels = self._labels(own.fits["markup_verdict"], own.fits["markup_note"], weights, sales)
                yield "aggregate_markups", labels.hstack(means).filter(shown)
                changes = labels.hstack(self._markup_changes(markup, marked))
                yield "markup_decomposition", changes.filter(shown & "has_previous")
            productivity, known = self._known(own.values.pop("productivity"))
            if known.any():
                yield "productivity_decomposition", self._olley_pakes(productivity, known, own.fits).filter(shown)

    def _known(self, values: Array) -> tuple[Array, Mask]:
        """In the cells' order and with zero for what is missing, and the rows that count."""
        values = self.cells.ordered(values)
        known = np.isfinite(values) & (self.sales > 0)
        values[~known] = 0
        return values, known

    def _labels(self, verdicts: pl.Series, notes: pl.Series, weights: Array, sales: Array) -> pl.DataFrame:
        """The keys with their verdicts and notes, from each industry's and from each cell's weight and sales."""
        cells, present = self.cells, pl.col("weight") > 0
        own = pl.DataFrame({"verdict": verdicts, "note": notes})[cells.industry]
        own = own.with_columns(year=cells.year, weight=weights)
        shares = {f"share_{name}": (pl.col("verdict") == name) * 1.0 for name in ("doubtful", "unusable")}
        years = own.group_by("year").agg(
            **pooling.pooled(pl.col("verdict"), pl.col("weight")),
            note=pl.col("note").filter(present).unique(),
            doubted=(present & (pl.col("verdict") != "passed")).sum(),
            industries=present.sum(),
        )
        left_out = 1 - cells.by_year(sales) / cells.by_year(cells.sum(self.sales))
        years = years.sort("year").with_columns(left_out=left_out)
        years = years.with_columns(pl.Series("note", map(_pooled_note, years.to_dicts()), pl.String))
        columns = (*pooling.COLUMNS, "note")
        return self._keys.hstack(pl.concat([own.with_columns(**shares).select(columns), years.select(columns)]))

    def _mean_markups(self, markup: Array, marked: Mask, inputs: pl.Series, common: Array, pull: Array) -> pl.DataFrame:
        cells, sales, cost_share = self.cells, self.sales, self._cost_share(inputs)
        common, pull = cells.first(common), np.nan_to_num(pull, copy=False, posinf=0.0, neginf=0.0)

        def weighted(weights: Callable[[slice], Array]) -> tuple[Mean, ...]:
            return weighted_means(cells, lambda rows: (markup[rows], weights(rows), pull[rows]), common)

        def reciprocals(rows: slice) -> tuple[Array, Array, Array]:
            positive = markup[rows] > 0
            return np.where(positive, 1 / markup[rows], 0.0), sales[rows] * positive, -pull[rows]

        means = {
            "sales_weighted": weighted(lambda rows: sales[rows] * marked[rows]),
            "cost_weighted": weighted(lambda rows: sales[rows] * marked[rows] * cost_share[rows]),
            "harmonic": tuple(mean.reciprocal() for mean in weighted_means(cells, reciprocals, common)),
            "unweighted": weighted(lambda rows: marked[rows].astype(float)),
        }
        columns = {"n_firms": self._sums(marked)}
        for name, scopes in means.items():
            figures = np.hstack([[mean.value, mean.std_error, *mean.interval] for mean in scopes])
            columns |= zip((name, *(MEANS[name] + error for error in _ERRORS)), figures, strict=True)
        return pl.DataFrame(columns)

    def _cost_share(self, inputs: pl.Series) -> Array:
        """The revenue share of the input that each industry's markup is from."""
        roles = {"materials": [MATERIALS_SHARE], "labor": [LABOR_SHARE], "variable": [MATERIALS_SHARE, LABOR_SHARE]}
        result = np.zeros_like(self.sales)
        for label in inputs.drop_nulls().unique():
            names = [SHARE + label]
            if names[0] not in self._columns:
                names = roles.get(label.removesuffix("_total"), names)
            rows = self.cells.by_row((inputs == label).fill_null(False).to_numpy()[self.cells.industry])
            for name in names:
                rows &= self._level(name) > 0
            for name in names:
                result += rows * self._level(name)
        return result

    def _markup_changes(self, markup: Array, marked: Mask) -> pl.DataFrame:
        """The change in the sales-weighted markup, as De Loecker, Eeckhout and Unger split it.

        Markups count as distances from last year's aggregate, so that a gain in share adds to the aggregate only for a
        firm above it. A firm enters or exits whenever it lacks a markup in the adjacent period.
        """
        cells, before = self.cells, self.cells.previous
        stays = marked & marked[before] & (before >= 0)

        def terms(rows: slice | Index, continuing: Mask) -> list[Array]:
            weights, old_weights = self.sales[rows] * continuing, self.sales[before[rows]] * continuing
            new, old = markup[rows], markup[before[rows]]
            now, then = (
                [weights * new, weights * old, weights],
                [old_weights * (new - old), old_weights * old, old_weights],
            )
            return [*now, *then, continuing.astype(float)]

        # A firm that changes industry continues in the economy alone.
        by_cell = cells.sums(lambda block: terms(block.rows, stays[block.rows] & ~cells.moved[block.rows]))
        movers = np.flatnonzero(stays & cells.moved)
        extra = (np.bincount(cells.year_of(movers), term, len(cells.years)) for term in terms(movers, stays[movers]))
        sums = np.hstack([by_cell, [cells.by_year(own) + more for own, more in zip(by_cell, extra, strict=True)]])

        count, sales = self._sums(marked), self._sums(self.sales * marked)
        aggregate = self._sums(self.sales * markup) / sales
        old_count, old_sales, benchmark = (np.roll(values, 1) for values in (count, sales, aggregate))
        (new_level, level, share), (within, old_level, old_share) = sums[:3] / sales, sums[3:6] / old_sales
        staying = sums[6]
        market_share, cross = level - old_level - benchmark * (share - old_share), new_level - level - within
        entry = np.where(count > staying, aggregate - new_level - benchmark * (1 - share), 0.0)
        exit_ = np.where(old_count > staying, old_level - benchmark * old_share, 0.0)
        return pl.DataFrame(
            {"change": aggregate - benchmark, "within": within, "reallocation": market_share + cross}
            | {"net_entry": entry + exit_, "market_share": market_share, "cross": cross, "entry": entry, "exit": exit_}
            | {"n_firms": count, "n_continuing": staying, "n_entering": count - staying}
            | {"n_exiting": old_count - staying, "has_previous": self._follows & (old_count > 0)}
        )

    def _olley_pakes(self, productivity: Array, known: Mask, fits: pl.DataFrame) -> pl.DataFrame:
        """Sales-weighted log productivity is its plain mean plus the covariance of productivity and market share."""
        cells = self.cells
        count, sales = cells.sum(known), cells.sum(self.sales * known)
        terms = {
            "aggregate": cells.sum(self.sales * productivity) / sales,
            "unweighted": cells.sum(productivity) / count,
        }

        def industry_mean(values: Array) -> Array:
            totals = np.bincount(cells.industry, np.where(count > 0, values, 0.0))
            return np.where(count > 0, (totals / np.bincount(cells.industry, count > 0))[cells.industry], 0.0)

        # Each industry's productivity has an arbitrary level, so it counts from its own mean and with a fixed weight.
        weights, level = industry_mean(sales / cells.by_year(sales)[cells.year]), industry_mean(terms["unweighted"])
        columns = {
            name: np.append(values, cells.by_year(weights * np.nan_to_num(values - level)) / cells.by_year(weights))
            for name, values in terms.items()
        }
        columns |= {"covariance": columns["aggregate"] - columns["unweighted"], "n_firms": self._sums(known)}
        return self._labels(fits["verdict"], fits["verdict"].clear(fits.height), weights, sales).with_columns(**columns)


def _pooled_note(year: dict) -> str | None:
    parts = [
        f"{year['doubted']} of {year['industries']} industries did not pass" if year["doubted"] else None,
        f"leaves out {year['left_out']:.0%} of sales" if year["left_out"] > DOUBTFUL_WEIGHT else None,
        pooling.merge_notes(year["note"]),
    ]
    return "; ".join(filter(None, parts)) or None
