"""Weighted least squares with any number of fixed effects, and errors clustered one way.

A row is left out by a weight of zero, so that all samples of a panel share its columns of group numbers.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from itertools import compress
from operator import iadd
from typing import Any

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import REDUNDANT, independent_columns

TOLERANCE = 1e-11
MAX_ITERATIONS = 10_000
ROUNDING = 1e-11
"""Variation below this share of a column's size is none."""


def _blocks(n_rows: int, size: int = 32_768) -> Iterator[slice]:
    """What is computed block by block stays in the processor's cache, and takes no new memory."""
    return (slice(start, start + size) for start in range(0, n_rows, size))


def renumber(codes: Index) -> Index:
    """The same groups in the same order, numbered from 0 without gaps."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def varies_within(groups: Index, values: Index | Mask, rows: Mask | None = None) -> Mask:
    """For each group, whether `values` differ among its rows, or among those of them that are in `rows`."""

    def pairs() -> Iterator[tuple[Index, Any]]:
        for block in _blocks(len(groups)):
            own = slice(None) if rows is None or rows[block].all() else rows[block]
            yield groups[block][own], values[block][own]

    seen, varies = np.empty(count := groups.max() + 1, dtype=values.dtype), np.zeros(count, dtype=bool)
    for codes, own in pairs():
        seen[codes] = own
    for codes, own in pairs():
        varies[codes[seen.take(codes) != own]] = True
    return varies


def without_singletons(factors: Sequence[Index], rows: Mask) -> Mask:
    """`rows` less those alone in a group: they are fitted exactly, and would only flatter the row count."""
    while True:
        kept = rows.copy()
        for codes in factors:
            counts = np.bincount(codes, kept)
            if (counts == 1).any():
                kept &= (counts > 1)[codes]
        if kept.sum() == rows.sum():
            return kept
        rows = kept


def _crossed(first: Index, second: Index, weights: Array, shape: tuple[int, int]) -> Any:
    """The weight of each pair of levels."""
    from scipy import sparse

    return sparse.csr_array((weights, (first.astype(np.int32), second.astype(np.int32))), shape=shape)


def _reciprocal(mass: Array) -> Array:
    return np.divide(1, mass, out=np.zeros(len(mass)), where=mass > 0)[:, None]


class FixedEffects:
    """The projection off several sets of dummies.

    With F the dummies of the factor that has most levels and G those of the others, the normal equations for a column y
    are (G'WG - L'M^-1 L) b = G'Wy - L'M^-1 F'Wy and a = M^-1 (F'Wy - L b), where L = F'WG and M = F'WF is diagonal.
    The first is a small sparse system, so the iterations never touch the rows.
    """

    def __init__(self, factors: Sequence[Index], weights: Array) -> None:
        from scipy import sparse

        masses = [cluster_sum(weights, codes, 0) for codes in factors]
        order = sorted(range(len(factors)), key=lambda j: -np.count_nonzero(masses[j]))
        self.weights, self.factors, self.masses = weights, [factors[j] for j in order], [masses[j] for j in order]
        self.used, self._weighted = weights > 0, np.empty(len(weights))
        first, *others = zip(self.factors, map(len, self.masses), strict=True)
        self.per_first_mass = _reciprocal(self.masses[0])
        self._per_mass = _reciprocal(np.concatenate([np.empty(0), *self.masses[1:]]))
        self.link, gram = sparse.csr_array((first[1], 0)), sparse.csr_array((0, 0))
        if others:
            blocks = [
                [_crossed(one, other, weights, (size, width)) for other, width in others]
                for one, size in (first, *others)
            ]
            self.link, gram = sparse.hstack(blocks[0], format="csr"), sparse.block_array(blocks[1:], format="csr")
        self._system = gram - self.link.T.tocsr() @ (sparse.diags_array(self.per_first_mass[:, 0]) @ self.link)

    def solve(self, sums: Sequence[Array], squares: Array | float) -> list[Array]:
        """For each factor, levels by columns: the effects, from the columns' weighted sums and sums of squares."""
        rest = np.vstack([sums[0][:0], *sums[1:]]) - self.link.T @ (sums[0] * self.per_first_mass)
        others, ends = self.solve_others(rest, squares), np.cumsum([len(own) for own in sums[1:]], dtype=np.intp)
        return [(sums[0] - self.link @ others) * self.per_first_mass, *np.split(others, ends)[:-1]]

    def solve_others(self, sums: Array, squares: Array | float) -> Array:
        """Conjugate gradients for all columns at once. The system is singular, but any solution gives the same fit.

        The stopping rule is relative to `squares`, the columns' own sums of squares: `sums` may be rounding noise.
        """
        solution, gap = np.zeros_like(sums), sums.copy()
        direction = gap * self._per_mass
        size = np.einsum("ij,ij->j", gap, direction)
        for _ in range(MAX_ITERATIONS):
            if not (active := size > TOLERANCE**2 * squares).any():
                return solution
            image = self._system @ direction
            curvature = np.einsum("ij,ij->j", direction, image)
            active &= curvature > 0
            step = np.divide(size, curvature, out=np.zeros_like(size), where=active)
            solution += step * direction
            gap -= step * image
            scaled = gap * self._per_mass
            size, previous = np.einsum("ij,ij->j", gap, scaled) * active, size
            direction = scaled + np.divide(size, previous, out=np.zeros_like(size), where=active) * direction
        raise Failed("the fixed effects could not be removed, as few firms connect their groups: use fewer of them")

    def weighted(self, values: Array | float) -> Array:
        """Times the weights, in an array that the next call overwrites."""
        return np.multiply(self.weights, values, out=self._weighted)

    def subtract(self, effects: Sequence[Array], values: Array) -> Array:
        """In place, each row's effects from its value."""
        for block in _blocks(len(values)):
            for codes, own in zip(self.factors, effects, strict=True):
                values[block] -= own.take(codes[block])
        return values

    def net(self, values: Array) -> Array:
        """The residuals of one column; exactly zero if the effects explain it. Rows without weight may be NaN."""
        net, total = np.where(self.used, values, 0.0), self.masses[0].sum()
        net -= (mean := self.weights @ net / total)
        squares = float((weighted := self.weighted(net)) @ net)
        effects = self.solve([cluster_sum(weighted, codes, 0)[:, None] for codes in self.factors], squares)
        self.subtract([own[:, 0] for own in effects], net)
        if self.weighted(net) @ net <= REDUNDANT**2 * squares + (ROUNDING * mean) ** 2 * total:
            net[:] = 0
        return net

    def remove(self, columns: Sequence[Array]) -> Array:
        """The residuals, rows by columns."""
        residuals = np.empty((len(self.weights), len(columns)), order="F")
        for j, values in enumerate(columns):
            residuals[:, j] = self.net(values)
        return residuals


class Clusters:
    """A clustering of the rows, numbered from 0, and how it cuts across the fixed effects."""

    def __init__(self, effects: FixedEffects, codes: Index) -> None:
        self.effects, self.codes = effects, codes
        self.seen: Mask = np.bincount(codes, effects.weights) > 0
        """By cluster: it has a row of some weight."""
        self.straddles = [bool(varies_within(factor, codes, effects.used).any()) for factor in effects.factors]
        """By factor: some group lies in several clusters. Residuals sum to zero within the groups of the others."""

    @property
    def n_parameters(self) -> int:
        """The effects that use up degrees of freedom: those nested in clusters do not."""
        levels = (int(np.count_nonzero(mass)) for mass in self.effects.masses)
        return 1 + sum(count - 1 for count, counts in zip(levels, self.straddles, strict=True) if counts)


class ClusteredRegression:
    """Controls and then dummies as regressors X, net of the fixed effects, and ready for any number of outcomes.

    `controls` are net already, and `dummy` has for each row the number of the one that is 1 there, or else -1. A net
    dummy is itself less its groups' effects. Only those are kept, since X may be far larger than the panel.
    """

    def __init__(self, clusters: Clusters, controls: Array, dummy: Any) -> None:
        self.clusters, self.effects, self._controls = clusters, clusters.effects, controls
        weights, self._hit = self.effects.weights, np.flatnonzero(dummy >= 0)
        self._dummy, self._count = dummy[self._hit].astype(np.intp), int(dummy.max()) + 1
        mass = cluster_sum(weights[self._hit], self._dummy, self._count)
        sums = [self._dummy_sums(weights, codes, len(own)) for codes, own in self._with_factors(self.effects.masses)]
        self._absorbed = self.effects.solve(sums, mass)

        self.gram = gram = np.zeros((controls.shape[1] + self._count,) * 2)
        for rows in _blocks(len(weights), 4096):
            x = self.regressors(rows)
            gram += (x.T * weights[rows]) @ x
        self.varies: Mask = np.diag(gram) > np.append(np.zeros(controls.shape[1]), REDUNDANT**2 * mass)
        """By regressor: the fixed effects leave something of it."""
        scale = np.divide(1, np.sqrt(np.diag(gram)), out=np.zeros(len(gram)), where=self.varies)
        values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        self.kept = independent_columns((vectors * np.sqrt(values.clip(0))).T) & self.varies
        """By regressor: those before it do not span it. The others get a coefficient of zero."""
        self.bread = np.zeros_like(gram)
        self.bread[np.ix_(self.kept, self.kept)] = np.linalg.inv(gram[np.ix_(self.kept, self.kept)])

    def _with_factors(self, tables: Sequence[Array]) -> Iterator[tuple[Index, Array]]:
        return zip(self.effects.factors, tables, strict=True)

    def _dummy_sums(self, values: Array, groups: Index, n_groups: int) -> Array:
        """Groups by dummies."""
        cells = groups[self._hit] * self._count + self._dummy
        return cluster_sum(values[self._hit], cells, n_groups * self._count).reshape(n_groups, self._count)

    @cached_property
    def correction(self) -> float:
        """The small-sample factor of Stata, fixest and pyfixest."""
        n, n_clusters = np.count_nonzero(self.effects.used), int(self.clusters.seen.sum())
        k = int(self.kept.sum()) + self.clusters.n_parameters
        if n <= k or n_clusters < 2:
            raise Failed(f"{n} rows in {n_clusters} cluster(s) are too few for {k} parameters and their errors")
        return float((n - 1) / (n - k) * n_clusters / (n_clusters - 1))

    def regressors(self, rows: slice) -> Array:
        """These rows of X."""
        x = -reduce(iadd, (own.take(codes[rows], axis=0) for codes, own in self._with_factors(self._absorbed)))
        hit = slice(*self._hit.searchsorted([rows.start, rows.stop]))
        x[self._hit[hit] - rows.start, self._dummy[hit]] += 1
        return np.hstack([self._controls[rows], x]) if self._controls.size else x

    def fitted(self, coefficients: Array, plus: Array | None = None) -> Array:
        """Xb."""
        of_controls, own = np.split(coefficients, [self._controls.shape[1]])
        fitted = np.zeros(len(self._controls)) if plus is None else plus.copy()
        fitted[self._hit] += own[self._dummy]
        if len(of_controls):
            fitted += self._controls @ of_controls
        return self.effects.subtract([table @ own for table in self._absorbed], fitted)

    def coefficients(self, y: Array) -> Array:
        """For a `y` that is net of the fixed effects, which makes its products with their part of X zero."""
        weights = self.effects.weights
        products = np.bincount(self._dummy, weights[self._hit] * y[self._hit])
        return self.bread @ np.append(
            self.effects.weighted(y) @ self._controls if self._controls.size else [], products
        )

    def solve(self, y: Array) -> tuple[Array, Array]:
        """The coefficients and the residuals, for such a `y`."""
        coefficients = self.coefficients(y)
        return coefficients, self.fitted(-coefficients, plus=y)

    def influence(self, values: Array) -> Array:
        """Clusters by coefficients: (X'WX)^-1 X_g'W u_g, for `values` u that are net of the fixed effects."""
        from scipy import sparse

        weighted, codes, count = self.effects.weighted(values), self.clusters.codes, len(self.clusters.seen)
        scores = self._dummy_sums(weighted, codes, count)
        for factor, table in compress(self._with_factors(self._absorbed), self.clusters.straddles):
            sums = sparse.coo_array((weighted, (codes, factor)), shape=(count, len(table)))
            scores -= (sums.toarray() if count * len(table) < len(codes) else sums) @ table
        of_controls = [cluster_sum(weighted * column, codes, count) for column in self._controls.T]
        return np.column_stack([*of_controls, scores]) @ self.bread
