"""The table `did_ranges`: a pooled effect over all open technologies, and along the markup."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from prodflow.analysis.events.design import Layout
from prodflow.analysis.events.effect import Effect, Term
from prodflow.analysis.events.gathering import Gatherer, inherited, judged
from prodflow.analysis.events.model import OutcomeModel
from prodflow.analysis.events.outcomes import EventOutcome
from prodflow.analysis.ranges import ASSUMED, MOSTLY, SETS
from prodflow.arrays import Array
from prodflow.errors import NoEstimate
from prodflow.estimation.findings import Finding
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import MISSING_OUTCOMES

AT_MARKUP = {ASSUMED: "at this markup", "constant returns": "constant returns at this markup"}
OF_ESTIMATOR = "estimator's own"
"""Further values of `assumptions`."""
POINTS = 21


class CentralEffect:
    """Of one outcome at the centre of the bounds."""

    def __init__(self, design: Layout, outcome: EventOutcome) -> None:
        self._design, self.outcome, self._sets = design, outcome, outcome.open_sets
        self.rows = design.sample(outcome.known).kept
        self._pooled: Term | None = None

    def estimate(self, model: OutcomeModel) -> None:
        self._pooled = model.pooled_effect(self.outcome.values(), self.outcome.errors)

    def give_up(self, reason: NoEstimate) -> None:
        self._pooled = None

    def records(self, gathered: Sequence[Gatherer[Any]]) -> list[Record]:
        """`gathered` has the effects on all outcomes. A trend that most estimators see in this one is a doubt here."""
        if self._pooled is None:
            return []
        effect, outcome, sets = self._pooled.effect, self.outcome, self._sets
        alike = [own for own in gathered if own.outcome.name == outcome.name and "estimate" in own.effects[0]]
        trends = [finding for own in alike for finding in own.findings if finding.code == "pre_trend"]
        weights = self._pooled.industry_weights / self._pooled.industry_weights.sum()
        doubts = (
            self._pooled.doubts + (trends[:1] if 2 * len(trends) > len(alike) else []) + inherited(weights, outcome)
        )
        if self._design.share_missing(outcome.known) > MISSING_OUTCOMES:
            message = "Many rows lack an input, or lie in industries that have no bounds."
            doubts.append(Finding("missing_outcomes", "doubtful", (), message))
        ends = sum((sets[i].ends(slopes) for i, slopes in effect.slopes.items()), np.zeros((2, len(SETS))))
        rejected = sum((weights[i] * own.rejected for i, own in sets.items()), np.zeros(len(SETS))).clip(0, 1)
        found = list(_ranges(effect, ends, assumptions=SETS, rejected=rejected.tolist()))
        if effect.slopes and all(sets[i].per_markup is not None for i in effect.slopes):
            for name in (name for name in AT_MARKUP if rejected[SETS.index(name)] <= MOSTLY):
                markups, ends = self._along_markup(name, effect, weights)
                found += _ranges(effect, ends, assumptions=[AT_MARKUP[name]] * POINTS, markup=markups.tolist())
            found += filter(None, (_position(own, weights) for own in alike))
        common = {"outcome": outcome.name, "fewest_firms": self._pooled.counts["fewest_firms"], "note": outcome.note}
        common |= judged([*self._design.findings, *doubts])
        return [common | row | {"estimate": (row["low"] + row["high"]) / 2} for row in found]

    def _along_markup(self, name: str, effect: Effect, weights: Array) -> tuple[Array, Array]:
        """Mean markups, and the effect's least and greatest change at each.

        All industries have the same markup, or else the nearest that their own bounds allow.
        """
        # Rounded, so that all the vertices that lie on a limit of the markup have the very same.
        at = [self._sets[i].markups(name).round(9) for i in effect.slopes]
        low, high = np.array([[own.min(), own.max()] for own in at]).T[:, :, None]
        shares = weights[list(effect.slopes)] / weights[list(effect.slopes)].sum()
        # Evenly spaced in the mean markup, which hardly moves where only a few industries still can.
        fine = np.linspace(low.min(), high.max(), 200)
        means = shares @ fine.clip(low, high)
        markups, ends = np.interp(np.linspace(means[0], means[-1], POINTS), means, fine), np.zeros((2, POINTS))
        for own, (i, slopes) in zip(at, effect.slopes.items(), strict=True):
            moves = self._sets[i].vertices[SETS.index(name)] @ slopes
            ends += lower_hull(own, moves, markups), -lower_hull(own, -moves, markups)
        return shares @ markups.clip(low, high), ends


def lower_hull(x: Array, y: Array, at: Array) -> Array:
    """The least y among all mixtures of these points, at each of `at` or else at the nearest x that they reach."""
    hull: list[tuple[float, float]] = []
    for x2, y2 in sorted(zip(x.tolist(), y.tolist(), strict=True)):
        if hull and hull[-1][0] == x2:
            continue
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x2 - x0) < (y2 - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x2, y2))
    return np.interp(at, *np.transpose(hull))


def _ranges(effect: Effect, ends: Array, **columns: Sequence[Any]) -> Iterator[Record]:
    """A row for each pair of `ends`, which are the least and the greatest change in the effect."""
    below, above = np.multiply(effect.margins, effect.error_factor)
    for low, high, *own in zip(*(effect.estimate + ends).tolist(), *columns.values(), strict=True):
        yield dict(zip(columns, own, strict=True), low=low, high=high, ci_low=low - below, ci_high=high + above)


def _position(gathered: Gatherer[Any], weights: Array) -> Record | None:
    """An estimator's effect, at the markup that its elasticities imply in the industries behind the effect."""
    row, markups = gathered.effects[0], gathered.outcome.mean_markups
    if markups is None or row["interval"] == "bounds" or not (known := np.isfinite(markups) & (weights > 0)).any():
        return None
    found = {"assumptions": OF_ESTIMATOR, "markup": float(np.average(markups[known], weights=weights[known]))}
    found |= {name: row.get(name) for name in ("estimator", "verdict", "message", "note", "fewest_firms")}
    found |= {end: row.get(f"wild_{end}", row.get(end)) for end in ("ci_low", "ci_high")}
    return found | {"low": row["estimate"], "high": row["estimate"]}
