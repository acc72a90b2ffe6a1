"""The tables of markdowns and of Raval's test. `estimation.market_power.markdowns` has the reasoning."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.declaration import CELL, FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Fitted, Industry, Quantity
from prodflow.analysis.parts import Found, Parts
from prodflow.arrays import Array, Mask
from prodflow.estimation.market_power.markdowns import DISAGREE, obstacle
from prodflow.estimation.thresholds import FEW_FIRMS, LEVEL
from prodflow.estimation.uncertainty.sensitivity import Shift
from prodflow.numerics.correlation import FEWEST, Correlation
from prodflow.numerics.inference import cluster_sum

MASKED = "the correlation is negative, but the test keeps the output shock in and cannot rule out errors in the data"
_COUNTS = ("n_obs", "n_firms")
_LEVELS = {"markdown": "estimate", "markdown_ci_low": "ci_low", "markdown_ci_high": "ci_high"}
MARKDOWN_COLUMNS = rows.KEYS | {"year": int} | dict.fromkeys((*_LEVELS, "median", "mean_log"), float) | rows.INTERVAL
MARKDOWN_COLUMNS |= dict.fromkeys(_COUNTS, int) | rows.WORDS | {"interval": str}
AGREEMENT_COLUMNS = rows.KEYS | {"correlation": float} | rows.INTERVAL
AGREEMENT_COLUMNS |= {"correlation_with_shock": float, "p_value": float, "rejected": bool}
AGREEMENT_COLUMNS |= {"gap_persistence": float, "persistence_p_value": float} | dict.fromkeys(_COUNTS, int) | rows.WORDS


def measure(industry: Industry, found: Found) -> None:
    for fit in industry.fits:
        known, words = np.isfinite(fit.markdown.values), fit.keys | fit.markdown.words
        if known.any():
            rejected = not fit.was_tested and _correlations(fit, *fit.markups_with_shock())[1].p_below_zero < LEVEL
            found["markdowns"].add(words, **_averages(fit, known), rejected=rejected)
        else:
            numbers = dict.fromkeys(("estimate", "std_error", "df", "median"), np.nan) | rows.spread(None)
            found["markdowns"].add(words, year=rows.ALL_YEARS, **numbers, n_obs=0, n_firms=0, rejected=False)
        if not obstacle(fit.spec):
            moments, words = _compare(fit)
            found["markup_agreement"].add(fit.keys | words, **_agreement(*moments))
            found["correlations"].add(fit.keys, moment=np.concatenate([own.flat for own in moments]))


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    makers = {"markdowns": _markdowns, "markup_agreement": _markup_agreement}
    return {name: make(table, parts) for name, make in makers.items() if (table := parts[name]).height}


def _markdowns(table: pl.DataFrame, parts: Parts) -> pl.DataFrame:
    """By industry, estimator and year; rows with no `year` pool all years. A refusal has its reason in `note`.

    `markdown` is the geometric mean of labour's marginal revenue product over the wage. `std_error`, `ci_low` and
    `ci_high` are those of `mean_log`, its log.
    """
    table = rows.doubt(table, pl.col("rejected"), DISAGREE).with_columns(weight=pl.col("n_obs") * 1.0)
    whole = rows.economy(table, ["year"], _COUNTS, parts.sales_shares)
    table = rows.with_intervals(rows.with_economy(table, whole))
    table = rows.doubt(table, pl.col("n_firms").is_between(1, FEW_FIRMS - 1), "few firms")
    levels = {name: pl.col(log).exp() for name, log in _LEVELS.items()}
    return rows.finish(table.with_columns(mean_log="estimate", **levels), "year")


def _averages(fit: Fitted, known: Mask) -> dict[str, Any]:
    cells, shift = fit.industry.cells(known), fit.markdown.shift
    logs, sizes = np.where(cells.has_row, fit.markdown.values.take(cells.grid), 0), cells.sizes
    sums = rows.sums_on_grid(cells.grid, cells.present[:-1, None])

    def means(by_year: Array) -> Array:
        """From sums by year, those of every cell over its size."""
        return np.vstack([by_year, by_year.sum(axis=0)]) / sizes[:, None]

    estimate = means(logs).sum(axis=1)
    influence = means(logs + np.squeeze(shift.of_sums(sums))) - (estimate / sizes)[:, None] * cells.present
    influence[cells.n_firms < 2] = np.nan
    ranked = np.sort(np.where(cells.has_row, logs, np.inf), axis=1)
    middle = np.array([(sizes - 1) // 2, sizes // 2])
    pooled = np.partition(fit.markdown.values[known], middle[:, -1])[middle[:, -1:]]
    median = np.exp(np.hstack([ranked[np.arange(len(ranked)), middle[:, :-1]], pooled])).mean(axis=0)

    @np.errstate(divide="ignore", invalid="ignore")
    def reach() -> Array:
        """Exactly, since the log of a ratio of elasticities is far from linear over a wide range."""
        assert shift.alternatives is not None
        slopes, others = shift.slopes()[known], shift.alternatives.technologies.T
        labor, materials = (np.log(np.maximum(1 + np.maximum(own, 0) @ others, 0)) for own in (slopes, -slopes))
        year = np.searchsorted(cells.years[:-1], fit.industry.years)[fit.industry.year[known]]
        moves = means(cluster_sum(labor - materials, year, len(logs)))
        return np.array([-np.fmin.reduce(moves, axis=1, initial=0.0), np.fmax.reduce(moves, axis=1, initial=0.0)])

    numbers = {"year": cells.years, "estimate": estimate, "median": median, "n_obs": sizes, "n_firms": cells.n_firms}
    return numbers | rows.errors(influence) | rows.spread(shift.alternatives, reach)


def _markup_agreement(table: pl.DataFrame, parts: Parts) -> pl.DataFrame:
    """By industry and estimator, within years: the `correlation` of the two log markups, and two one-sided tests.

    `p_value` is Raval's test, that `correlation_with_shock` is not negative. `persistence_p_value` tests that the gap
    between them is unrelated to the firm's gap of the period before, as it is if it is only passing errors in costs.
    """
    table, whole = table.with_columns(weight=pl.col("n_obs") * 1.0), None
    if len(parts.sales_shares) > 1:
        pooled = []
        for (label,), own in parts["correlations"].partition_by("estimator", as_dict=True).items():
            totals = own["moment"].to_numpy().reshape(-1, 3, len(_NOTHING.flat)).sum(axis=0)
            pooled.append({"estimator": label} | _agreement(*map(Correlation.from_flat, totals)))
        words = rows.pooled_words(table.filter(pl.col("n_obs") > 0), (), parts.sales_shares)
        whole = words.join(
            pl.DataFrame(pooled, schema_overrides={"estimator": pl.Categorical}), on="estimator", maintain_order="left"
        )
    table = rows.with_intervals(rows.with_economy(table, whole)).with_columns(
        pl.col("ci_low", "ci_high").tanh(),
        std_error="correlation_error",
        rejected=pl.col("p_value").fill_nan(None) < LEVEL,
    )
    table = rows.doubt(table, pl.col("n_firms").is_between(1, FEW_FIRMS - 1), "few firms")
    table = rows.doubt(table, ~pl.col("rejected") & (pl.col("ci_high").fill_nan(None) < 0), MASKED, None)
    return rows.finish(rows.doubt(table, pl.col("rejected"), DISAGREE, None))


_NOTHING = Correlation(np.zeros(3), np.zeros((3, 3)), 0, 0)


def _correlations(fit: Fitted, labor: Quantity, materials: Quantity) -> list[Correlation]:
    """Of the markups as they are reported, of those with the shock, and of their gap with its lag."""
    industry, gap, now = fit.industry, labor - materials, np.flatnonzero(fit.industry.follows)
    of = partial(Correlation.of, firm=industry.firm, group=industry.year)
    net = with_shock = industry.once(("correlation", labor.key, materials.key), lambda: of(labor, materials))
    if fit.has_shock:
        shock = Quantity(fit.values("shock"), fit.sensitivity.shock, None)
        net, gap = of(labor - shock, materials - shock), replace(gap, values=gap.values + 0 * shock.values)
    # If one markup is constant, only the shock would be tested.
    if np.isnan(net.value):
        net = with_shock = replace(_NOTHING, n_obs=with_shock.n_obs, n_firms=with_shock.n_firms)
    return [net, with_shock, industry.once(("persistence", gap.key), lambda: of(gap, gap, pairs=(now, now - 1)))]


def _compare(fit: Fitted) -> tuple[list[Correlation], dict[str, str | None]]:
    """The moments of `_correlations`, and their words."""
    # Shares that only set an elasticity common to all firms leave the differences between them to the data.
    if np.isnan(fit.markdown.values).all() and fit.elasticities_differ():
        return [_NOTHING] * 3, fit.markdown.words
    labor, materials = fit.markups_with_shock(differences=True)
    net, *_ = moments = _correlations(fit, labor, materials)
    if not net.n_obs:
        return [_NOTHING] * 3, {"verdict": "unusable", "note": "no row has positive elasticities and both costs"}
    constant = "one of the markups is the same for every firm" if np.isnan(net.value) and net.n_firms > FEWEST else None
    gaps = labor.shift.gaps | materials.shift.gaps | (fit.sensitivity.shock.gaps if fit.has_shock else frozenset())
    caveats = constant, *labor.caveats, *materials.caveats
    return moments, Quantity(labor.values, Shift(gaps=gaps), labor.verdict, caveats).words


def _agreement(net: Correlation, with_shock: Correlation, persistence: Correlation) -> dict[str, float]:
    return {
        "correlation": net.value,
        "correlation_error": net.std_error,
        **dict(zip(("estimate", "std_error"), net.fisher, strict=True)),
        "df": max(net.n_firms - 1.0, 1.0),
        "correlation_with_shock": with_shock.value,
        "p_value": with_shock.p_below_zero,
        "gap_persistence": persistence.value,
        "persistence_p_value": 1 - persistence.p_below_zero,
        "n_obs": with_shock.n_obs,
        "n_firms": with_shock.n_firms,
    }


ANALYSIS = Analysis(
    {
        "markdowns": Declaration(
            CELL,
            Firms((*FIT, "year"), "markdown"),
            MARKDOWN_COLUMNS,
            unique=True,
            about="The labour markup over the materials markup, or why there is none.",
        ),
        "markup_agreement": Declaration(
            ("scope", *FIT),
            Firms(FIT, counts=("n_firms",), totals=("industry",)),
            AGREEMENT_COLUMNS,
            unique=True,
            about="Raval's test that both inputs give the same markup.",
        ),
    },
    measure,
    pool,
)
