"""The effects of a staggered event on one sample: overall, by time since the start, and by cohort."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from prodflow.analysis.events.effect import POST, Explained, Pooled
from prodflow.analysis.events.fit_errors import NO_ERRORS, ElasticityErrors, ErrorCarrier
from prodflow.analysis.events.model import NO_CLUSTERS
from prodflow.analysis.events.staggered.averages import Average, Total
from prodflow.analysis.events.staggered.comparisons import CohortPeriod, Comparison, Comparisons
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.arrays import Array, Mask
from prodflow.errors import Failed, Skipped
from prodflow.numerics.fixed_effects import ROUNDING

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
        weights = design.weights if counts is None else design.weights * counts
        self._comparisons = cache(partial(Comparisons, design, sample, weights))
        # Firms outside the sample have moved the elasticities all the same.
        self._cluster_of_firm = np.zeros(design.firm.max() + 1, dtype=np.intp)
        self._cluster_of_firm[design.firm] = design.clusters
        self._cluster_of_firm[design.firm[sample]] = design.clusters[sample]
        self._carrier = ErrorCarrier(design.firm, self._cluster_of_firm[design.firm], within_industries=True)

    def _terms(self, cells: list[CohortPeriod], only_post: bool) -> dict[str, list[CohortPeriod]]:
        """The cells that each averages, with the pooled one first."""
        terms = {POST: [cell for cell in cells if cell.event_time >= 0]}
        if not only_post:
            for cell in terms[POST]:
                terms.setdefault(f"{COHORT}:{self.design.cohort_label(cell.cohort)}", []).append(cell)
            for cell in sorted(cells, key=lambda cell: cell.event_time):
                terms.setdefault(f"{EVENT_TIME}:{cell.event_time}", []).append(cell)
        return terms

    def averages(
        self,
        values: Array,
        by_industry: bool,
        errors: ElasticityErrors,
        less: ElasticityErrors = NO_ERRORS,
        only_post: bool = False,
    ) -> Averages:
        """One term at a time, since the comparisons of a census would not fit in memory together."""
        design, comparisons = self.design, self._comparisons(by_industry)
        terms = self._terms(list(comparisons.cells()), only_post)
        smallest_error = ROUNDING * np.abs(values[self._sample]).max(initial=0)
        used, industry_weights = np.zeros(len(values), dtype=bool), np.zeros(design.industry.max() + 1)

        def compared(term: str, outcome: Array) -> Iterator[Comparison]:
            return filter(None, (comparisons.of(cell, outcome) for cell in terms[term]))

        def counted(term: str) -> Iterator[Comparison]:
            for own in compared(term, values):
                if term == POST:
                    np.add.at(industry_weights, design.industry[own.rows], np.abs(own.loadings))
                elif term.startswith(EVENT_TIME):
                    used[own.rows] = used[own.base_rows] = True
                yield own

        def with_errors(held: list[tuple[Average, Array]]) -> list[Average]:
            def error_of(position: int, outcome: Array) -> float:
                total = Total(design, compared(term := held[position][0].effect.term, outcome))
                return total.average(term, self._cluster_of_firm, smallest_error).effect.std_error

            def weights_of(rows: slice) -> Array:
                return np.array([weights[rows] for _, weights in held])

            effects = self._carrier.add([own.effect for own, _ in held], values, errors, less, weights_of, error_of)
            return [replace(own, effect=effect) for (own, _), effect in zip(held, effects, strict=True)]

        found: list[Average] = []
        held: list[tuple[Average, Array]] = []
        for term in terms:
            if len(held) * len(values) > HELD_WEIGHTS:
                found, held = found + with_errors(held), []
            if total := Total(design, counted(term), by_row=bool(errors or less)):
                held.append((total.average(term, self._cluster_of_firm, smallest_error), total.row_weights))
            if term == POST:
                _check_pooled(held[0][0] if held else None)
        post, *others = found + with_errors(held) if held else found
        event_times, cohorts = (
            {int(own.effect.term.split(":")[1]): own for own in others if own.effect.term.startswith(kind)}
            for kind in (EVENT_TIME, COHORT)
        )
        return Averages(post, event_times, cohorts, industry_weights, used)

    def pooled_effect(
        self, values: Array, errors: ElasticityErrors = NO_ERRORS, less: ElasticityErrors = NO_ERRORS
    ) -> Pooled:
        found = self.averages(values, True, errors, less, only_post=True)
        if not found.post.effect.has_error:
            raise Failed(NO_CLUSTERS)
        return Pooled(found.post.effect, found.post.fewest_firms, found.industry_weights, found.post.doubts)

    def pooled_estimate(self, values: Array) -> float:
        return self.averages(values, True, NO_ERRORS, only_post=True).post.effect.estimate


def _check_pooled(post: Average | None) -> None:
    if post is None:
        raise Skipped(
            "no treated firm has the outcome in its base year and after its start, beside enough comparison firms of "
            "its group that have it in the same years"
        )
    if not post.effect.has_error and min(post.clusters) > 1:
        raise Explained("the firm, the year, the controls and the event explain the outcome exactly")
