"""Weighted least squares with any number of fixed effects, and errors clustered one way."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.numerics.inference import cluster_sum

TOLERANCE = 1e-11
MAX_ITERATIONS = 10_000
LONG_RUN = 50


def renumber(codes: Index) -> Index:
    """The same groups in the same order, numbered from 0 without gaps."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def varies_within(groups: Index, values: Index | Mask) -> Mask:
    """For each group, whether `values` differ among its rows."""
    seen = np.empty(groups.max() + 1, dtype=values.dtype)
    seen[groups] = values
    varies = np.zeros(len(seen), dtype=bool)
    varies[groups[seen[groups] != values]] = True
    return varies


def without_singletons(factors: Sequence[Index], rows: Mask) -> Mask:
    """`rows` less those alone in a group: they are fitted exactly, and would only flatter the row count."""
    while True:
        kept = rows.copy()
        for codes in factors:
            counts = np.bincount(codes[kept], minlength=codes.max() + 1)
            if (counts == 1).any():
                kept &= (counts > 1)[codes]
        if kept.sum() == rows.sum():
            return kept
        rows = kept


def long_runs(clusters: Index) -> list[tuple[int, slice]] | None:
    """Each stretch of rows of one cluster, if they are long enough for a matrix product on each to pay."""
    starts = np.flatnonzero(np.append(True, clusters[1:] != clusters[:-1]))
    if len(starts) > len(clusters) / LONG_RUN:
        return None
    return [(clusters[start], slice(start, stop)) for start, stop in pairwise([*starts, len(clusters)])]


class FixedEffects:
    """The projection off several sets of dummies.

    The factor with most levels is removed exactly, by its means. The normal equations of the others are then a small
    sparse system, so the iterations never touch the rows.
    """

    def __init__(self, factors: Sequence[Index], weights: Array) -> None:
        self.weights = weights
        self.factors = sorted(map(renumber, factors), key=lambda codes: -codes.max())
        self._first, *others = self.factors
        self._mass = np.bincount(self._first, weights)
        offsets = np.cumsum([0, *(codes.max() + 1 for codes in others)])
        self._others = [codes + offset if offset else codes for codes, offset in zip(others, offsets, strict=False)]
        self._size = int(offsets[-1])
        link = sparse.csr_array((len(self._mass), self._size))
        gram = sparse.csr_array((self._size, self._size))
        for codes in self._others:
            link += sparse.csr_array((weights, (self._first, codes)), shape=link.shape)
            gram += sparse.diags_array(np.bincount(codes, weights, self._size))
            for other in self._others:
                if other is not codes:
                    gram += sparse.csr_array((weights, (codes, other)), shape=gram.shape)
        self._link_means = sparse.diags_array(1 / self._mass) @ link
        self._system = (gram - link.T @ self._link_means).tocsr()
        self._level_mass = gram.diagonal()[:, None]

    def remove(self, columns: Sequence[Array | Mask]) -> Array:
        """The residuals, rows by columns."""
        residuals = np.empty((len(self.weights), len(columns)), order="F")
        sums, squares = np.zeros((self._size, len(columns))), np.zeros(len(columns))
        for j, values in enumerate(columns):
            means = np.bincount(self._first, self.weights * values) / self._mass
            weighted = self.weights * np.subtract(values, means[self._first], out=residuals[:, j])
            squares[j] = weighted @ residuals[:, j]
            for codes in self._others:
                sums[:, j] += np.bincount(codes, weighted, self._size)
        effects = self._solve(sums, squares)
        for j, effect in enumerate(np.ascontiguousarray(effects.T)):
            residuals[:, j] += (self._link_means @ effect)[self._first]
            for codes in self._others:
                residuals[:, j] -= effect[codes]
        return residuals

    def _solve(self, sums: Array, squares: Array) -> Array:
        """Conjugate gradients for all columns at once. The system is singular, but any solution gives the same fit.

        The stopping rule is relative to `squares`, the columns' own sums of squares: `sums` may be rounding noise.
        """
        solution, gap = np.zeros_like(sums), sums.copy()
        direction = gap / self._level_mass
        size = (gap * direction).sum(axis=0)
        for _ in range(MAX_ITERATIONS):
            active = size > TOLERANCE**2 * squares
            if not active.any():
                return solution
            image = self._system @ direction
            curvature = (direction * image).sum(axis=0)
            active &= curvature > 0
            step = np.divide(size, curvature, out=np.zeros_like(size), where=active)
            solution += step * direction
            gap -= step * image
            scaled = gap / self._level_mass
            size, previous = (gap * scaled).sum(axis=0) * active, size
            direction = scaled + np.divide(size, previous, out=np.zeros_like(size), where=active) * direction
        raise Failed("the fixed effects could not be removed, as few firms connect their groups: use fewer of them")

    def n_parameters(self, clusters: Index) -> int:
        """The effects that use up degrees of freedom: those nested in clusters do not."""
        return 1 + sum(int(codes.max()) for codes in self.factors if varies_within(codes, clusters).any())


class ClusterPieces:
    """Cuts residuals into one piece per cluster (zero elsewhere), and finds how the fixed effects tie the pieces.

    With P the projection on the effects, `solved(x).T @ sums(u)` is the matrix of x_h' W P u_g over clusters h and g.
    """

    def __init__(self, effects: FixedEffects, clusters: Index) -> None:
        self._effects, self._clusters, self._n = effects, clusters, int(clusters.max()) + 1
        self._cells = [codes * self._n + clusters for codes in effects._others]
        # Residuals sum to zero within the first factor's groups, so only groups that straddle clusters matter.
        straddles = varies_within(effects._first, clusters)
        self._rows = np.flatnonzero(straddles[effects._first])
        self._first_cells = renumber(effects._first[self._rows]) * self._n + clusters[self._rows]
        self._link_means = effects._link_means[np.flatnonzero(straddles)]
        self._root_mass = np.sqrt(effects._mass[straddles])[:, None]

    def sums(self, values: Array) -> Array:
        """Levels of the effects by clusters."""
        weighted = self._effects.weights * values
        first = np.bincount(self._first_cells, weighted[self._rows], self._root_mass.size * self._n)
        by_group = first.reshape(-1, self._n)
        sums = -(self._link_means.T @ by_group)
        for cells in self._cells:
            sums += np.bincount(cells, weighted, sums.size).reshape(sums.shape)
        return np.vstack([sums, by_group / self._root_mass])

    def solved(self, sums: Array, values: Array) -> Array:
        """For `sums = self.sums(values)`."""
        size = self._effects._size
        squares = cluster_sum(self._effects.weights * values**2, self._clusters, self._n)
        return np.vstack([self._effects._solve(sums[:size], squares), sums[size:]])


class ClusteredRegression:
    """Regressors that are free of the fixed effects and of full rank, ready for any number of outcomes."""

    def __init__(self, x: Array, effects: FixedEffects, clusters: Index) -> None:
        self.x, self.effects, self.clusters = x, effects, clusters
        self.n_clusters = int(clusters.max()) + 1
        # In pieces, since a weighted copy of a census's regressors would double the memory.
        pieces = (slice(start, start + 50_000) for start in range(0, len(x), 50_000))
        gram = sum(((x[rows].T * effects.weights[rows]) @ x[rows] for rows in pieces), np.zeros(2 * x.shape[1:]))
        self.bread = np.linalg.inv(gram)

    @cached_property
    def correction(self) -> float:
        """The small-sample factor of Stata, fixest and pyfixest."""
        n, k = len(self.x), self.x.shape[1] + self.effects.n_parameters(self.clusters)
        if n <= k or self.n_clusters < 2:
            raise Failed(f"{n} rows in {self.n_clusters} cluster(s) are too few for {k} parameters and their errors")
        return (n - 1) / (n - k) * self.n_clusters / (self.n_clusters - 1)

    def coefficients(self, y: Array) -> Array:
        return self.bread @ ((self.effects.weights * y.T) @ self.x).T

    def influence(self, residuals: Array, clusters: Index) -> Array:
        """Clusters by coefficients."""
        weighted, scores = self.effects.weights * residuals, np.zeros((int(clusters.max()) + 1, self.x.shape[1]))
        if runs := long_runs(clusters):
            for cluster, rows in runs:
                scores[cluster] += weighted[rows] @ self.x[rows]
        else:
            for j, column in enumerate(self.x.T):
                scores[:, j] = np.bincount(clusters, column * weighted, len(scores))
        return scores @ self.bread

    def covariance(self, residuals: Array, positions: Index) -> Array:
        """Of the coefficients at these positions."""
        influence = self.influence(residuals, self.clusters)[:, positions]
        return self.correction * influence.T @ influence
