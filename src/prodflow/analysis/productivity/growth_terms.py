"""The terms of productivity growth between two periods of one industry, with their errors and ranges."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from prodflow.analysis import rows
from prodflow.analysis.fitted import Industry, Quantity
from prodflow.analysis.ranges import OpenSet, extremes
from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.uncertainty.alternatives import reach

TERMS = {
    "melitz_polanec": ("change", "survivors_mean", "covariance", "entry", "exit"),
    "foster_haltiwanger_krizan": ("change", "within", "between", "cross", "entry", "exit"),
}
NAMES = [(kind, term) for kind in TERMS for term in TERMS[kind]]
DRIFT = len(NAMES)
"""The `position` of one more figure, which is not shown: the survivors' mean change in the output shock."""
COUNTS = ("n_continuing", "n_entering", "n_exiting")


@np.errstate(divide="ignore", invalid="ignore")
def _terms(totals: Array, sums: Array) -> Array:
    """In the order of `TERMS`, from the sums of weights and of weighted productivity that `Changes` lists."""
    old_sales, new_sales, old_kept, new_kept, survivors = totals
    old, new, old_old, old_new, new_old, new_new, plain_old, plain_new = sums
    before, after = old / old_sales, new / new_sales
    survivors_before, survivors_after = old_old / old_kept, new_new / new_kept
    mean, within = (plain_new - plain_old) / survivors, (old_new - old_old) / old_sales
    return np.array(
        [
            after - before,
            mean,
            survivors_after - survivors_before - mean,
            after - survivors_after,
            survivors_before - before,
            after - before,
            within,
            (new_old - before * new_kept) / new_sales - (old_old - before * old_kept) / old_sales,
            (new_new - new_old) / new_sales - within,
            (new - new_new - before * (new_sales - new_kept)) / new_sales,
            (before * (old_sales - old_kept) - (old - old_old)) / old_sales,
        ]
    )


class Changes:
    """Between pairs of an industry's years, among the rows that are `known`. Arrays are pairs by firms.

    `first` and `last` number the years. With `averaged`, every figure has one more pair for its mean over the others.
    """

    def __init__(self, industry: Industry, known: Mask, first: Index, last: Index, averaged: bool) -> None:
        self._industry, self._averaged, self._known = industry, averaged, known
        grid = np.full((len(industry.years), industry.n_firms), -1)
        grid[industry.year[known], industry.firm[known]] = np.flatnonzero(known)
        old, new = grid[first] >= 0, grid[last] >= 0
        # A span may outlast every firm, and still has a change.
        linked = (old & new).any(axis=1) if averaged else old.any(axis=1) & new.any(axis=1)
        self.first, self.last = industry.years[first[linked]], industry.years[last[linked]]
        # Each firm's row before and after, or -1, which finds the zero that is appended to every column.
        self._old, self._new = old, new = grid[first[linked]], grid[last[linked]]
        self._groups = (old >= 0) & (new >= 0), (old < 0) & (new >= 0), (old >= 0) & (new < 0)
        stays, sales, weight = self._groups[0], np.append(industry.sales, 0), np.append(industry.weight, 0)
        survivors = stays * (weight[old] + weight[new]) / 2
        self._totals = np.array([sales[old], sales[new], sales[old] * stays, sales[new] * stays, survivors])
        self._all_totals = self._totals.sum(axis=-1, keepdims=True)
        self._weights, self._of = self._totals[[0, 1, 2, 2, 3, 3, 4, 4]], np.array([old, new] * 4)

    def _with_mean(self, values: Array) -> Array:
        """Of figures by pairs by firms."""
        return np.concatenate([values, values.mean(axis=1, keepdims=True)], axis=1) if self._averaged else values

    def _jackknife(self, values: Array, through_fit: Array | float = 0.0) -> tuple[Array, Array]:
        """The terms, and their influence. A large firm pulls a weighted mean to itself, and would hide its error."""
        sums = self._weights * np.append(values - values[self._known].mean(), 0)[self._of]
        all_sums = sums.sum(axis=-1, keepdims=True)
        estimate = _terms(self._all_totals, all_sums)
        with np.errstate(invalid="ignore"):
            influence = estimate - _terms(self._all_totals - self._totals, all_sums - sums - through_fit)
        influence[np.isinf(influence)] = np.nan  # without its only firm, a group has no mean
        if self._averaged:
            influence[:, self._groups[0].sum(axis=1) < 2] = np.nan
        return self._with_mean(estimate)[..., 0], self._with_mean(influence)

    def figures(self, productivity: Quantity, open_set: OpenSet | None = None) -> dict[str, Any]:
        """Columns of terms by pairs. With an `open_set` they have an axis for its sets of assumptions in front."""
        shift, through_fit = productivity.shift, np.zeros(1)
        if shift.parts:
            used = self._weights > 0
            matrix = rows.weights(self._of[used], self._weights[used], used.sum(axis=-1).ravel(), len(self._known))
            through_fit = np.reshape(shift.of_sums(matrix), used.shape)
        estimate, influence = self._jackknife(productivity.values, through_fit)
        columns = {"position": np.arange(DRIFT)[:, None], "estimate": estimate, **self._errors(influence)}
        if (others := shift.alternatives) is None:
            return columns | rows.spread(None) | self._counts
        # Every term is linear in productivity, and so is its influence.
        slopes, moved = (np.stack(own, axis=-1) for own in zip(*map(self._jackknife, shift.slopes().T), strict=True))
        ends = extremes(slopes, others.technologies)

        def error_at(end: int) -> Array:
            return rows.errors(influence + (moved @ ends[end][..., None])[..., 0])["std_error"]

        columns |= rows.spread(others, lambda: reach(slopes, others.technologies), error_at) | self._counts
        return columns | open_set.under_each(slopes) if open_set else columns

    def drift(self, shock: Array) -> dict[str, Any]:
        """The same columns for the one figure `DRIFT`."""
        shock, shares = np.append(np.nan_to_num(shock), 0), self._totals[-1] / np.maximum(self._all_totals[-1], 1e-300)
        changes = (shock[self._new] - shock[self._old]) * shares
        drift = changes.sum(axis=-1, keepdims=True)
        estimate, influence = self._with_mean(drift[None]), self._with_mean((changes - drift * shares)[None])
        columns = {"position": DRIFT, "estimate": estimate[..., 0], **rows.errors(influence)}
        return columns | rows.spread(None) | self._counts

    def _errors(self, influence: Array) -> dict[str, Array]:
        """A large entrant that happens to lie near the mean adds little to the error, which then looks more certain
        than it is. So entry and exit have at most Satterthwaite's degrees of freedom, were their firms equally noisy.
        """
        shares = (self._totals / np.maximum(self._all_totals, 1e-300))[[1, 0]] * self._groups[1:]
        errors, squares = rows.errors(influence), np.square(self._with_mean(shares))
        with np.errstate(divide="ignore", invalid="ignore"):
            effective = squares.sum(axis=-1) ** 2 / np.square(squares).sum(axis=-1)
        for term, most in zip(("entry", "exit"), effective, strict=True):
            own = [position for position, name in enumerate(NAMES) if name[1] == term]
            errors["df"][own] = np.fmin(errors["df"][own], most)
        return errors

    def _count(self, members: Mask) -> Index:
        counts = members.sum(axis=1)
        return np.append(counts, members.any(axis=0).sum()) if self._averaged else counts

    @cached_property
    def _counts(self) -> dict[str, Any]:
        """With the years, and the `apparent` entries and exits, of firms that the panel has before and after."""
        (_, enters, exits), (before, after) = self._groups, _seen(self._industry)
        counts = {name: self._count(group) for name, group in zip(COUNTS, self._groups, strict=True)}
        first, last = (self._industry.spec.calendar.count(years)[:, None] for years in (self.first, self.last))
        apparent = (enters & (before <= first)).sum(axis=1) + (exits & (after >= last)).sum(axis=1)
        years = {"first_year": self.first, "year": self.last}
        if self._averaged:
            turnover = counts["n_entering"] + counts["n_exiting"]
            apparent = np.append(apparent, apparent.sum() / max(turnover[:-1].sum(), 1) * turnover[-1])
            years = {"year": np.append(self.last, rows.ALL_YEARS)}
        sizes = np.array([*counts.values(), *self._enterprises()])
        fewest = np.where(sizes > 0, sizes, sizes.max()).min(axis=0)
        return years | counts | {"apparent": apparent, "fewest_firms": fewest}

    def _enterprises(self) -> Iterator[Index]:
        """Their number in each group, if the panel names them."""
        if "enterprise" in self._industry.frame:
            owner = self._industry.frame["enterprise"].rank("dense").to_numpy()
            for group in self._groups:
                members = np.zeros((len(group), owner.max() + 1), dtype=bool)
                members[np.nonzero(group)[0], owner[np.maximum(self._old, self._new)[group]]] = True
                yield self._count(members)


def _seen(industry: Industry) -> tuple[Index, Index]:
    """Each firm's first and last period, in any industry."""
    own = industry.firm, industry.periods[industry.year]
    firms, periods = (np.append(*pair) for pair in zip(own, industry.elsewhere, strict=True))
    first, last = np.full(industry.n_firms, periods.max()), np.full(industry.n_firms, periods.min())
    np.minimum.at(first, firms, periods)
    np.maximum.at(last, firms, periods)
    return first, last
