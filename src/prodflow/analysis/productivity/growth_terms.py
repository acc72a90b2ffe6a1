"""The terms of productivity growth between two periods of one industry, with their errors and ranges."""

from typing import Any

import numpy as np

from prodflow.analysis import rows
from prodflow.analysis.fitted import Industry, Quantity, finite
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


def _terms(totals: Array, sums: Array) -> Array:
    """In the order of `TERMS`, from the sums of weights and of weighted productivity that `Changes` lists."""
    old_sales, new_sales, old_kept, new_kept, survivors = totals
    old, old_old, new_old, plain_old, new, old_new, new_new, plain_new = sums
    before, after = old / old_sales, new / new_sales
    survivors_before, survivors_after = old_old / old_kept, new_new / new_kept
    change, mean, within = after - before, (plain_new - plain_old) / survivors, (old_new - old_old) / old_sales
    # Foster, Haltiwanger and Krizan count productivity from `before`. Without entrants or exits, their terms are 0.
    between = (new_old - before * new_kept) / new_sales - (old_old - before * old_kept) / old_sales
    entry = (new - new_new - before * (new_sales - new_kept)) / new_sales
    exit_ = (before * (old_sales - old_kept) - (old - old_old)) / old_sales
    first = change, mean, survivors_after - survivors_before - mean, after - survivors_after, survivors_before - before
    return np.array([*first, change, within, between, (new_new - new_old) / new_sales - within, entry, exit_])


class Changes:
    """Between pairs of an industry's years, among the rows that are `known`. Arrays are pairs by firms.

    `yearly` and `spans` number the first and the last year of each pair. Between the yearly pairs and the spans stands
    one more pair, which holds the place of the yearly pairs' mean.
    """

    def __init__(self, industry: Industry, known: Mask, yearly: Index, spans: Index) -> None:
        self._known = known
        present = np.append(known, False)[industry.grid]
        yearly = yearly[:, (present[yearly[0]] & present[yearly[1]]).any(axis=1)]
        # A span may outlast every firm, and still has a change.
        pairs = np.hstack([yearly, yearly[:, :1], spans[:, present[spans].any(axis=-1).all(axis=0)]])
        self.n_yearly, (self.first, self.last) = yearly.shape[1], industry.years[pairs]
        self._rows, (old, new) = industry.grid[pairs], present[pairs]
        self._groups: Mask = np.array([old & new, ~old & new, old & ~new])
        stays, enters, exits = self._groups
        sales, weight = (own.take(self._rows) * present[pairs] for own in (industry.sales, industry.weight))
        self._totals = np.array([*sales, *sales * stays, stays * weight.mean(axis=0)])
        self._weights = self._totals[[0, 2, 3, 4, 1, 2, 3, 4]].reshape(2, 4, *stays.shape)
        """For the old rows, and for the new ones."""
        self._left = _leaving_out(self._totals)
        self._shares = self._totals / np.maximum(self._left[..., -1:], 1e-300)
        # A large entrant that happens to lie near the mean adds little to the error, which then looks more certain than
        # it is. So entry and exit have at most Satterthwaite's degrees of freedom, were their firms equally noisy.
        squares = np.square(self._with_mean(np.array([self._shares[1] * enters, self._shares[0] * exits])))
        with np.errstate(divide="ignore", invalid="ignore"):
            most = dict(zip(("entry", "exit"), squares.sum(axis=-1) ** 2 / np.vecdot(squares, squares), strict=True))
        self._most_df = np.array([most.get(term, np.nan * most["exit"]) for _, term in NAMES])
        self._alone = np.flatnonzero(stays[: self.n_yearly].sum(axis=1) < 2)
        self._counts = self._sizes(industry)

    def _with_mean(self, values: Array) -> Array:
        """Puts it in its place. The last two axes are pairs and firms."""
        if count := self.n_yearly:
            values[..., count, :] = values[..., :count, :].sum(axis=-2) / count
        return values

    @np.errstate(divide="ignore", invalid="ignore")
    def _jackknife(self, values: Array, through_fit: Array | float = 0.0) -> tuple[Array, Array]:
        """The terms and their influence, by terms and by each row of `values`.

        A large firm pulls a weighted mean to itself, and would hide its error.
        """
        values = finite(values - values.compress(self._known, axis=1).mean(axis=1, keepdims=True))
        sums = _leaving_out(self._weights * values.take(self._rows, axis=1)[:, :, None])
        sums[..., :-1] -= through_fit
        terms = _terms(self._left, sums.reshape(len(values), -1, *sums.shape[-2:]).swapaxes(0, 1))
        terms[..., self._alone, :-1] = np.nan
        estimate = self._with_mean(terms)[..., -1].copy()
        return estimate, np.subtract(estimate[..., None], terms, out=terms)[..., :-1]

    @np.errstate(invalid="ignore")
    def figures(self, productivity: Quantity, open_set: OpenSet | None = None) -> dict[str, Any]:
        """Columns of terms by pairs. With an `open_set` they have an axis for its sets of assumptions in front."""
        shift, others, values = productivity.shift, productivity.shift.alternatives, productivity.values[None]
        through_fit = shift.of_sums(rows.sums_on_grid(self._rows, self._weights.swapaxes(1, 2)))
        through_fit = np.swapaxes(through_fit, 1, 2) if shift.parts else 0.0
        estimate, influence = (own[:, 0] for own in self._jackknife(values, through_fit))
        columns = {"position": np.arange(DRIFT)[:, None], "estimate": estimate, **_errors(influence), **self._counts}
        columns["df"] = np.fmin(columns["df"], self._most_df)
        if others is None:
            return columns | rows.spread(None)
        # Every term is linear in productivity, and so is its influence.
        slopes, moved = (own.swapaxes(1, 2) for own in self._jackknife(shift.slopes().T))
        ends = extremes(slopes, others.technologies)[..., None, :]

        def error_at(end: int) -> Array:
            return _errors(influence + (ends[end] @ moved)[..., 0, :])["std_error"]

        columns |= rows.spread(others, lambda: reach(slopes, others.technologies), error_at)
        return columns | open_set.under_each(slopes) if open_set else columns

    def drift(self, shock: Array) -> dict[str, Any]:
        """The same columns for the one figure `DRIFT`."""
        (old, new), shares = finite(shock).take(self._rows), self._shares[-1]
        drift = np.vecdot(new - old, shares)[:, None]
        errors = rows.errors(self._with_mean((new - old - drift) * shares))
        return {"position": DRIFT, "estimate": self._with_mean(drift).T, **errors} | self._counts | rows.spread(None)

    def _sizes(self, industry: Industry) -> dict[str, Any]:
        """With the years, and the `apparent` entries and exits, of firms that the panel has before and after."""
        (before, after), count, members = _seen(industry), self.n_yearly, [self._groups.copy()]
        first, last = (industry.spec.calendar.count(years)[:, None] for years in (self.first, self.last))
        apparent = ((self._groups[1] & (before <= first)) | (self._groups[2] & (after >= last))).sum(axis=1) * 1.0
        if "enterprise" in industry.frame:
            owner = industry.frame["enterprise"].rank("dense").to_numpy()
            group, pair, firm = np.nonzero(self._groups)
            members.append(np.zeros((*self._groups.shape[:2], owner.max() + 1), dtype=bool))
            members[1][group, pair, owner[self._rows[(group < 2) * 1, pair, firm]]] = True
        for own in members if count else ():
            own[:, count] = own[:, :count].any(axis=1)
        sizes, years = np.vstack([own.sum(axis=-1) for own in members]), np.array([self.first, self.last])
        if count:
            turnover, years[:, count] = sizes[1] + sizes[2], rows.ALL_YEARS
            apparent[count] = apparent[:count].sum() / max(turnover[:count].sum(), 1) * turnover[count]
        return dict(zip(("first_year", "year", *COUNTS), (*years, *sizes), strict=False)) | {
            "is_span": np.arange(len(apparent)) >= count + bool(count),
            "apparent": apparent,
            "fewest_firms": np.where(sizes > 0, sizes, industry.n_firms).min(axis=0),
        }


def _leaving_out(parts: Array) -> Array:
    """Their sum without each firm in turn, and last with all firms."""
    sums = np.empty((*parts.shape[:-1], parts.shape[-1] + 1))
    sums[..., -1] = whole = np.einsum("...i->...", parts)
    np.subtract(whole[..., None], parts, out=sums[..., :-1])
    return sums


def _errors(influence: Array) -> dict[str, Array]:
    """Without its only firm a group has no mean, and then there is no error."""
    errors = rows.errors(influence)
    return errors | {"std_error": np.where(np.isinf(errors["std_error"]), np.nan, errors["std_error"])}


def _seen(industry: Industry) -> tuple[Index, Index]:
    """Each firm's first and last period, in any industry."""
    own = industry.firm, industry.periods[industry.year]
    firms, periods = (np.append(*pair) for pair in zip(own, industry.elsewhere, strict=True))
    first, last = np.full(industry.n_firms, periods.max()), np.full(industry.n_firms, periods.min())
    np.minimum.at(first, firms, periods)
    np.maximum.at(last, firms, periods)
    return first, last
