"""The effects of a staggered event on one sample: overall, by time since the start, and by cohort."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from prodflow.analysis.events.effect import POST, Term
from prodflow.analysis.events.fit_errors import NO_ERRORS, ElasticityErrors, ErrorCarrier
from prodflow.analysis.events.model import NO_CLUSTERS
from prodflow.analysis.events.staggered.averages import Total
from prodflow.analysis.events.staggered.comparisons import CohortPeriod, Comparison, Comparisons
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.arrays import Array, Mask
from prodflow.errors import Failed, Skipped
from prodflow.numerics.fixed_effects import ROUNDING

EVENT_TIME, COHORT = "event_time", "cohort"
HELD_WEIGHTS = 20_000_000
"""The fits' errors are carried into as many terms at once as have this many rows together."""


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

    def _cells_by_term(self, cells: list[CohortPeriod], only_post: bool) -> dict[str, list[CohortPeriod]]:
        """The cells that each averages, with the pooled one first."""
        terms = {POST: [cell for cell in cells if cell.event_time >= 0]}
        if not only_post:
            for cell in terms[POST]:
                terms.setdefault(f"{COHORT}:{self.design.cohort_label(cell.cohort)}", []).append(cell)
            for cell in sorted(cells, key=lambda cell: cell.event_time):
                terms.setdefault(f"{EVENT_TIME}:{cell.event_time}", []).append(cell)
        return terms

    def terms(
        self,
        values: Array,
        by_industry: bool,
        errors: ElasticityErrors,
        less: ElasticityErrors = NO_ERRORS,
        only_post: bool = False,
    ) -> tuple[list[Term], Mask]:
        """With the rows that they use. One at a time, as a census's comparisons would not fit in memory together."""
        design, comparisons, clusters = self.design, self._comparisons(by_industry), self._cluster_of_firm
        cells = self._cells_by_term(list(comparisons.cells()), only_post)
        smallest_error = ROUNDING * np.abs(values[self._sample]).max(initial=0)
        used, industry_weights = np.zeros(len(values), dtype=bool), np.zeros(design.industry.max() + 1)
        found: list[Term] = []
        row_weights: list[Array] = []

        def counted(name: str) -> Iterator[Comparison]:
            for own in comparisons.of(cells[name], values):
                if name == POST:
                    np.add.at(industry_weights, design.industry[own.rows], np.abs(own.loadings))
                elif name.startswith(EVENT_TIME):
                    used[own.rows] = used[own.base_rows] = True
                yield own

        def error_of(name: str, outcome: Array) -> float:
            return float(np.linalg.norm(Total(design, comparisons.of(cells[name], outcome)).by_cluster(clusters)[1]))

        def weights_of(rows: slice) -> Array:
            return np.array([own[rows] for own in row_weights])

        for number, name in enumerate(cells, 1):
            if total := Total(design, counted(name), by_row=bool(errors or less)):
                found.append(total.average(name, clusters, smallest_error, industry_weights))
                row_weights.append(total.row_weights)
            elif name == POST:
                raise Skipped(
                    "no treated firm has the outcome in its base year and after its start, beside enough comparison "
                    "firms of its group that have it in the same years"
                )
            if (held := len(row_weights)) and (number == len(cells) or held * len(values) > HELD_WEIGHTS):
                found[-held:] = self._carrier.add(found[-held:], values, errors, less, weights_of, error_of)
                row_weights.clear()
        return found, used

    def pooled_effect(
        self, values: Array, errors: ElasticityErrors = NO_ERRORS, less: ElasticityErrors = NO_ERRORS
    ) -> Term:
        (post,), _ = self.terms(values, True, errors, less, only_post=True)
        if not post.effect.has_error:
            raise Failed(NO_CLUSTERS)
        return post

    def pooled_estimate(self, values: Array) -> float:
        return self.terms(values, True, NO_ERRORS, only_post=True)[0][0].effect.estimate
