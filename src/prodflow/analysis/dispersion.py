"""How far firms of one industry lie apart: ratios of quantiles of productivity and of marginal revenue products."""

from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.firm_years import Source
from prodflow.analysis.fitted import Fits, Fitted, Quantity
from prodflow.arrays import Index
from prodflow.data.panel import PanelSpec
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.numerics.inference import cluster_sum

RATIOS = {"75/25": 0.25, "90/10": 0.10, "95/5": 0.05}
MARGINAL_PRODUCT = "mrp:"
COUNTS = ("n_obs", "n_firms", "n_beyond")
COLUMNS = rows.KEYS | {"year": int, "measure": str, "ratio": str, "estimate": float} | rows.INTERVAL
COLUMNS |= dict.fromkeys(COUNTS, int) | rows.WORDS

_TAILS = np.array(list(RATIOS.values()))
_LEVELS = np.array([1 - _TAILS, _TAILS])[..., None]
"""Upper and lower, by ratios, by cells."""
_AROUND = np.array([-1, 0, 1])[:, None, None, None]
_Z = np.vectorize(NormalDist().inv_cdf)(_LEVELS)
_BANDWIDTH = (1.96**2 * 1.5 * np.exp(-(_Z**2)) / (2 * np.pi) / (2 * _Z**2 + 1)) ** (1 / 3)
"""Hall and Sheather's, in probability, for a single row."""


def dispersion(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, firm_years: Source) -> pl.DataFrame:
    """By industry, estimator and year; rows with no `year` pool all years. `std_error` is that of the ratio's log.

    A ratio is left out unless a firm lies beyond each of its quantiles. The economy's ratio is the geometric mean of
    the industries', weighted by their rows.
    """
    fits = Fits(panel, spec, firm_years)
    return fits.tabulate(Dispersion(fits))[0]


class Dispersion:
    def __init__(self, fits: Fits) -> None:
        self._fits, self._found = fits, rows.Rows()

    def add(self, fit: Fitted) -> None:
        def measure(name: str, quantity: Quantity, numbers: dict[str, Any] | None) -> None:
            if numbers:
                self._found.add(fit.keys | {"measure": name} | quantity.words, **numbers)

        measure("productivity", fit.productivity, net := _ratios(fit, fit.productivity))
        with_shock = fit.productivity_with_shock
        measure("productivity_with_shock", with_shock, _ratios(fit, with_shock) if fit.has_shock else net)
        for name in fit.spec.inputs:
            product = fit.marginal_revenue_product(name)
            measure(MARGINAL_PRODUCT + name, product, _ratios(fit, product, within_years=True))

    def finish(self) -> pl.DataFrame:
        fits, found = self._fits, self._found
        if not found:
            return pl.DataFrame(schema=COLUMNS)
        table = found.frame().filter(pl.col("n_beyond") > 0).with_columns(weight=pl.col("n_obs") * 1.0)
        whole = rows.economy(table, ("year", "measure", "position"), COUNTS, fits.sales_shares)
        table = rows.with_intervals(pl.concat([table, whole], how="diagonal_relaxed").sort("year", maintain_order=True))
        table = rows.doubt(table, (pl.col("n_firms") < FEW_FIRMS) | (pl.col("n_beyond") < 3), "few firms")
        ratio = pl.col("position").replace_strict(dict(enumerate(RATIOS)), return_dtype=pl.String)
        return rows.finish(table.with_columns(pl.col("estimate", "ci_low", "ci_high").exp(), ratio=ratio), COLUMNS)


def _ratios(fit: Fitted, quantity: Quantity, within_years: bool = False) -> dict[str, Any] | None:
    """In logs. `within_years` pools distances from each year's mean, since a nominal amount rises with inflation."""
    known = np.flatnonzero(np.isfinite(quantity.values))
    if not len(known):
        return None
    values, year = quantity.values[known], fit.year[known]
    if within_years:
        values = values - (np.bincount(year, values) / np.maximum(np.bincount(year), 1))[year]
    cells = fit.ranked(known, values)
    sizes, starts = cells.sizes, cells.starts

    # The quantiles, and those a bandwidth below and above them, which measure the density.
    levels = np.clip(_LEVELS + _AROUND * _BANDWIDTH / np.cbrt(sizes), 0, 1)
    positions = starts + levels * (sizes - 1)
    floors, ceilings = np.floor(positions).astype(np.intp), np.ceil(positions).astype(np.intp)
    below, quantiles, above = cells.values[floors] + (cells.values[ceilings] - cells.values[floors]) * (positions % 1)
    widths = levels[2] - levels[0]
    sparsity = (above - below) / widths / sizes

    # Ratios by cells by firms. A quantile moves with the share of rows beyond it, over the density there.
    first = np.array(np.broadcast_arrays(floors[1, 0] + 1, starts))
    lengths = np.array([starts + sizes - first[0], ceilings[1, 1] - starts])
    figure, tails = np.arange(first[0].size).reshape(first[0].shape), _ranges(first.ravel(), lengths.ravel())
    slots = np.repeat(np.ravel([figure, figure]) * fit.n_firms, lengths.ravel()) + cells.firm[tails]
    influence = cluster_sum(np.repeat(sparsity, lengths.ravel()), slots, figure.size * fit.n_firms)
    influence = influence.reshape(*figure.shape, -1)
    influence -= ((sparsity * lengths).sum(axis=0) / sizes)[..., None] * cells.present

    if quantity.shift.parts:
        # And it moves with the estimated elasticities as the rows around it do.
        first, last = np.round(positions[::2]).astype(np.intp).transpose(0, 2, 3, 1).reshape(2, -1)
        lengths = last - first + 1
        signed = np.repeat(np.tile([1.0, -1.0], figure.size) / lengths, lengths)
        matrix = rows.weights(cells.rows[_ranges(first, lengths)], signed, lengths[::2] + lengths[1::2], len(fit.firm))
        influence += np.reshape(quantity.shift.of_sums(matrix), influence.shape)

    errors = rows.errors(influence)
    # The density is itself estimated, from the gaps between the rows around each quantile.
    errors["df"] = np.minimum(errors["df"], np.maximum(4 * widths[0] * sizes, 1))
    n_beyond = np.floor(_TAILS[:, None] * cells.n_firms + 1e-9).astype(np.int64)
    # Over all years, a few firms may fill a tail.
    pooled = cells.firm[starts[-1] :]
    for own, count in zip(n_beyond, np.ceil(_TAILS * len(known)).astype(np.intp), strict=True):
        own[-1] = min(own[-1], *(np.count_nonzero(np.bincount(tail)) for tail in (pooled[:count], pooled[-count:])))
    counts = {"n_obs": sizes, "n_firms": cells.n_firms, "n_beyond": n_beyond}
    position = np.arange(len(RATIOS))[:, None]
    return {"year": cells.years, "position": position, "estimate": quantiles[0] - quantiles[1], **errors, **counts}


def _ranges(starts: Index, lengths: Index) -> Index:
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
