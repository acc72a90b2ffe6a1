"""The effects of a staggered event on one sample: overall, by time since the start, and by cohort."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from prodflow.analysis.events.effect import POST, ROUNDING, Explained
from prodflow.analysis.events.fit_errors import Carried, FitErrors
from prodflow.analysis.events.model import Pooled, stretched
from prodflow.analysis.events.staggered.averages import Average, Total
from prodflow.analysis.events.staggered.comparisons import Cell, Comparison, Comparisons
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed, Skipped

EVENT_TIME, COHORT = "event_time", "cohort"
HELD_WEIGHTS = 20_000_000
"""The fits' errors are carried into as many terms at once as have this many rows together."""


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
        self._carried: dict[int, Carried] = {}
        self._weights = design.weights if counts is None else design.weights * counts
        # Firms outside the sample have moved the elasticities all the same.
        self._cluster_of_firm = np.zeros(design.firm.max() + 1, dtype=np.intp)
        self._cluster_of_firm[design.firm] = design.clusters
        self._cluster_of_firm[design.firm[sample]] = design.clusters[sample]

    def averages(
        self, values: Array, by_industry: bool, errors: FitErrors | None = None, with_terms: bool = True
    ) -> Averages:
        """One term at a time, since the comparisons of a census would not fit in memory together."""
        design, used, errors = self.design, np.zeros(len(values), dtype=bool), FitErrors() if errors is None else errors
        comparisons = Comparisons(design, self._sample, values, self._weights, by_industry)
        cells, smallest_error = list(comparisons.cells()), ROUNDING * np.abs(values[self._sample]).max(initial=0)
        by_row, terms = bool(errors), _Terms(design, self._cluster_of_firm, smallest_error, errors)
        post, industry_weights = Total(design, by_row), np.zeros(design.industry.max() + 1)
        for cohort, own in _grouped(comparisons, [c for c in cells if c.event_time >= 0], lambda cell: cell.cohort):
            total = Total(design, by_row and with_terms)
            for comparison in own:
                total.add(comparison)
                post.add(comparison)
                industries = design.industry[comparison.rows]
                industry_weights += np.bincount(industries, np.abs(comparison.loadings), len(industry_weights))
            if total and with_terms:
                terms.add(f"{COHORT}:{design.cohort_label(cohort)}", total)
        if not post:
            raise Skipped(
                "no treated firm has the outcome in its base year and after its start, beside enough comparison firms "
                "of its group that have it in the same years"
            )
        for event_time, own in _grouped(comparisons, cells if with_terms else [], lambda cell: cell.event_time):
            total = Total(design, by_row)
            for comparison in own:
                total.add(comparison)
                used[comparison.rows] = used[comparison.base_rows] = True
            if total:
                terms.add(f"{EVENT_TIME}:{event_time}", total)
        found = terms.finish(post, self._carried)
        if not found[0].has_error and min(found[0].clusters) > 1:
            raise Explained("the firm, the year, the controls and the event explain the outcome exactly")
        effects = stretched(self, [average.effect for average in found], values, errors)
        pooled, *others = (replace(average, effect=effect) for average, effect in zip(found, effects, strict=True))
        event_times, cohorts = (
            {int(own.effect.term.split(":")[1]): own for own in others if own.effect.term.startswith(kind)}
            for kind in (EVENT_TIME, COHORT)
        )
        return Averages(pooled, event_times, cohorts, industry_weights, used)

    def pooled_effect(self, values: Array, errors: FitErrors | None = None) -> Pooled:
        found = self.averages(values, True, errors, with_terms=False)
        if not found.post.has_error:
            raise Failed("the clusters are too few to give a standard error: cluster by a finer column")
        return Pooled(found.post.effect, found.post.fewest_firms, found.industry_weights, found.post.doubts)

    def pooled_estimates(self, gaps: Sequence[Array]) -> Array:
        return np.array([self.averages(gap, True, with_terms=False).post.effect.estimate for gap in gaps])

    def pooled_error(self, values: Array) -> float:
        return self.averages(values, True, with_terms=False).post.effect.std_error


class _Terms:
    """Turns totals into averages, and carries the fits' errors into several of them at once."""

    def __init__(self, design: CohortDesign, cluster_of_firm: Index, smallest_error: float, errors: FitErrors) -> None:
        self._design, self._clusters, self._smallest, self._errors = design, cluster_of_firm, smallest_error, errors
        self._done: list[Average] = []
        self._waiting: list[tuple[Average, Array]] = []

    def add(self, term: str, total: Total) -> None:
        if len(self._waiting) * len(self._design.firm) > HELD_WEIGHTS:
            self._done += self._carry({})
        self._waiting.append((total.average(term, self._clusters, self._smallest), total.row_weights))

    def finish(self, post: Total, kept: dict[int, Carried]) -> list[Average]:
        """All the terms, with the pooled one first."""
        self._waiting.insert(0, (post.average(POST, self._clusters, self._smallest), post.row_weights))
        pooled, *rest = self._carry(kept)
        return [pooled, *self._done, *rest]

    def _carry(self, kept: dict[int, Carried]) -> list[Average]:
        (averages, weights), self._waiting = zip(*self._waiting, strict=True), []
        if not self._errors:
            return list(averages)
        clusters = self._clusters[self._design.firm]
        carried = self._errors.carry(
            lambda rows: np.array([own[rows] for own in weights]), len(weights), clusters, kept
        )
        return [average.carrying(carried, position) for position, average in enumerate(averages)]


def _grouped(
    comparisons: Comparisons, cells: list[Cell], key: Callable[[Cell], int]
) -> Iterator[tuple[int, Iterator[Comparison]]]:
    for value, own in groupby(sorted(cells, key=key), key):
        yield value, filter(None, map(comparisons.of, own))
