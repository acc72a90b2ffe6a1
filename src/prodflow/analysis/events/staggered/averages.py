"""Averages of cells in which each treated firm-year counts by its weight, with their clustered errors."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from prodflow.analysis.events.effect import Effect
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


@dataclass(frozen=True)
class Average:
    effect: Effect
    treated_rows: Index
    treated_weights: Array
    firms: tuple[int, int]
    clusters: tuple[int, int]
    """Treated, and compared with."""
    fewest_firms: int
    """On either side; or their enterprises, if these are fewer."""
    n_clusters: int
    effective_clusters: float
    """On the side that has fewer."""
    unseen_share: float

    @property
    def doubts(self) -> list[Finding]:
        """The counts stay out of the words, which an archive shows even where it withholds the counts."""
        cure = "Rely on averages over more firms, or use a larger comparison group."
        if not self.effect.has_error:
            message = "The treated or the comparison firms form one cluster, or do not vary, so there is no interval."
        elif (
            self.n_clusters < FEW_FIRMS
            or min(self.clusters) < FEW_ON_ONE_SIDE
            or self.effective_clusters < FEW_EFFECTIVE
        ):
            message = "A few clusters carry the treated or the comparison firms, so the interval cannot be trusted."
        elif self.unseen_share > UNSEEN_VARIANCE:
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

    def average(self, term: str, cluster_of_firm: Index, smallest_error: float) -> Average:
        """A treated firm's influence is its distance from the average, which covers the error in cohorts' shares."""
        estimate, n_clusters = float(self._sums[0].sum() / self._mass[0].sum()), int(cluster_of_firm.max()) + 1
        by_firm = (self._sums[0] - estimate * self._mass[0] - self._sums[1]) / self._mass[0].sum()
        influence = cluster_sum(by_firm, cluster_of_firm, n_clusters)
        # Satterthwaite's count of clusters, were all firms equally noisy.
        variances = np.array(
            [np.bincount(cluster_of_firm, (mass / mass.max()) ** 2, n_clusters) for mass in self._mass]
        )
        effective = float((variances.sum(axis=1) ** 2 / (variances**2).sum(axis=1)).min())
        (treated, others), firms = np.count_nonzero(variances, axis=1), np.count_nonzero(self._mass, axis=1)
        error = float(np.linalg.norm(influence))
        if min(treated, others) < 2 or error <= smallest_error:
            error = math.nan
        rows, weights = map(np.concatenate, zip(*self._treated, strict=True))
        return Average(
            effect=Effect(term, estimate, error, max(effective - 1, 1), influence),
            treated_rows=rows,
            treated_weights=weights,
            firms=(int(firms[0]), int(firms[1])),
            fewest_firms=int(np.minimum(firms, self._owners.sum(axis=1) if self._owners.size else firms).min()),
            clusters=(int(treated), int(others)),
            n_clusters=int(variances.any(axis=0).sum()),
            effective_clusters=effective,
            unseen_share=self._unseen / self._squares,
        )
