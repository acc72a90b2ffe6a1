"""Markdowns, and Raval's (2023) test that labour and materials give the same markup.

If they do, each measured log markup is the true one, plus the output shock and any error in revenue, plus an error in
that input's own cost. The common parts push their correlation up, and independent errors pull it toward zero but not
past it. So what can be tested is a correlation of at least zero, and not one of one. The test leaves the shock in both:
an estimate of the shock is made from the mismeasured inputs, and taking it out can turn the correlation negative.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.firm_years import Source
from prodflow.analysis.fitted import Fits, Fitted, Quantity
from prodflow.arrays import Array, Index
from prodflow.data.panel import PanelSpec
from prodflow.estimation.markdowns import obstacle
from prodflow.estimation.thresholds import FEW_FIRMS, LEVEL
from prodflow.numerics.inference import cluster_sum

_COUNTS = ("n_obs", "n_firms")
MARKDOWN_COLUMNS = rows.KEYS | {"year": int, "markdown": float, "mean_log": float} | rows.INTERVAL | {"median": float}
MARKDOWN_COLUMNS |= dict.fromkeys(_COUNTS, int) | rows.WORDS
AGREEMENT_COLUMNS = rows.KEYS | {"correlation": float} | rows.INTERVAL
AGREEMENT_COLUMNS |= {"correlation_with_shock": float, "p_value": float, "rejected": bool}
AGREEMENT_COLUMNS |= {"gap_persistence": float, "persistence_p_value": float} | dict.fromkeys(_COUNTS, int) | rows.WORDS
DISAGREE = "the markups from labour and materials are negatively correlated"
_FEWEST = 3
_CONSTANT = 1e-12
"""A log markup with less variance than this is the same for every firm, up to rounding."""


def markdowns(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, firm_years: Source) -> pl.DataFrame:
    """By industry, estimator and year; rows with no `year` pool all years. A refusal has its reason in `note`.

    `markdown` is the geometric mean of labour's marginal revenue product over the wage. The error and the interval are
    those of `mean_log`, its log.
    """
    fits = Fits(panel, spec, firm_years)
    return fits.tabulate(Markdowns(fits))[0]


class Markdowns:
    def __init__(self, fits: Fits) -> None:
        self._fits, self._found = fits, rows.Rows()

    def add(self, fit: Fitted) -> None:
        known, words = np.flatnonzero(np.isfinite(fit.markdown.values)), fit.keys | fit.markdown.words
        if len(known):
            self._found.add(words, **_averages(fit, known), rejected=_correlations(fit)[1].p_below_zero < LEVEL)
        else:
            numbers = dict.fromkeys(("estimate", "std_error", "df", "median"), np.nan)
            self._found.add(words, year=rows.ALL_YEARS, **numbers, n_obs=0, n_firms=0, rejected=False)

    def finish(self) -> pl.DataFrame:
        if not self._found:
            return pl.DataFrame(schema=MARKDOWN_COLUMNS)
        table = rows.doubt(self._found.frame(), pl.col("rejected"), DISAGREE).with_columns(weight=pl.col("n_obs") * 1.0)
        whole = rows.economy(table, ["year"], _COUNTS, self._fits.sales_shares)
        table = rows.with_intervals(pl.concat([table, whole], how="diagonal_relaxed").sort("year", maintain_order=True))
        table = rows.doubt(table, pl.col("n_firms").is_between(1, FEW_FIRMS - 1), "few firms")
        return rows.finish(table.with_columns(mean_log="estimate", markdown=pl.col("estimate").exp()), MARKDOWN_COLUMNS)


def _averages(fit: Fitted, known: Index) -> dict[str, Any]:
    cells = fit.ranked(known, fit.markdown.values[known])
    values, starts, sizes = cells.values, cells.starts, cells.sizes
    means, cell = np.add.reduceat(values, starts) / sizes, np.repeat(np.arange(len(sizes)), sizes)
    influence = cluster_sum((values - means[cell]) / sizes[cell], cell * fit.n_firms + cells.firm, cells.present.size)
    influence = influence.reshape(len(sizes), -1)
    influence += fit.markdown.shift.of_sums(rows.weights(cells.rows, 1 / sizes[cell], sizes, len(fit.firm)))
    influence[cells.n_firms < 2] = np.nan
    median = (np.exp(values[starts + (sizes - 1) // 2]) + np.exp(values[starts + sizes // 2])) / 2
    counts = {"n_obs": sizes, "n_firms": cells.n_firms}
    return {"year": cells.years, "estimate": means, "median": median, **rows.errors(influence), **counts}


@dataclass(frozen=True)
class _Moments:
    """The sums of xy, xx and yy, for two quantities' distances from their means in each industry and year."""

    sums: Array
    squares: Array
    """The products of firms' parts in those sums, which include what comes through the estimated elasticities."""
    n_obs: int
    n_firms: int

    @classmethod
    def of(cls, fit: Fitted, one: Quantity, other: Quantity, lagged: bool = False) -> "_Moments":
        """With `lagged`, the other is taken from the period before."""
        now = before = np.arange(len(fit.firm))
        if lagged:
            time = fit.spec.calendar.count(fit.years)[fit.year]
            before = np.flatnonzero((np.diff(fit.firm) == 0) & (np.diff(time) == 1))
            now = before + 1
        known = np.isfinite(one.values[now] + other.values[before])
        now, before = now[known], before[known]
        year, firm = fit.year[now], fit.firm[now]
        counts = np.maximum(np.bincount(year), 1)
        x, y = (v - (np.bincount(year, v) / counts)[year] for v in (one.values[now], other.values[before]))
        parts = np.array([np.bincount(firm, product, fit.n_firms) for product in (x * y, x * x, y * y)], dtype=float)
        sums = parts.sum(axis=1)
        for quantity, own, slopes, moved in ((one, now, (y, 2 * x), [0, 1]), (other, before, (x, 2 * y), [0, 2])):
            weights = np.zeros((2, len(fit.firm)))
            weights[:, own] = slopes
            parts[moved] += quantity.shift.of_sums(weights)
        return cls(sums, parts @ parts.T, len(now), int(np.count_nonzero(np.bincount(firm))))

    def __add__(self, other: "_Moments") -> "_Moments":
        counts = self.n_obs + other.n_obs, self.n_firms + other.n_firms
        return _Moments(self.sums + other.sums, self.squares + other.squares, *counts)

    @property
    def correlation(self) -> float:
        xy, xx, yy = self.sums
        varies = min(xx, yy) > _CONSTANT * self.n_obs and self.n_firms > _FEWEST
        return float(np.clip(xy / np.sqrt(xx * yy), -1, 1)) if varies else np.nan

    @property
    def std_error(self) -> float:
        if np.isnan(r := self.correlation):
            return np.nan
        _, xx, yy = self.sums
        slopes = np.array([1 / np.sqrt(xx * yy), -r / (2 * xx), -r / (2 * yy)])
        return float(np.sqrt(max(slopes @ self.squares @ slopes, 0) * self.n_firms / (self.n_firms - _FEWEST)))

    @property
    def fisher(self) -> tuple[float, float]:
        """The transformation that makes a correlation nearly normal, and its error."""
        r = float(np.clip(self.correlation, -1 + 1e-12, 1 - 1e-12))
        return float(np.arctanh(r)), self.std_error / max(1 - r * r, 1e-6) + 1e-12

    @property
    def p_below_zero(self) -> float:
        from scipy.special import stdtr

        return float(stdtr(max(self.n_firms - 1, 1), np.divide(*self.fisher)))


def markup_agreement(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, firm_years: Source) -> pl.DataFrame:
    """By industry and estimator, within years: the `correlation` of the two log markups, and two one-sided tests.

    `p_value` is Raval's test, that `correlation_with_shock` is not negative. `persistence_p_value` tests that the gap
    between them is unrelated to the firm's gap of the period before, as it is if it is only passing errors in costs.
    The table is empty where the data do not give both markups.
    """
    fits = Fits(panel, spec, firm_years)
    return fits.tabulate(Agreement(fits))[0]


class Agreement:
    def __init__(self, fits: Fits) -> None:
        self._fits, self._found = fits, rows.Rows()
        self._pooled: dict[str, list[_Moments]] = {}

    def add(self, fit: Fitted) -> None:
        if obstacle(fit.spec):
            return
        (moments, words), label = _compare(fit), fit.keys["estimator"]
        self._found.add(fit.keys | words, **_agreement(*moments))
        self._pooled[label] = [a + b for a, b in zip(self._pooled.get(label, [_NOTHING] * 3), moments, strict=True)]

    def finish(self) -> pl.DataFrame:
        fits, found, pooled = self._fits, self._found, self._pooled
        if not found:
            return pl.DataFrame(schema=AGREEMENT_COLUMNS)
        table = found.frame().with_columns(weight=pl.col("n_obs") * 1.0)
        if len(fits.sales_shares) > 1:
            whole = pl.DataFrame([{"estimator": label} | _agreement(*moments) for label, moments in pooled.items()])
            words_of = rows.pooled_words(table.filter(pl.col("n_obs") > 0), (), fits.sales_shares)
            table = pl.concat(
                [table, words_of.join(whole, on="estimator", maintain_order="left")], how="diagonal_relaxed"
            )
        table = rows.with_intervals(table).with_columns(
            pl.col("ci_low", "ci_high").tanh(),
            std_error="correlation_error",
            rejected=pl.col("p_value").fill_nan(None) < LEVEL,
        )
        table = rows.doubt(table, pl.col("n_firms").is_between(1, FEW_FIRMS - 1), "few firms")
        return rows.finish(rows.doubt(table, pl.col("rejected"), DISAGREE, None), AGREEMENT_COLUMNS)


_NOTHING = _Moments(np.zeros(3), np.zeros((3, 3)), 0, 0)


def _correlations(fit: Fitted) -> tuple[_Moments, _Moments]:
    """Of the markups as they are reported, and with the shock. If one is constant, only the shock would be tested."""
    with_shock = _Moments.of(fit, *fit.markups_with_shock)
    net = _Moments.of(fit, *fit.markups_net_of_shock) if fit.has_shock else with_shock
    if np.isnan(net.correlation):
        net = with_shock = replace(_NOTHING, n_obs=with_shock.n_obs, n_firms=with_shock.n_firms)
    return net, with_shock


def _compare(fit: Fitted) -> tuple[list[_Moments], dict[str, str | None]]:
    """The moments of `_correlations`, and of the markups' gap with its lag."""
    # Shares that only set an elasticity common to all firms leave the differences between them to the data.
    if np.isnan(fit.markdown.values).all() and fit.elasticities_differ():
        return [_NOTHING] * 3, fit.markdown.words
    (labor, materials), (net, with_shock) = fit.markups_net_of_shock, _correlations(fit)
    if not net.n_obs:
        return [_NOTHING] * 3, {"verdict": "unusable", "note": "no row has positive elasticities and both costs"}
    constant = np.isnan(net.correlation) and net.n_firms > _FEWEST
    caveats = "one of the markups is the same for every firm" if constant else None, *labor.caveats, *materials.caveats
    gap = Quantity(labor.values - materials.values, labor.shift - materials.shift, labor.verdict, caveats)
    return [net, with_shock, _Moments.of(fit, gap, gap, lagged=True)], gap.words


def _agreement(net: _Moments, with_shock: _Moments, persistence: _Moments) -> dict[str, float]:
    return {
        "correlation": net.correlation,
        "correlation_error": net.std_error,
        **dict(zip(("estimate", "std_error"), net.fisher, strict=True)),
        "df": max(net.n_firms - 1.0, 1.0),
        "correlation_with_shock": with_shock.correlation,
        "p_value": with_shock.p_below_zero,
        "gap_persistence": persistence.correlation,
        "persistence_p_value": 1 - persistence.p_below_zero,
        "n_obs": with_shock.n_obs,
        "n_firms": with_shock.n_firms,
    }
