"""A regression of an estimated quantity, as its products by cluster, which add up over industries without their rows.

With fixed effects removed, b = (X'X)^-1 X'y, and a cluster's influence on it is (X'X)^-1 (X_c'y_c - X_c'X_c b + m_c),
where m_c is the cluster's influence on X'y through the estimation of y.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.fixed_effects import FixedEffects
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns

ROUNDING = 1e-7
_MIXED = 1e-4


@dataclass(frozen=True)
class Sums:
    """By cluster: X'X, X'y and m."""

    gram: Array
    products: Array
    moved: Array

    @property
    def flat(self) -> Array:
        return np.hstack([self.gram.reshape(len(self.gram), -1), self.products, self.moved])

    @classmethod
    def from_flat(cls, flat: Array, size: int) -> "Sums":
        return cls(flat[:, : size * size].reshape(-1, size, size), flat[:, -2 * size : -size], flat[:, -size:])

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        """Of X'X, and by regressor a zero, or NaN for one that the others span."""
        gram = self.gram.sum(axis=0)
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        kept = independent_columns((vectors * np.sqrt(np.maximum(values, 0))).T) & (np.diag(gram) > 0)
        bread = np.zeros_like(gram)
        bread[np.ix_(kept, kept)] = np.linalg.inv(gram[np.ix_(kept, kept)])
        # A regressor that helps to span a dropped one takes on its effect, as dummies do if their base group is absent.
        mixed = (np.abs(bread @ gram[:, ~kept]) * scale[:, None] / scale[~kept] > _MIXED).any(axis=1)
        return bread, np.where(kept & ~mixed, 0.0, np.nan)

    @property
    def bread(self) -> Array:
        return self._inverse[0]

    def solve(self) -> tuple[Array, Array]:
        """The coefficients, and their influence by clusters. NaN for a regressor that the others span."""
        bread, unknown = self._inverse
        coefficients = bread @ self.products.sum(axis=0)
        influence = bread @ (self.products + self.moved - self.gram @ coefficients).T
        return coefficients + unknown, influence + unknown[:, None]


class Regressors:
    """Some `rows` of the columns `levels`, net of fixed effects. Several outcomes may share them."""

    def __init__(
        self, levels: Array, factors: Sequence[Index], cluster: Index, rows: Index, weights: Array | None = None
    ) -> None:
        weights = np.ones(len(levels)) if weights is None else weights
        self.rows, self._all_rows, self._weights = rows, len(levels), weights[rows, None]
        self._cluster, self._n_clusters = cluster[rows], int(cluster.max()) + 1
        codes = [factor[rows] for factor in factors]
        self._first, self._counts = codes[0], np.maximum(np.bincount(codes[0], weights[rows]), 1e-300)[:, None]
        self._several = FixedEffects(codes, weights[rows]) if len(codes) > 1 else None
        within = self._within(levels[rows])
        self._x = within * self._weights
        self._gram = np.stack([self._by_cluster(self._x * own[:, None]) for own in within.T], axis=1)

    def _by_cluster(self, values: Array) -> Array:
        return cluster_sum(values, self._cluster, self._n_clusters)

    def _within(self, levels: Array) -> Array:
        levels = levels - levels[0]
        if self._several:
            within = self._several.remove(list(levels.T))
        else:
            within = (
                levels
                - (cluster_sum(levels * self._weights, self._first, len(self._counts)) / self._counts)[self._first]
            )
        # What rounding leaves of a column that the effects absorb must not pass for variation.
        return within * (np.linalg.norm(within, axis=0) > ROUNDING * np.linalg.norm(levels, axis=0))

    def products(self, columns: Array) -> Array:
        """X'Z, for columns Z that have all rows."""
        return self._x.T @ columns[self.rows]

    def sums(self, outcome: Array, through_fit: Callable[[Array], Array] | None = None) -> tuple[Sums, bool]:
        """And whether the outcome is constant, given the effects.

        `through_fit` takes weights, as sums by all rows, and gives those sums' influence as clusters by sums.
        """
        y, weights = self._within(outcome[self.rows, None]), np.zeros((self._x.shape[1], self._all_rows))
        weights[:, self.rows] = self._x.T
        products = self._by_cluster(self._x * y)
        return Sums(self._gram, products, through_fit(weights) if through_fit else 0 * products), bool(
            y.std() < ROUNDING
        )


def n_distinct(codes: Index) -> int:
    return int(np.count_nonzero(np.bincount(codes)))
