"""How far firms of one industry lie apart: ratios of quantiles of productivity and of marginal revenue products."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.declaration import CELL, FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Cells, Industry, Quantity
from prodflow.analysis.parts import Found, Parts
from prodflow.arrays import Array, Index
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.numerics.inference import cluster_sum

RATIOS = {"75/25": 0.25, "90/10": 0.10, "95/5": 0.05}
MARGINAL_PRODUCT = "mrp:"
COUNTS = ("n_obs", "n_firms", "n_beyond")
COLUMNS = rows.KEYS | {"year": int, "measure": str, "ratio": str, "estimate": float} | rows.INTERVAL
COLUMNS |= dict.fromkeys(COUNTS, int) | rows.WORDS | {"interval": str}
_AT_ONCE = 2**16
"""Quantities are stacked up to this many values, since in a small industry a call costs more than its arithmetic."""

_TAILS = np.array(list(RATIOS.values()))
_LEVELS = np.array([1 - _TAILS, _TAILS])[..., None]
"""Upper and lower, by ratios, by cells."""
_AROUND = np.array([-1, 0, 1])[:, None, None, None]
_Z = np.vectorize(NormalDist().inv_cdf)(_LEVELS)
_BANDWIDTH = (1.96**2 * 1.5 * np.exp(-(_Z**2)) / (2 * np.pi) / (2 * _Z**2 + 1)) ** (1 / 3)
"""Hall and Sheather's, in probability, for a single row."""


def measure(industry: Industry, found: Found) -> None:
    """By estimator and year, and for all years. A ratio is left out unless a firm lies beyond each of its quantiles."""

    listed, alike = [], defaultdict[Cells, dict[Hashable, tuple[Quantity, bool]]](dict)
    for fit in industry.fits:
        measures = {"productivity": fit.productivity, "productivity_with_shock": fit.productivity_with_shock}
        measures |= {MARGINAL_PRODUCT + name: fit.marginal_revenue_product(name) for name in fit.spec.inputs}
        for name, quantity in measures.items():
            own = fit.productivity if name == "productivity_with_shock" and not fit.has_shock else quantity
            if (known := np.isfinite(own.values)).any():
                key = own.key, (is_nominal := name.startswith(MARGINAL_PRODUCT))
                alike[industry.cells(known)][key] = own, is_nominal
                listed.append(({**fit.keys, "measure": name, **quantity.words}, key))
    numbers: dict[Hashable, dict[str, Any]] = {}
    for cells, quantities in alike.items():
        numbers |= zip(quantities, _Ranking(industry, cells).numbers([*quantities.values()]), strict=True)
    for words, key in listed:
        found["dispersion"].add(words, **numbers[key])


class _Ranking:
    """Of quantities that are known in the same rows."""

    def __init__(self, industry: Industry, cells: Cells) -> None:
        self._industry, self._cells = industry, cells
        self._year, self._weight = industry.year[cells.rows].astype(np.int16), industry.weight[cells.rows]
        self._totals = np.bincount(self._year, self._weight)
        self._ratios = None if np.ptp(self._weight) else _Ratios(industry, cells)
        self._step = max(_AT_ONCE // cells.present.size, 1) if self._ratios else 1

    def _pooled(self, values: Array, is_nominal: bool) -> Array:
        """Nominal amounts rise with inflation, so their years are pooled as distances from their means."""
        if not is_nominal:
            return values
        means = np.bincount(self._year, self._weight * values) / np.where(self._totals > 0, self._totals, 1)
        return values - means.take(self._year)

    def _stacks(self, values: Sequence[Array]) -> Iterator[tuple["_Ratios", Index, Array]]:
        """For a few quantities at a time: the rows of each cell and their values, in rising order."""
        for start in range(0, len(values), self._step):
            stack = np.array(values[start : start + self._step])
            pooled, offset = stack.argsort(), np.arange(len(stack))[:, None] * stack.shape[1]
            order = np.hstack([pooled.take(self._year.take(pooled).argsort(kind="stable") + offset), pooled])
            ranked = self._cells.rows.take(order)
            yield self._ratios or _Ratios(self._industry, self._cells, ranked[0]), ranked, stack.take(order + offset)

    def numbers(self, quantities: Sequence[tuple[Quantity, bool]]) -> Iterator[dict[str, Any]]:
        """The columns of each. They come with whether they are nominal amounts."""
        cells, rest = self._cells, list(quantities)
        weight = np.append(self._totals[self._totals > 0], self._totals.sum())
        shared = {"year": cells.years, "position": np.arange(len(RATIOS))[:, None], "weight": weight}
        shared |= {"n_obs": cells.sizes, "n_firms": cells.n_firms}
        for ratios, ranked, values in self._stacks([self._pooled(q.values[cells.rows], own) for q, own in quantities]):
            stack, rest = rest[: len(ranked)], rest[len(ranked) :]
            columns = ratios.of([quantity for quantity, _ in stack], ranked, values)
            for place, (quantity, is_nominal) in enumerate(stack):
                own, others = {name: column[place] for name, column in columns.items()}, quantity.shift.alternatives
                own |= rows.spread(others, partial(self._reach, quantity, is_nominal, own["estimate"]))
                if others and others.is_set:
                    # A quantile's error grows with the spread of the values.
                    own["error_above"] = own["std_error"] * (1 + own["above"] / np.maximum(own["estimate"], 1e-12))
                yield shared | own

    def _reach(self, quantity: Quantity, is_nominal: bool, estimate: Array) -> Array:
        stacks = self._stacks([self._pooled(own, is_nominal) for own in _under_others(quantity, self._cells.rows)])
        moves = np.concatenate([ratios.logs(values) for ratios, _, values in stacks]) - estimate
        return np.array([-moves.min(axis=0, initial=0.0), moves.max(axis=0, initial=0.0)])


def _under_others(quantity: Quantity, known: Index) -> Array:
    """Technologies by rows: the values under each of the alternatives, and where between them they vary least.

    Dispersion is convex in the elasticities, so only its maximum is sure to lie at a vertex. The minimum of the
    variance is found by Frank and Wolfe's steps toward the best vertex.
    """
    assert quantity.shift.alternatives is not None
    vertices, slopes = quantity.shift.alternatives.technologies, quantity.shift.slopes()[known]
    values, point = quantity.values[known], np.zeros(slopes.shape[1])
    if quantity.shift.alternatives.is_set:
        centred = slopes - slopes.mean(axis=0)
        gram, products = centred.T @ centred, values @ centred
        for _ in range(30):
            gradient = products + gram @ point
            step = vertices[np.argmin(vertices @ gradient)] - point
            point += step * min(max(-(gradient @ step) / max(step @ gram @ step, 1e-300), 0), 1)
        vertices = np.vstack([vertices, point])
    return values + vertices @ slopes.T


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """`std_error` is that of the ratio's log. The economy's is a geometric mean, by the industries' `weight`."""
    if (table := parts["dispersion"]).is_empty():
        return {}
    table = table.filter(pl.col("n_beyond") > 0)
    whole = rows.economy(table, ("year", "measure", "position"), COUNTS, parts.sales_shares)
    table = rows.with_intervals(rows.with_economy(table, whole))
    table = rows.doubt(table, (pl.col("n_firms") < FEW_FIRMS) | (pl.col("n_beyond") < 3), "few firms")
    table = table.with_columns(
        pl.col("estimate", "ci_low", "ci_high").exp(), ratio=rows.named("position", list(RATIOS))
    )
    return {"dispersion": rows.finish(table, "year")}


class _Ratios:
    """Where the quantiles lie among the ranked rows of some cells.

    With equal sampling weights that is the same for every quantity. Otherwise it needs the `ranked` rows, each of which
    stands at the middle of its own weight, on a scale that runs from the lowest row's place to the highest's.
    """

    def __init__(self, industry: Industry, cells: Cells, ranked: Index | None = None) -> None:
        from scipy.sparse import csr_array

        self._firm, self._cells = industry.firm, cells
        sizes, starts = cells.sizes, cells.starts
        effective, self._present = sizes * 1.0, cells.present
        if ranked is not None:
            weight, cell = industry.weight.take(ranked), np.repeat(np.arange(len(sizes)), sizes)
            weight /= (np.add.reduceat(weight, starts) / sizes)[cell]
            effective = sizes**2 / np.add.reduceat(weight**2, starts)  # Kish's number of rows
            slots = cell * industry.n_firms + industry.firm.take(ranked)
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
        ends, self._around = np.append(0, lengths.cumsum()[1::2]), _ranges(first, lengths)
        self._windows = csr_array((signed, np.zeros_like(self._around), ends), (figure.size, len(self._firm)))
        """By figures: the mean of the rows `_around` its upper quantile, less that around its lower one."""

        # A firm with a large weight can fill a tail by itself, and so can a few firms over all years.
        self._n_beyond = np.floor(_TAILS[:, None] * cells.n_firms + 1e-9).astype(np.int64)
        self._n_beyond = np.minimum(self._n_beyond, self._lengths.min(axis=0))
        counts = np.minimum(np.ceil(_TAILS * sizes[-1]).astype(np.intp), self._lengths[..., -1].min(axis=0) + 1)
        firsts, counts = np.append(starts[-1] + 0 * counts, starts[-1] + sizes[-1] - counts), np.tile(counts, 2)
        self._pooled_tails = _ranges(firsts, counts), np.repeat(np.arange(len(counts)) * industry.n_firms, counts)

    def _quantiles(self, values: Array) -> Array:
        """A bandwidth below, at and above them; by quantities; by upper and lower, by ratios, by cells."""
        low, high = values.take(self._ends, axis=1).swapaxes(0, 1)
        return np.asarray(low + (high - low) * self._fractions).swapaxes(0, 1)

    def logs(self, values: Array) -> Array:
        """The log ratios alone, from each quantity's values in rising order."""
        quantiles = self._quantiles(values)[1]
        return np.asarray(quantiles[:, 0] - quantiles[:, 1])

    def of(self, quantities: Sequence[Quantity], ranked: Index, values: Array) -> dict[str, Array]:
        """In logs, by quantities, ratios and cells, from the cells' rows and values in rising order."""
        cells, (below, quantiles, above) = self._cells, self._quantiles(values)
        sparsity, count = (above - below) / self._between, len(quantities)

        # A quantile moves with the share of rows beyond it, over the density there.
        influence = ((sparsity * self._beyond).sum(axis=1) / -cells.sizes)[..., None] * self._present
        slots = self._slots + self._firm.take(ranked.take(self._tails, axis=1))
        beyond = sparsity.reshape(count, -1).repeat(self._lengths.ravel(), axis=1) * self._tail_weights
        for own, quantity, order, places, moves in zip(influence, quantities, ranked, slots, beyond, strict=True):
            own += np.bincount(places, moves, own.size).reshape(own.shape)
            if quantity.shift.parts:
                # And it moves with the estimated elasticities as the rows around it do.
                own += np.reshape(quantity.shift.of_sums(partial(self._sums, order.take(self._around))), own.shape)
        errors = rows.errors(influence)
        errors["df"] = np.minimum(errors["df"], self._most_df)

        (places, tail), n_beyond = self._pooled_tails, np.tile(self._n_beyond, (count, 1, 1))
        inside = np.zeros((count, 2, len(RATIOS), influence.shape[-1]), dtype=bool)
        slots = tail + self._firm.take(ranked.take(places, axis=1))
        inside.ravel()[slots + inside[0].size * np.arange(count)[:, None]] = True
        n_beyond[..., -1] = np.minimum(n_beyond[..., -1], inside.sum(axis=-1).min(axis=1))
        return {"estimate": quantiles[:, 0] - quantiles[:, 1], **errors, "n_beyond": n_beyond}

    def _sums(self, around: Index, factor: Array, basis: Array) -> Array:
        windows = copy(self._windows)  # a new sparse matrix would take longer to check than to multiply
        windows.indices, windows.data = around.astype(windows.indptr.dtype), windows.data * factor.take(around)
        return np.asarray(windows @ basis)


def _ranges(starts: Index, lengths: Index) -> Index:
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


# A quantile is some firm's own value, and it is plain whose unless enough firms lie beyond it.
_FIRMS = Firms((*FIT, "year"), "productivity", ("n_beyond",), totals=("industry",), summed=False)
_ABOUT = "Quantile ratios of productivity and marginal revenue products."
ANALYSIS = Analysis(
    {"dispersion": Declaration((*CELL, "measure", "ratio"), _FIRMS, COLUMNS, unique=True, about=_ABOUT)}, measure, pool
)
