"""The effects of a staggered event on one sample: overall, by time since the start, and by cohort."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from prodflow.analysis.events.model import POST, Pooled
from prodflow.analysis.events.staggered.averages import Average, Total
from prodflow.analysis.events.staggered.comparisons import Cell, Comparison, Comparisons
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.arrays import Array, Mask
from prodflow.errors import Failed, Skipped
from prodflow.numerics.fixed_effects import renumber

EVENT_TIME, COHORT = "event_time", "cohort"
ROUNDING = 1e-11
"""An error below this share of the outcome's size is none."""


@dataclass(frozen=True)
class Averages:
    post: Average
    event_times: dict[int, Average]
    cohorts: dict[int, Average]
    """By the label of the first treated period."""
    industry_weights: Array
    """How much each industry's firms, treated or not, count in `post`."""
    used: Mask


class CohortModel:
    """`counts` are a bootstrap draw's copies."""

    def __init__(self, design: CohortDesign, seed: int, sample: Mask, counts: Array | None = None) -> None:
        self.design, self.seed, self._sample = design, seed, sample
        self._weights = design.weights if counts is None else design.weights * counts
        self._cluster_of_firm = np.zeros(design.firm.max() + 1, dtype=np.intp)
        self._cluster_of_firm[design.firm[sample]] = design.clusters[sample]
        self._cluster_of_firm = renumber(self._cluster_of_firm)

    def averages(self, values: Array, by_industry: bool, with_terms: bool = True) -> Averages:
        """One term at a time, since the comparisons of a census would not fit in memory together."""
        design, used = self.design, np.zeros(len(values), dtype=bool)
        comparisons = Comparisons(design, self._sample, values, self._weights, by_industry)
        cells, smallest_error = list(comparisons.cells()), ROUNDING * np.abs(values[self._sample]).max(initial=0)
        post, industry_weights = Total(design), np.zeros(design.industry.max() + 1)

        def average(total: Total, term: str) -> Average:
            return total.average(term, self._cluster_of_firm, smallest_error)

        cohorts, event_times = {}, {}
        for cohort, own in _grouped(comparisons, [c for c in cells if c.event_time >= 0], lambda cell: cell.cohort):
            total, label = Total(design), design.cohort_label(cohort)
            for comparison in own:
                total.add(comparison)
                post.add(comparison)
                industries = design.industry[comparison.rows]
                industry_weights += np.bincount(industries, np.abs(comparison.loadings), len(industry_weights))
            if total and with_terms:
                cohorts[label] = average(total, f"{COHORT}:{label}")
        if not post:
            raise Skipped(
                "no treated firm has the outcome in its base year and after its start, beside enough comparison firms "
                "of its group that have it in the same years"
            )
        for event_time, own in _grouped(comparisons, cells * with_terms, lambda cell: cell.event_time):
            total = Total(design)
            for comparison in own:
                total.add(comparison)
                used[comparison.rows] = used[comparison.base_rows] = True
            if total:
                event_times[event_time] = average(total, f"{EVENT_TIME}:{event_time}")
        pooled = average(post, POST)
        if not pooled.has_error and min(pooled.clusters) > 1:
            raise Skipped("the firm, the year, the controls and the event explain the outcome exactly")
        return Averages(pooled, event_times, cohorts, industry_weights, used)

    def pooled_effect(self, gap: Array) -> Pooled:
        found = self.averages(gap, by_industry=True, with_terms=False)
        if not found.post.has_error:
            raise Failed("the clusters are too few to give a standard error: cluster by a finer column")
        return Pooled(found.post.effect, min(found.post.firms), found.industry_weights, found.post.doubts)

    def pooled_estimates(self, gaps: Sequence[Array]) -> Array:
        return np.array([self.averages(gap, by_industry=True, with_terms=False).post.effect.estimate for gap in gaps])


def _grouped(
    comparisons: Comparisons, cells: list[Cell], key: Callable[[Cell], int]
) -> Iterator[tuple[int, Iterator[Comparison]]]:
    for value, own in groupby(sorted(cells, key=key), key):
        yield value, filter(None, map(comparisons.of, own))
