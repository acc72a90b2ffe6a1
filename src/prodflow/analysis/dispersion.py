"""How far firms of one industry lie apart: ratios of quantiles of productivity and of marginal revenue products."""

from statistics import NormalDist

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.firm_years import Source
from prodflow.analysis.fitted import Fits, Fitted, Quantity
from prodflow.arrays import Array, Index
from prodflow.data.panel import PanelSpec
from prodflow.estimation.thresholds import FEW_FIRMS

RATIOS = {"75/25": 0.25, "90/10": 0.10, "95/5": 0.05}
MARGINAL_PRODUCT = "mrp:"
COUNTS = ("n_obs", "n_firms", "n_beyond")
COLUMNS = rows.KEYS | {"year": int, "measure": str, "ratio": str, "estimate": float} | rows.INTERVAL
COLUMNS |= dict.fromkeys(COUNTS, int) | rows.WORDS

_TAILS = np.array(list(RATIOS.values()))
_LEVELS = np.array([1 - _TAILS, _TAILS])[..., None]
"""Upper and lower, by ratios, by cells."""
_Z = np.vectorize(NormalDist().inv_cdf)(_LEVELS)
_BANDWIDTH = (1.96**2 * 1.5 * np.exp(-(_Z**2)) / (2 * np.pi) / (2 * _Z**2 + 1)) ** (1 / 3)
"""Hall and Sheather's, in probability, for a single row."""


def dispersion(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, firm_years: Source) -> pl.DataFrame:
    """By industry, estimator and year; rows with no `year` pool all years. `std_error` is that of the ratio's log.

    A ratio is left out unless a firm lies beyond each of its quantiles. The economy's ratio is the geometric mean of
    the industries', weighted by their rows.
    """
    fits, found = Fits(panel, spec, firm_years), rows.Rows()
    for fit in fits.all(fits.elasticity_columns):
        _ratios(fit, "productivity", fit.productivity(), found)
        _ratios(fit, "productivity_with_shock", fit.productivity_with_shock(), found)
        for name in spec.inputs:
            _ratios(fit, MARGINAL_PRODUCT + name, fit.marginal_revenue_product(name), found, within_years=True)
    if not found:
        return pl.DataFrame(schema=COLUMNS)
    table = found.frame().filter(pl.col("n_beyond") > 0).with_columns(weight=pl.col("n_obs") * 1.0)
    whole = rows.economy(table, ("year", "measure", "position"), COUNTS, fits.sales_shares)
    table = rows.with_intervals(pl.concat([table, whole], how="diagonal_relaxed").sort("year", maintain_order=True))
    table = rows.doubt(table, (pl.col("n_firms") < FEW_FIRMS) | (pl.col("n_beyond") < 3), "few firms")
    ratio = pl.col("position").replace_strict(dict(enumerate(RATIOS)), return_dtype=pl.String)
    return rows.finish(table.with_columns(pl.col("estimate", "ci_low", "ci_high").exp(), ratio=ratio), COLUMNS)


def _ratios(fit: Fitted, measure: str, quantity: Quantity, found: rows.Rows, within_years: bool = False) -> None:
    """`within_years` pools distances from each year's mean, since a nominal amount rises with inflation."""
    known = np.flatnonzero(np.isfinite(quantity.values))
    if not len(known):
        return
    values, year = quantity.values[known], fit.year[known]
    sizes = np.bincount(year, minlength=len(fit.years))
    if within_years:
        values = values - (np.bincount(year, values, len(sizes)) / np.maximum(sizes, 1))[year]
    pooled = np.argsort(values)
    # One sorted stretch for each year, and a last one for all years together.
    order = np.append(pooled[np.argsort(year[pooled].astype(np.int16), kind="stable")], pooled)
    years, sizes = np.append(fit.years[sizes > 0], rows.ALL_YEARS), np.append(sizes[sizes > 0], len(known))
    ranked, row, starts = values[order], known[order], np.cumsum(sizes) - sizes

    def quantile(level: Array) -> Array:
        position = starts + level * (sizes - 1)
        below, above = ranked[np.floor(position).astype(np.intp)], ranked[np.ceil(position).astype(np.intp)]
        return below + (above - below) * (position % 1)

    quantiles, reach = quantile(_LEVELS), _BANDWIDTH / np.cbrt(sizes)
    low, high = np.maximum(_LEVELS - reach, 0), np.minimum(_LEVELS + reach, 1)
    sparsity = (quantile(high) - quantile(low)) / (high - low) / sizes

    # Ratios by cells by firms. A quantile moves with the share of rows beyond it, over the density there.
    cell = np.repeat(np.arange(len(sizes)), sizes)
    slot, shape = cell * fit.n_firms + fit.firm[row], (len(sizes), fit.n_firms)
    present = np.bincount(slot, minlength=shape[0] * shape[1]).reshape(shape)
    influence = -(_TAILS[:, None] * sparsity.sum(axis=0))[..., None] * present
    for own, (upper, lower), slopes in zip(influence, quantiles.swapaxes(0, 1), sparsity.swapaxes(0, 1), strict=True):
        beyond = (ranked > np.repeat(upper, sizes)) * np.repeat(slopes[0], sizes)
        beyond += (ranked < np.repeat(lower, sizes)) * np.repeat(slopes[1], sizes)
        own += np.bincount(slot, beyond, present.size).reshape(shape)

    if quantity.shift.parts:
        # And it moves with the estimated elasticities as the rows around it do.
        first, last = (
            np.round(starts + level * (sizes - 1)).astype(np.intp).transpose(1, 2, 0) for level in (low, high)
        )
        lengths = (last - first + 1).ravel()
        signed = np.repeat(np.tile([1.0, -1.0], len(lengths) // 2) / lengths, lengths)
        matrix = rows.weights(row[_ranges(first.ravel(), lengths)], signed, lengths[::2] + lengths[1::2], len(fit.firm))
        influence += np.reshape(quantity.shift.of_sums(matrix), influence.shape)

    n_firms, errors = (present > 0).sum(axis=1), rows.errors(influence)
    # The density is itself estimated, from the gaps between the rows around each quantile.
    errors["df"] = np.minimum(errors["df"], np.maximum(4 * (high - low)[0] * sizes, 1))
    found.add(
        fit.keys | {"measure": measure} | quantity.words,
        year=years,
        position=np.arange(len(RATIOS))[:, None],
        estimate=quantiles[0] - quantiles[1],
        **errors,
        n_obs=sizes,
        n_firms=n_firms,
        n_beyond=np.floor(_TAILS[:, None] * n_firms + 1e-9).astype(np.int64),
    )


def _ranges(starts: Index, lengths: Index) -> Index:
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
