"""How far firms of one industry lie apart: ratios of quantiles of productivity and of marginal revenue products."""

from math import ceil, prod
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.declaration import CELL, FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Industry, Quantity, Stretches
from prodflow.analysis.parts import Found, Parts
from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.estimation.uncertainty.sensitivity import Shift
from prodflow.numerics.inference import cluster_sum

RATIOS = {"75/25": 0.25, "90/10": 0.10, "95/5": 0.05}
MARGINAL_PRODUCT = "mrp:"
COUNTS = ("n_obs", "n_firms", "n_beyond")
COLUMNS = rows.KEYS | {"year": int, "measure": str, "ratio": str, "estimate": float} | rows.INTERVAL
COLUMNS |= dict.fromkeys(COUNTS, int) | rows.WORDS | {"interval": str}
Numbers = dict[str, Any] | None

_TAILS = np.array(list(RATIOS.values()))
_LEVELS = np.array([1 - _TAILS, _TAILS])[..., None]
"""Upper and lower, by ratios, by cells."""
_AROUND = np.array([-1, 0, 1])[:, None, None, None]
_Z = np.vectorize(NormalDist().inv_cdf)(_LEVELS)
_BANDWIDTH = (1.96**2 * 1.5 * np.exp(-(_Z**2)) / (2 * np.pi) / (2 * _Z**2 + 1)) ** (1 / 3)
"""Hall and Sheather's, in probability, for a single row."""


def measure(industry: Industry, found: Found) -> None:
    """By estimator and year, and for all years. A ratio is left out unless a firm lies beyond each of its quantiles."""

    def numbers(quantity: Quantity, within_years: bool = False) -> Numbers:
        if not (known := np.isfinite(quantity.values)).any():
            return None
        cells = industry.stretches(known)
        weight = industry.weight[cells.rows]

        def ranking(values: Array) -> tuple[_Ratios, Index, Array]:
            if within_years:
                # Nominal amounts rise with inflation, so years are pooled as distances from their means.
                totals = np.bincount(cells.year, weight)
                values = (
                    values - (np.bincount(cells.year, weight * values) / np.where(totals > 0, totals, 1))[cells.year]
                )
            ranked, values = cells.ranked(values)
            if np.ptp(weight):
                return _Ratios(industry, cells, ranked), ranked, values
            return industry.once(("ratios", cells), lambda: _Ratios(industry, cells)), ranked, values

        def reach() -> Array:
            rankings = map(ranking, _under_others(quantity, cells.rows))
            moves = np.array([own.logs(ranked_values) - found["estimate"] for own, _, ranked_values in rankings])
            return np.array([-moves.min(axis=0, initial=0.0), moves.max(axis=0, initial=0.0)])

        ratios, ranked, values = ranking(quantity.values[cells.rows])
        found = ratios.of(quantity, ranked, values)
        found |= rows.spread(others := quantity.shift.alternatives, reach)
        if others and others.is_set:
            # A quantile's error grows with the spread of the values.
            found["error_above"] = found["std_error"] * (1 + found["above"] / np.maximum(found["estimate"], 1e-12))
        return found | {"weight": np.add.reduceat(industry.weight.take(ranked), cells.starts)}

    def per_input(name: str, known: Mask) -> Numbers:
        """Where an elasticity cancels with its error, every estimator has the same numbers."""
        average = Quantity(np.where(known, industry.column(spec.sales) - industry.column(name), np.nan), Shift(), None)
        return industry.once(("per input", name, known.tobytes()), lambda: numbers(average, within_years=True))

    spec = industry.spec
    for fit in industry.fits:
        net, gross = numbers(fit.productivity), fit.productivity_with_shock
        measures = {"productivity": (fit.productivity, net)}
        measures["productivity_with_shock"] = gross, numbers(gross) if fit.has_shock else net
        for name in spec.inputs:
            product, alike = fit.marginal_revenue_product(name), fit.has_one_elasticity(name)
            own = per_input(name, np.isfinite(product.values)) if alike else numbers(product, within_years=True)
            measures[MARGINAL_PRODUCT + name] = product, own
        for name, (quantity, own) in measures.items():
            if own:
                found["dispersion"].add(fit.keys | {"measure": name} | quantity.words, **own)


def _under_others(quantity: Quantity, known: Index) -> Array:
    """Technologies by rows: the values under each of the alternatives, and where between them they vary least.

    Dispersion is convex in the elasticities, so only its maximum is sure to lie at a vertex. The minimum of the
    variance is found by Frank and Wolfe's steps toward the best vertex.
    """
    assert quantity.shift.alternatives is not None
    vertices, slopes = quantity.shift.alternatives.technologies, quantity.shift.slopes()[known]
    values, point = quantity.values[known], np.zeros(slopes.shape[1])
    centred = slopes - slopes.mean(axis=0)
    gram, products = centred.T @ centred, values @ centred
    for _ in range(30 if quantity.shift.alternatives.is_set else 0):
        gradient = products + gram @ point
        step = vertices[np.argmin(vertices @ gradient)] - point
        point += step * np.clip(-(gradient @ step) / max(step @ gram @ step, 1e-300), 0, 1)
    return values + np.vstack([vertices, point]) @ slopes.T


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """`std_error` is that of the ratio's log. The economy's is a geometric mean, by the industries' `weight`."""
    if (table := parts["dispersion"]).is_empty():
        return {}
    table = table.filter(pl.col("n_beyond") > 0)
    whole = rows.economy(table, ("year", "measure", "position"), COUNTS, parts.sales_shares)
    table = rows.with_intervals(rows.with_economy(table, whole).sort("year", maintain_order=True))
    table = rows.doubt(table, (pl.col("n_firms") < FEW_FIRMS) | (pl.col("n_beyond") < 3), "few firms")
    ratio = pl.col("position").replace_strict(dict(enumerate(RATIOS)), return_dtype=pl.String)
    return {"dispersion": rows.finish(table.with_columns(pl.col("estimate", "ci_low", "ci_high").exp(), ratio=ratio))}


class _Ratios:
    """Where the quantiles lie among the ranked rows of some stretches.

    With equal sampling weights that is the same for every quantity. Otherwise it needs the `ranked` rows, each of which
    stands at the middle of its own weight, on a scale that runs from the lowest row's place to the highest's.
    """

    def __init__(self, industry: Industry, cells: Stretches, ranked: Index | None = None) -> None:
        self._firm, self._cells = industry.firm, cells
        sizes, starts = cells.sizes, cells.starts
        effective, self._present = sizes * 1.0, cells.present * 1.0
        if ranked is not None:
            weight, stretch = industry.weight.take(ranked), np.repeat(np.arange(len(sizes)), sizes)
            weight /= (np.add.reduceat(weight, starts) / sizes)[stretch]
            effective = sizes**2 / np.add.reduceat(weight**2, starts)  # Kish's number of rows
            slots = stretch * industry.n_firms + industry.firm.take(ranked)
            self._present = cluster_sum(weight, slots, cells.present.size).reshape(cells.present.shape)
        # The quantiles, and those a bandwidth below and above them, which measure the density.
        levels = np.clip(_LEVELS + _AROUND * _BANDWIDTH / np.cbrt(effective), 0, 1)
        positions = starts + levels * (sizes - 1)
        if ranked is not None:
            places = np.cumsum(weight) - weight / 2
            lowest, highest = places[starts], places[starts + sizes - 1]
            positions = np.interp(lowest + levels * (highest - lowest), places, np.arange(len(places))).round(9)
        floors, ceilings = np.floor(positions).astype(np.intp), np.ceil(positions).astype(np.intp)
        self._ends, self._fractions = np.array([floors, ceilings]), positions % 1
        self._between = (levels[2] - levels[0]) * sizes
        # The density is itself estimated, from the gaps between the rows around each quantile.
        self._most_df = np.maximum(4 * self._between[0] * effective / sizes, 1)

        first = np.array(np.broadcast_arrays(floors[1, 0] + 1, starts))
        self._lengths = lengths = np.array([starts + sizes - first[0], ceilings[1, 1] - starts])
        figure, self._tails = np.arange(first[0].size), _ranges(first.ravel(), lengths.ravel())
        self._slots = np.repeat(np.tile(figure, 2) * industry.n_firms, lengths.ravel())
        self._tail_weights = np.ones(len(self._tails)) if ranked is None else weight.take(self._tails)
        tail = np.repeat(np.arange(lengths.size), lengths.ravel())
        self._beyond = np.bincount(tail, self._tail_weights, lengths.size).reshape(lengths.shape)

        first, last = np.round(positions[::2]).astype(np.intp).transpose(0, 2, 3, 1).reshape(2, -1)
        lengths = last - first + 1
        signed = np.repeat(np.tile([1.0, -1.0], figure.size) / lengths, lengths)
        self._around = _ranges(first, lengths), signed, lengths[::2] + lengths[1::2]
        self._n_beyond = np.floor(_TAILS[:, None] * cells.n_firms + 1e-9).astype(np.int64)
        # A firm with a large weight can fill a tail by itself.
        self._n_beyond = np.minimum(self._n_beyond, self._lengths.min(axis=0))

    def _quantiles(self, values: Array) -> Array:
        low, high = values.take(self._ends)
        return np.asarray(low + (high - low) * self._fractions)

    def logs(self, values: Array) -> Array:
        """The log ratios alone, from the values in rising order."""
        upper, lower = self._quantiles(values)[1]
        return np.asarray(upper - lower)

    def of(self, quantity: Quantity, ranked: Index, values: Array) -> dict[str, Any]:
        """In logs, from the stretches' rows and values in rising order."""
        cells = self._cells
        (below, quantiles, above), firm = self._quantiles(values), self._firm.take(ranked)
        sparsity = (above - below) / self._between

        # Ratios by cells by firms. A quantile moves with the share of rows beyond it, over the density there.
        slots, shape = self._slots + firm.take(self._tails), (len(RATIOS), *cells.present.shape)
        influence = cluster_sum(
            sparsity.repeat(self._lengths.ravel()) * self._tail_weights, slots, prod(shape)
        ).reshape(shape)
        influence -= ((sparsity * self._beyond).sum(axis=0) / cells.sizes)[..., None] * self._present
        if quantity.shift.parts:
            # And it moves with the estimated elasticities as the rows around it do.
            around, signed, sizes = self._around
            matrix = rows.weights(ranked.take(around), signed, sizes, len(self._firm))
            influence += np.reshape(quantity.shift.of_sums(matrix), shape)
        errors = rows.errors(influence)
        errors["df"] = np.minimum(errors["df"], self._most_df)

        # Over all years, a few firms may fill a tail.
        pooled, n_beyond = firm[cells.starts[-1] :], self._n_beyond.copy()
        for own, tail, lengths in zip(n_beyond, RATIOS.values(), self._lengths[..., -1].T, strict=True):
            count = min(ceil(tail * len(pooled)), lengths.min() + 1)
            own[-1] = min(own[-1], *(np.count_nonzero(np.bincount(end)) for end in (pooled[:count], pooled[-count:])))
        keys = {"year": cells.years, "position": np.arange(len(RATIOS))[:, None]}
        counts = {"n_obs": cells.sizes, "n_firms": cells.n_firms, "n_beyond": n_beyond}
        return {**keys, "estimate": quantiles[0] - quantiles[1], **errors, **counts}


def _ranges(starts: Index, lengths: Index) -> Index:
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


# A quantile is some firm's own value, and it is plain whose unless enough firms lie beyond it.
_FIRMS = Firms((*FIT, "year"), "productivity", ("n_beyond",), totals=("industry",), summed=False)
_ABOUT = "Quantile ratios of productivity and marginal revenue products."
ANALYSIS = Analysis(
    {"dispersion": Declaration((*CELL, "measure", "ratio"), _FIRMS, COLUMNS, unique=True, about=_ABOUT)}, measure, pool
)
