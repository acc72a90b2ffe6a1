"""Aggregate markups and productivity by year, and what moves them."""

from dataclasses import replace

import numpy as np
import polars as pl

from prodflow.analysis import pooling, rows
from prodflow.analysis.declaration import CELL, FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Fitted, Industry
from prodflow.analysis.markups.mean_markups import ERRORS, MEANS, measure_means, pool_means
from prodflow.analysis.parts import Found, Parts
from prodflow.arrays import Array
from prodflow.estimation.thresholds import DOUBTFUL_WEIGHT

CENTRE_OF_RANGE = "the centre of a range"
_YEAR = ["estimator", "year"]
_TURNOVER = ("n_continuing", "n_entering", "n_exiting")
_CONTINUING = ("new_level", "level", "share", "within", "old_level", "old_share", "n_continuing")
_TOTALS = ("n_firms", "sales", "amount")


def measure(industry: Industry, found: Found) -> None:
    sales, weight = industry.on_grid(industry.sales), industry.on_grid(industry.weight)
    for fit in industry.fits:
        marked, known = (
            industry.on_grid(np.isfinite(fit.values(name))) * (sales > 0) for name in ("markup", "productivity")
        )
        if marked.any():
            _measure_markups(fit, industry.on_grid(fit.values("markup")) * marked, sales * marked, found)
        if known.any():
            weights = np.array([sales, weight]) * known
            totals = weights.sum(axis=-1)
            with np.errstate(invalid="ignore"):
                aggregate, unweighted = np.vecdot(weights, industry.on_grid(fit.values("productivity"))) / totals
            numbers = {"n_firms": known.sum(axis=1), "sales": totals[0], "aggregate": aggregate}
            words = fit.keys | {"verdict": fit.words["verdict"], "note": _productivity_note(fit)}
            found["productivity_decomposition"].add(words, year=industry.years, unweighted=unweighted, **numbers)


def _productivity_note(fit: Fitted) -> str | None:
    """The table has no intervals, so it has to say where the technology is only one of those that are open."""
    others = fit.productivity.shift.alternatives
    return pooling.merge_notes([*fit.productivity.caveats, CENTRE_OF_RANGE if others and others.is_set else None])


def _continuing(sales: Array, new: Array, old_sales: Array, old: Array) -> list[Array]:
    """The terms of `_CONTINUING`, for firms that have a markup in two adjacent periods."""
    return [sales * new, sales * old, sales, old_sales * (new - old), old_sales * old, old_sales, np.sign(sales)]


def _measure_markups(fit: Fitted, markup: Array, sales: Array, found: Found) -> None:
    """Both are years by firms, with zero where either is unknown."""
    industry, marked, (means, sums) = fit.industry, sales > 0, measure_means(fit, markup, sales)
    stays = marked[1:] & marked[:-1] & (np.diff(industry.periods) == 1)[:, None]
    terms = np.zeros((len(_CONTINUING), len(markup)))
    terms[:, 1:] = np.sum(_continuing(sales[1:] * stays, markup[1:], sales[:-1] * stays, markup[:-1]), axis=-1)
    levels = marked.sum(axis=1), sales.sum(axis=1), np.vecdot(sales, markup)
    totals = dict(zip((*_TOTALS, *_CONTINUING), (*levels, *terms), strict=True))
    words = fit.keys | {"verdict": fit.words["markup_verdict"], "note": fit.words["markup_note"]}
    found["aggregate_markups"].add(words, year=industry.years, period=industry.periods, **totals, **means)
    found["mean_markups"].add(fit.keys, **sums)
    # A firm that changes industry continues in the economy alone.
    firm, period = industry.elsewhere
    if len(firm):
        near = np.concatenate([(period + step) * industry.n_firms + firm for step in (-1, 1)])
        own = marked & np.isin(industry.periods[:, None] * industry.n_firms + np.arange(industry.n_firms), near)
        movers, year = industry.frame["firm", "year"][industry.grid[own]], np.nonzero(own)[0]
        movers = movers.with_columns(period=industry.periods[year], sales=sales[own], markup=markup[own])
        found["movers"].extend(fit.keys, movers.to_dicts())


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """By industry, estimator and year. Several industries also get rows for the economy."""
    tables, several = {}, len(parts.sales_shares) > 1
    if (cells := parts["aggregate_markups"]).height:
        # An absurd markup in a small industry weighs on the mean as much as a large industry does.
        weight = pl.col("sales") * pl.col("sales_weighted").abs().clip(lower_bound=1)
        cells = cells.filter(pl.col("n_firms") > 0).with_columns(weight=weight)
        tables["aggregate_markups"] = table = rows.with_economy(cells, _pool_markups(cells, parts) if several else None)
        tables["markup_decomposition"] = _markup_changes(table)
    if (cells := parts["productivity_decomposition"]).height:
        cells = cells.filter(pl.col("n_firms") > 0)
        table = rows.with_economy(cells, _olley_pakes(cells, parts) if several else None)
        tables["productivity_decomposition"] = table.with_columns(covariance=pl.col("aggregate") - pl.col("unweighted"))
    return {name: rows.finish(table, "year", order=str) for name, table in tables.items()}


def _economy(cells: pl.DataFrame, years: rows.TableGroups, parts: Parts) -> pl.DataFrame:
    """The keys of `years` with their verdicts, notes and `n_firms`, from the cells' `weight` and `sales`."""
    whole = cells.group_by(_YEAR, maintain_order=True).agg(
        **pooling.pooled(pl.col("verdict"), pl.col("weight")),
        notes=pl.col("note").unique(),
        doubted=(pl.col("verdict") != "passed").sum(),
        industries=pl.len(),
    )
    every = rows.TableGroups(parts.sales, ["year"])
    all_sales = whole["year"].replace_strict(every.keys["year"], pl.Series(every.total("sales"))).to_numpy()
    notes = map(_pooled_note, whole.to_dicts(), 1 - years.total("sales") / all_sales)
    return whole.drop("notes").with_columns(pl.Series("note", notes, pl.String), n_firms=years.total("n_firms"))


def _pooled_note(year: dict, left_out: float) -> str | None:
    parts = [
        f"{year['doubted']} of {year['industries']} industries did not pass" if year["doubted"] else None,
        f"leaves out {left_out:.0%} of sales" if left_out > DOUBTFUL_WEIGHT else None,
        pooling.merge_notes(year["notes"]),
    ]
    return "; ".join(filter(None, parts)) or None


def _pool_markups(cells: pl.DataFrame, parts: Parts) -> pl.DataFrame:
    years = rows.TableGroups(cells, [*_YEAR, "period"])
    sums = {name: years.total(name) for name in (*_TOTALS, *_CONTINUING)}
    for (label,), own in years.keys.with_row_index("cell").partition_by("estimator", as_dict=True).items():
        if (movers := parts.where("movers", estimator=label)).height:
            before = movers.select("firm", pl.col("period") + 1, left="industry", old_sales="sales", old="markup")
            pairs = movers.join(before, on=["firm", "period"], maintain_order="left").filter(
                pl.col("left") != pl.col("industry")
            )
            cell = pairs["year"].replace_strict(own["year"], own["cell"], return_dtype=pl.Int64).to_numpy()
            terms = _continuing(*(column.to_numpy() for column in pairs["sales", "markup", "old_sales", "old"]))
            for name, term in zip(_CONTINUING, terms, strict=True):
                sums[name] += np.bincount(cell, term, years.keys.height)
    means = pool_means(parts["mean_markups"], years.keys[_YEAR])
    return _economy(cells, years, parts).with_columns(years.keys["period"], **sums, **means)


def _markup_changes(table: pl.DataFrame) -> pl.DataFrame:
    """The change in the sales-weighted markup, as De Loecker, Eeckhout and Unger split it.

    Markups count as distances from last year's aggregate, so that a gain in share adds to the aggregate only for a
    firm above it. A firm enters or exits whenever it lacks a markup in the adjacent period.
    """
    before = table.select(*rows.KEYS, pl.col("period") + 1, pl.col(*_TOTALS).name.prefix("old_"))
    table = table.join(before, on=[*rows.KEYS, "period"])
    aggregate, new_level, level, share = (pl.col(name) / pl.col("sales") for name in ("amount", *_CONTINUING[:3]))
    benchmark, within, old_level, old_share = (
        pl.col(name) / pl.col("old_sales") for name in ("old_amount", *_CONTINUING[3:6])
    )
    entering, exiting = (pl.col(name) - pl.col("n_continuing") for name in ("n_firms", "old_n_firms"))
    market_share, cross = level - old_level - benchmark * (share - old_share), new_level - level - within
    entry = pl.when(entering > 0).then(aggregate - new_level - benchmark * (1 - share)).otherwise(0.0)
    exit_ = pl.when(exiting > 0).then(old_level - benchmark * old_share).otherwise(0.0)
    return table.with_columns(
        **{"change": aggregate - benchmark, "within": within, "reallocation": market_share + cross},
        **{"net_entry": entry + exit_, "market_share": market_share, "cross": cross, "entry": entry, "exit": exit_},
        n_entering=entering,
        n_exiting=exiting,
    )


def _olley_pakes(cells: pl.DataFrame, parts: Parts) -> pl.DataFrame:
    """Sales-weighted log productivity is its plain mean plus the covariance of productivity and market share."""
    years, fits = rows.TableGroups(cells, _YEAR), rows.TableGroups(cells, FIT)

    def industry_mean(values: Array | str) -> Array:
        return np.asarray((fits.total(values) / np.bincount(fits.of_row))[fits.of_row])

    weight = industry_mean(cells["sales"].to_numpy() / years.total("sales")[years.of_row])
    covariance = (cells["aggregate"] - cells["unweighted"]).to_numpy()
    # Each industry's productivity has an arbitrary level, so the mean counts from its own average over the years.
    terms = {"unweighted": cells["unweighted"].to_numpy() - industry_mean("unweighted"), "covariance": covariance}
    mean, covariance = (_chained(cells, years, fits, weight, values) for values in terms.values())
    return _economy(cells.with_columns(weight=weight), years, parts).with_columns(
        unweighted=mean, aggregate=mean + covariance
    )


def _chained(
    cells: pl.DataFrame, years: rows.TableGroups, fits: rows.TableGroups, weight: Array, values: Array
) -> Array:
    """A weighted mean by `years` whose changes are those of the industries that are there in both years.

    An industry that joins or leaves then moves nothing. The average over the years is that of the plain weighted mean.
    """
    plain = years.total(weight * values) / years.total(weight)
    order = np.lexsort(
        (years.keys["year"].to_numpy(), years.keys["estimator"].cast(pl.String).rank("dense").to_numpy())
    )
    place, by_fit = np.argsort(order)[years.of_row], np.lexsort((cells["year"].to_numpy(), fits.of_row))
    follows = (np.diff(fits.of_row[by_fit]) == 0) & (np.diff(place[by_fit]) == 1)
    now, before = by_fit[1:][follows], by_fit[:-1][follows]
    mass, moved = (
        np.bincount(place[now], weight[now] * own, len(order)) for own in (1.0, values[now] - values[before])
    )
    chain = np.cumsum(np.divide(moved, mass, out=np.diff(plain[order], prepend=0.0), where=mass > 0))[np.argsort(order)]
    estimators = rows.TableGroups(years.keys, ["estimator"])
    return chain + (estimators.total(plain - chain) / np.bincount(estimators.of_row))[estimators.of_row]


def _table(about: str, values: tuple[str, ...], firms: Firms, last: dict[str, type]) -> Declaration:
    columns = rows.KEYS | {"year": int} | dict.fromkeys(values, float) | {"n_firms": int} | rows.WORDS | last
    return Declaration(CELL, firms, columns, unique=True, about=about)


_UNWEIGHTED = ("unweighted", *(f"unweighted_{name}" for name in ERRORS))
_FIRMS = Firms((*FIT, "year"), "markup", ("n_firms",), weighted=True, unweighted=_UNWEIGHTED)
ANALYSIS = Analysis(
    {
        "aggregate_markups": _table(
            "Weighted mean markups by year, with intervals.",
            tuple(MEANS),
            _FIRMS,
            {prefix + name: float for prefix in MEANS.values() for name in ERRORS},
        ),
        "markup_decomposition": _table(
            "The change in the aggregate markup: within firms, by reallocation and by net entry.",
            ("change", "within", "reallocation", "net_entry", "market_share", "cross", "entry", "exit"),
            replace(_FIRMS, counts=_TURNOVER, changes=True),
            dict.fromkeys(_TURNOVER, int),
        ),
        "productivity_decomposition": _table(
            "Aggregate productivity as a mean and a covariance, as by Olley and Pakes.",
            ("aggregate", "unweighted", "covariance"),
            replace(_FIRMS, having="productivity"),
            {},
        ),
    },
    measure,
    pool,
)
