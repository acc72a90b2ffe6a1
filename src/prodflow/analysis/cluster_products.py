"""A regression as its products by cluster, which add up over industries without keeping their rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns

_MIXED = 1e-4


@dataclass(frozen=True)
class Sums:
    """Net of the fixed effects."""

    clusters: Index
    gram: Array
    scores: Array
    """Of the regressors with the outcome, and what estimation error in the outcome adds to those."""
    total: Array
    n_obs: int
    n_firms: int
    sides: Index
    """For each of the traits' terms, the firms on its two sides, among those that the fixed effects let it compare."""
    constant: bool

    @classmethod
    def empty(cls, size: int) -> "Sums":
        zeros, sides = np.zeros((1, size, size)), np.zeros((size, 2), np.intp)
        return cls(np.zeros(1, np.intp), zeros, zeros[:, 0], zeros[0, 0], 0, 0, sides, False)

    @classmethod
    def pool(cls, parts: Sequence["Sums"]) -> "Sums":
        parts = [part for part in parts if not part.constant] or parts
        clusters, cluster = np.unique(np.concatenate([part.clusters for part in parts]), return_inverse=True)
        gram, scores = np.concatenate([part.gram for part in parts]), np.concatenate([part.scores for part in parts])
        return cls(
            clusters,
            cluster_sum(gram.reshape(len(gram), -1), cluster, len(clusters)).reshape(-1, *gram.shape[1:]),
            cluster_sum(scores, cluster, len(clusters)),
            np.sum([part.total for part in parts], axis=0),
            sum(part.n_obs for part in parts),
            sum(part.n_firms for part in parts),
            np.sum([part.sides for part in parts], axis=0),
            parts[0].constant,
        )

    def solve(self) -> tuple[Array, Array]:
        """The coefficients, and their influence by clusters. NaN for a regressor that the others span."""
        gram = self.gram.sum(axis=0)
        scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
        values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
        kept = independent_columns((vectors * np.sqrt(np.maximum(values, 0))).T) & (np.diag(gram) > 0)
        bread = np.zeros_like(gram)
        bread[np.ix_(kept, kept)] = np.linalg.inv(gram[np.ix_(kept, kept)])
        coefficients = bread @ self.total
        influence = bread @ (self.scores - self.gram @ coefficients).T
        # A regressor that helps to span a dropped one takes on its effect, as dummies do if their base group is absent.
        mixed = (np.abs(bread @ gram[:, ~kept]) * scale[:, None] / scale[~kept] > _MIXED).any(axis=1)
        unknown = np.where(kept & ~mixed & (not self.constant), 0.0, np.nan)
        return coefficients + unknown, influence + unknown[:, None]
