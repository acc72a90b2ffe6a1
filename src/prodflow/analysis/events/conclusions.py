"""The table `did_ranges`: a pooled effect over all open technologies, and along the markup."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from prodflow.analysis.events.design import Layout
from prodflow.analysis.events.doubts import inherited, judged
from prodflow.analysis.events.gathering import Gatherer
from prodflow.analysis.events.model import Model, Pooled
from prodflow.analysis.events.outcomes import Outcome, Outcomes
from prodflow.analysis.ranges import ASSUMED, MOSTLY, SETS, range_records
from prodflow.arrays import Array
from prodflow.errors import NoEstimate
from prodflow.estimation.findings import Finding
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import MISSING_OUTCOMES

AT_MARKUP = {ASSUMED: "at this markup", "constant returns": "constant returns at this markup"}
OF_ESTIMATOR = "estimator's own"
"""Further values of `assumptions`."""
POINTS = 21


class Conclusion:
    """Of one outcome at the centre of the bounds."""

    def __init__(self, design: Layout, outcome: Outcome, outcomes: Outcomes) -> None:
        self._design, self._outcome, self._outcomes = design, outcome, outcomes
        self.rows = design.sample(outcome.values).kept
        self._pooled: Pooled | None = None

    def estimate(self, model: Model) -> None:
        self._pooled = model.pooled_effect(self._outcome.values, self._outcome.errors)

    def give_up(self, reason: NoEstimate) -> None:
        self._pooled = None

    def records(self, gathered: Sequence[Gatherer[Any]]) -> list[Record]:
        """`gathered` has the effects on all outcomes. A trend that most estimators see in this one is a doubt here."""
        if self._pooled is None:
            return []
        alike = [own for own in gathered if own.outcome.name == self._outcome.name and "estimate" in own.effects[0]]
        trends = [finding for own in alike for finding in own.findings if finding.code == "pre_trend"]
        effects, doubts = [own.effects[0] for own in alike], trends[:1] if 2 * len(trends) > len(alike) else []
        effect, sets = self._pooled.effect, self._outcomes.open_sets
        weights = self._pooled.industry_weights / self._pooled.industry_weights.sum()
        margins = np.multiply(effect.margins, effect.stretch)
        ends = sum((sets[i].ends(slopes) for i, slopes in effect.slopes.items()), np.zeros((2, len(SETS))))
        rejected = sum((weights[i] * own.rejected for i, own in sets.items()), np.zeros(len(SETS)))
        doubts += inherited(weights, self._outcome)
        words = judged([*self._design.findings, *self._pooled.doubts, *doubts, *self._coverage()])
        found = list(range_records(effect.estimate, ends, margins, rejected.clip(0, 1)))
        if effect.slopes and all(sets[i].per_markup is not None for i in effect.slopes):
            for name in (name for name in AT_MARKUP if rejected[SETS.index(name)] <= MOSTLY):
                found += self._along_markup(name, weights, margins)
            found += filter(None, (self._position(row, weights) for row in effects))
        common = {"outcome": self._outcome.name, "fewest_firms": self._pooled.fewest_firms}
        common |= {"verdict": words["verdict"], "message": words["message"], "note": self._outcome.note}
        return [common | row | {"estimate": (row["low"] + row["high"]) / 2} for row in found]

    def _coverage(self) -> Iterator[Finding]:
        if np.isnan(self._outcome.values[self._design.rows.kept]).mean() > MISSING_OUTCOMES:
            message = "Many rows lack an input, or lie in industries that have no bounds."
            yield Finding("missing_outcomes", "doubtful", (), message)

    def _along_markup(self, name: str, weights: Array, margins: Array) -> Iterator[Record]:
        """All industries have the same markup, or else the nearest that their own bounds allow."""
        assert self._pooled is not None
        effect = self._pooled.effect
        sets = {i: self._outcomes.open_sets[i] for i in effect.slopes}
        limits = np.array([[own.markups(name).min(), own.markups(name).max()] for own in sets.values()])
        shares = weights[list(sets)] / weights[list(sets)].sum()
        # Evenly spaced in the mean markup, which hardly moves where only a few industries still can.
        fine = np.linspace(limits.min(), limits.max(), 200)
        means = shares @ fine.clip(limits[:, :1], limits[:, 1:])
        markups = np.interp(np.linspace(means[0], means[-1], POINTS), means, fine).clip(limits[:, :1], limits[:, 1:])
        ends = effect.estimate + np.sum(
            [own.along_markup(name, effect.slopes[i], at) for (i, own), at in zip(sets.items(), markups, strict=True)],
            axis=0,
        )
        for markup, low, high in zip((shares @ markups).tolist(), *ends.tolist(), strict=True):
            interval = {"ci_low": low - margins[0], "ci_high": high + margins[1]}
            yield {"assumptions": AT_MARKUP[name], "markup": markup, "low": low, "high": high, **interval}

    def _position(self, row: Record, weights: Array) -> Record | None:
        """An estimator's effect, at the markup that its elasticities imply in the industries behind the effect."""
        markups = self._outcomes.mean_markups[row["estimator"]]
        known = np.isfinite(markups) & (weights > 0)
        if row["interval"] == "bounds" or not known.any():
            return None
        found = {"assumptions": OF_ESTIMATOR, "markup": float(np.average(markups[known], weights=weights[known]))}
        found |= {name: row.get(name) for name in ("estimator", "verdict", "message", "note", "fewest_firms")}
        found |= {end: row.get(f"wild_{end}", row.get(end)) for end in ("ci_low", "ci_high")}
        return found | {"low": row["estimate"], "high": row["estimate"]}
