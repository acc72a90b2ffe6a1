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
from prodflow.estimation.uncertainty.sensitivity import Shift, Weights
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
            rejected = not fit.was_tested and _correlations(fit)[1].p_below_zero < LEVEL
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
    table = rows.with_intervals(rows.with_economy(table, whole).sort("year", maintain_order=True))
    table = rows.doubt(table, pl.col("n_firms").is_between(1, FEW_FIRMS - 1), "few firms")
    levels = {name: pl.col(log).exp() for name, log in _LEVELS.items()}
    return rows.finish(table.with_columns(mean_log="estimate", **levels))


def _averages(fit: Fitted, known: Mask) -> dict[str, Any]:
    industry, cells = fit.industry, fit.industry.stretches(known)
    (ranked, values), starts, sizes = cells.ranked(fit.markdown.values[known]), cells.starts, cells.sizes
    means, cell = np.add.reduceat(values, starts) / sizes, np.repeat(np.arange(len(sizes)), sizes)
    weights, slots = np.repeat(1 / sizes, sizes), cell * industry.n_firms + industry.firm[ranked]
    influence = cluster_sum((values - means[cell]) * weights, slots, cells.present.size).reshape(len(sizes), -1)
    shift, matrix = fit.markdown.shift, rows.weights(ranked, weights, sizes, len(industry.firm))
    influence += shift.of_sums(matrix)
    influence[cells.n_firms < 2] = np.nan
    median = (np.exp(values[starts + (sizes - 1) // 2]) + np.exp(values[starts + sizes // 2])) / 2
    counts = {"n_obs": sizes, "n_firms": cells.n_firms}
    return {"year": cells.years, "estimate": means, "median": median, **rows.errors(influence), **counts} | rows.spread(
        shift.alternatives, partial(_reach, shift, matrix)
    )


@np.errstate(divide="ignore", invalid="ignore")
def _reach(shift: Shift, matrix: Weights) -> Array:
    """Exactly, since the log of a ratio of elasticities is far from linear over a wide range."""
    assert shift.alternatives is not None
    slopes, others = shift.slopes(), shift.alternatives.technologies.T
    labor, materials = (np.log(np.maximum(1 + np.maximum(own, 0) @ others, 0)) for own in (slopes, -slopes))
    moves = matrix @ (labor - materials)
    return np.array([-np.fmin.reduce(moves, axis=1, initial=0.0), np.fmax.reduce(moves, axis=1, initial=0.0)])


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
        whole = words.join(pl.DataFrame(pooled), on="estimator", maintain_order="left")
    table = rows.with_intervals(rows.with_economy(table, whole)).with_columns(
        pl.col("ci_low", "ci_high").tanh(),
        std_error="correlation_error",
        rejected=pl.col("p_value").fill_nan(None) < LEVEL,
    )
    table = rows.doubt(table, pl.col("n_firms").is_between(1, FEW_FIRMS - 1), "few firms")
    table = rows.doubt(table, ~pl.col("rejected") & (pl.col("ci_high").fill_nan(None) < 0), MASKED, None)
    return rows.finish(rows.doubt(table, pl.col("rejected"), DISAGREE, None))


_NOTHING = Correlation(np.zeros(3), np.zeros((3, 3)), 0, 0)


def _correlations(fit: Fitted) -> tuple[Correlation, Correlation]:
    """Of the markups as they are reported, and with the shock. If one is constant, only the shock would be tested."""
    firm, year = fit.industry.firm, fit.industry.year
    with_shock = Correlation.of(*fit.markups_with_shock, firm, year)
    net = Correlation.of(*fit.markups_net_of_shock, firm, year) if fit.has_shock else with_shock
    if np.isnan(net.value):
        net = with_shock = replace(_NOTHING, n_obs=with_shock.n_obs, n_firms=with_shock.n_firms)
    return net, with_shock


def _compare(fit: Fitted) -> tuple[list[Correlation], dict[str, str | None]]:
    """The moments of `_correlations`, and of the markups' gap with its lag."""
    # Shares that only set an elasticity common to all firms leave the differences between them to the data.
    if np.isnan(fit.markdown.values).all() and fit.elasticities_differ():
        return [_NOTHING] * 3, fit.markdown.words
    (labor, materials), (net, with_shock) = fit.markups_net_of_shock, _correlations(fit)
    if not net.n_obs:
        return [_NOTHING] * 3, {"verdict": "unusable", "note": "no row has positive elasticities and both costs"}
    constant = np.isnan(net.value) and net.n_firms > FEWEST
    caveats = "one of the markups is the same for every firm" if constant else None, *labor.caveats, *materials.caveats
    gap = Quantity(labor.values - materials.values, labor.shift - materials.shift, labor.verdict, caveats)
    industry, now = fit.industry, np.flatnonzero(fit.industry.follows)
    return [net, with_shock, Correlation.of(gap, gap, industry.firm, industry.year, (now, now - 1))], gap.words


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
