"""One cohort's change between two periods, less that of comparison firms: the paper's ATT(g, t)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from prodflow.analysis.events.staggered.design import NOT_YET_TREATED, CohortDesign
from prodflow.arrays import Array, Index, Mask
from prodflow.numerics.linear import REDUNDANT


class CohortPeriod(NamedTuple):
    """Periods are counted as in `CohortDesign.year`."""

    cohort: int
    time: int
    base: int

    @property
    def event_time(self) -> int:
        return self.time - self.cohort


@dataclass(frozen=True)
class Comparison:
    """The firms of a cell that are seen in both its periods, with the `n_treated` treated ones first."""

    base_rows: Index
    rows: Index
    n_treated: int
    loadings: Array
    """The treated firms' weights, then what each comparison firm counts for. Both sides have the same sum."""
    residuals: Array
    """Each firm's change, less the change that comparison firms with its stratum and controls predict."""
    unseen_variance: float
    """Of the sum of squared loadings, the part that the residuals miss because the stratum's mean is their own."""


class Comparisons:
    """For one sample. Firms are paired with themselves, so entry and exit move no mean by changing its members."""

    def __init__(self, design: CohortDesign, sample: Mask, weights: Array, by_industry: bool) -> None:
        """With `by_industry`, a firm that changes industry has no change across the move."""
        self._design, self._weights = design, weights
        self._units = design.units * (design.industry.max() + 1) + design.industry if by_industry else design.units
        self._times = np.flatnonzero(np.bincount(design.year[sample]))
        self._cohorts = np.unique(design.start[sample & design.ever_treated])
        self._row_of: dict[int, Index] = {}
        self._bases: dict[int, tuple[Index, Index, Index, Index, Mask]] = {}
        for time in self._times.tolist():
            rows = np.flatnonzero(sample & (design.year == time))
            self._row_of[time] = np.full(design.firm.max() + 1, -1, dtype=np.int32)
            self._row_of[time][design.firm[rows]] = rows
            rows = rows[design.can_be_base[rows]]
            may_compare = ~design.ever_treated[rows] | (design.control_group == NOT_YET_TREATED)
            self._bases[time] = rows, design.firm[rows], self._units[rows], design.start[rows], may_compare
        self._n_strata = int(design.strata.max()) + 1

    def cells(self) -> Iterator[CohortPeriod]:
        """Without a `reference`, each period before the start is compared with the one before it."""
        reference, times = self._design.event.reference, self._times.tolist()
        for cohort in self._cohorts.tolist():
            if not (early := [time for time in times if time <= cohort + (reference or -1)]):
                continue
            for previous, time in zip([None, *times], times, strict=False):
                base = early[-1] if reference or time >= cohort else previous
                if base is not None and base != time:
                    yield CohortPeriod(cohort, time, base)

    def of(self, cells: list[CohortPeriod], outcome: Array) -> Iterator[Comparison]:
        return filter(None, (self._compare(cell, outcome) for cell in cells))

    def _compare(self, cell: CohortPeriod, outcome: Array) -> Comparison | None:
        """None if no treated firm has a comparison."""
        design, (candidates, firm, units, start, may_compare) = self._design, self._bases[cell.base]
        # A reference before -1 says that firms may respond ahead of their start, which comparison firms must not.
        unaffected = start > max(cell.time, cell.base) - 1 - (design.event.reference or -1)
        later = self._row_of[cell.time].take(firm).astype(np.intp)
        seen, is_treated = (later >= 0) & (self._units.take(later) == units), start == cell.cohort
        treated, others = (np.flatnonzero(seen & own) for own in (is_treated, may_compare & unaffected & ~is_treated))
        paired, n_treated = np.concatenate([treated, others]), len(treated)
        base_rows, rows = candidates.take(paired), later.take(paired)
        strata, weights = design.strata.take(base_rows), self._weights[base_rows]
        treated_mass, mass = (
            np.bincount(strata[side], weights[side], self._n_strata) for side in np.s_[:n_treated, n_treated:]
        )
        matched = ((treated_mass > 0) & (mass > 0))[strata]
        if not matched.any():
            return None
        if not matched.all():
            n_treated = int(matched[:n_treated].sum())
            base_rows, rows, strata, weights = base_rows[matched], rows[matched], strata[matched], weights[matched]
        own, other = np.s_[:n_treated, n_treated:]
        shares = weights[other] / mass[strata[other]]

        def centered(values: Array) -> Array:
            return values - np.bincount(strata[other], shares * values[other], self._n_strata).take(strata)

        residuals = centered(outcome.take(rows) - outcome.take(base_rows))
        loadings = np.concatenate([weights[own], shares * treated_mass[strata[other]]])
        noise_in_mean = np.bincount(strata[other], shares**2, self._n_strata)[strata[own]]
        unseen = float(loadings[other] ** 2 @ shares - weights[own] ** 2 @ noise_in_mean)
        if columns := [x[base_rows] for x in design.controls] + [x[rows] - x[base_rows] for x in design.inputs]:
            x = np.column_stack([centered(column - column[0]) / (np.ptp(column) or 1) for column in columns])
            n_free = len(shares) - int(np.count_nonzero(np.bincount(strata)))
            if (inverse := _inverse_gram(x[own], x[other], weights[other], n_free)) is None:
                return None
            residuals -= x @ (inverse @ ((weights * residuals)[other] @ x[other]))
            loadings[other] += weights[other] * (x[other] @ (inverse @ (weights[own] @ x[own])))
        return Comparison(base_rows, rows, n_treated, loadings, residuals, unseen)


def _inverse_gram(treated: Array, others: Array, weights: Array, n_free: int) -> Array | None:
    """For the regression among comparison firms; None if it fits exactly, or cannot predict for the treated."""
    values, vectors = np.linalg.eigh((others.T * weights) @ others)
    varies = values > REDUNDANT**2 * weights.sum()
    if (varies.any() and n_free <= varies.sum()) or np.abs(treated @ vectors[:, ~varies]).max(initial=0) > 1e-3:
        return None
    return (vectors[:, varies] / values[varies]) @ vectors[:, varies].T
