"""Averages of cells in which each treated firm-year counts by its weight, with their clustered errors."""

import math
from collections.abc import Iterable

import numpy as np

from prodflow.analysis.events.effect import POST, Effect, Explained, Term
from prodflow.analysis.events.staggered.comparisons import Comparison
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.arrays import Array, Index
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.inference import cluster_sum

FEW_EFFECTIVE = FEW_ON_ONE_SIDE / 2
"""Clusters on one side, after allowing for their unequal weights."""
UNSEEN_VARIANCE = 0.15
"""An error that misses this share of the variance gives a 95% interval that covers 93%."""


def _doubts(effect: Effect, is_thin: bool, unseen_share: float) -> list[Finding]:
    """The counts stay out of the words, which an archive shows even where it withholds the counts."""
    cure = "Rely on averages over more firms, or use a larger comparison group."
    if not effect.has_error:
        message = "The treated or the comparison firms form one cluster, or do not vary, so there is no interval."
    elif is_thin:
        message = "A few clusters carry the treated or the comparison firms, so the interval cannot be trusted."
    elif unseen_share > UNSEEN_VARIANCE:
        message = "Many treated firms share a few comparison firms in their group, so the interval is too narrow."
        cure = "Compare within wider groups, as with `fixed_effects: [firm, year]`."
    else:
        return []
    return [Finding("few_clusters", "doubtful", (), message, cure)]


class Total:
    """Sums over comparisons by firm, with the treated side in row 0 and the other in row 1."""

    def __init__(self, design: CohortDesign, comparisons: Iterable[Comparison], by_row: bool = False) -> None:
        self._design, self._by_row = design, np.zeros(len(design.firm) if by_row else 0)
        self._mass, self._sums = np.zeros((2, 2, design.firm.max() + 1))
        self._treated: list[tuple[Index, Array]] = []
        self._unseen = self._squares = 0.0
        self._owners = np.zeros((2, 0 if design.enterprise is None else design.enterprise.max() + 1), dtype=bool)
        for comparison in comparisons:
            self._add(comparison)

    def __bool__(self) -> bool:
        return bool(self._treated)

    def _add(self, comparison: Comparison) -> None:
        firm, loadings, n = self._design.firm[comparison.rows], comparison.loadings, comparison.n_treated
        for side, own in enumerate(np.s_[:n, n:]):
            self._mass[side][firm[own]] += np.abs(loadings[own])
            self._sums[side][firm[own]] += loadings[own] * comparison.residuals[own]
            if len(self._by_row):
                self._by_row[comparison.rows[own]] += (1 - 2 * side) * loadings[own]
                self._by_row[comparison.base_rows[own]] -= (1 - 2 * side) * loadings[own]
            if self._design.enterprise is not None:
                self._owners[side, self._design.enterprise[comparison.base_rows[own]]] = True
        self._treated.append((comparison.rows[:n].copy(), loadings[:n].copy()))
        self._unseen += comparison.unseen_variance
        self._squares += float(loadings @ loadings)

    @property
    def row_weights(self) -> Array:
        """The estimate is the sum of these times the outcome, over the panel's rows. It needs `by_row`."""
        return self._by_row / self._mass[0].sum()

    def by_cluster(self, cluster_of_firm: Index) -> tuple[float, Array]:
        """The average, and its influence. A treated firm's is its distance from it, which covers cohorts' shares."""
        estimate = float(self._sums[0].sum() / self._mass[0].sum())
        by_firm = (self._sums[0] - estimate * self._mass[0] - self._sums[1]) / self._mass[0].sum()
        return estimate, cluster_sum(by_firm, cluster_of_firm, 0)

    def average(self, term: str, cluster_of_firm: Index, smallest_error: float, industry_weights: Array) -> Term:
        estimate, influence = self.by_cluster(cluster_of_firm)
        # Satterthwaite's count of clusters, were all firms equally noisy.
        variances = np.array([np.bincount(cluster_of_firm, (mass / mass.max()) ** 2) for mass in self._mass])
        effective = float((variances.sum(axis=1) ** 2 / (variances**2).sum(axis=1)).min())
        clusters, firms = np.count_nonzero(variances, axis=1), np.count_nonzero(self._mass, axis=1)
        error = float(np.linalg.norm(influence)) if min(clusters) > 1 else math.nan
        if error <= smallest_error and term == POST:
            raise Explained("the firm, the year, the controls and the event explain the outcome exactly")
        effect = Effect(term, estimate, error if error > smallest_error else math.nan, max(effective - 1, 1), influence)
        counts = {
            "n_treated_firms": int(firms[0]),
            "fewest_firms": int(np.minimum(firms, self._owners.sum(axis=1) if self._owners.size else firms).min()),
            "n_treated_clusters": int(clusters[0]),
            "n_clusters": int(variances.any(axis=0).sum()),
        }
        is_thin = counts["n_clusters"] < FEW_FIRMS or min(clusters) < FEW_ON_ONE_SIDE or effective < FEW_EFFECTIVE
        rows, weights = map(np.concatenate, zip(*self._treated, strict=True))
        n_periods, doubts = (
            np.count_nonzero(np.bincount(self._design.year[rows])),
            _doubts(effect, is_thin, self._unseen / self._squares),
        )
        return Term(effect, counts, doubts, rows, weights, int(n_periods), industry_weights)
