"""Each outcome's rows of the tables for a staggered event, with the simultaneous band and the pre-trend test."""

from collections.abc import Sequence

import numpy as np

from prodflow.analysis.events.effect import Effect
from prodflow.analysis.events.gathering import Gatherer, inherited, judged
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.analysis.events.staggered.model import COHORT, EVENT_TIME, CohortModel
from prodflow.arrays import Array, Mask
from prodflow.data.origin import listing
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import MISSING_OUTCOMES
from prodflow.numerics.inference import normal_p_value, t_critical

DF_PER_RESTRICTION = 5
"""A Wald test on more terms than its clusters can carry rejects far too often."""


class CohortEffects(Gatherer[CohortDesign]):
    def estimate(self, model: CohortModel) -> None:
        design, event, outcome = self.design, self.design.event, self.outcome
        # Productivity and markups are measured against their industry's production function.
        (post, *others), used = model.terms(outcome.values(), outcome.estimator is not None, outcome.errors)
        event_times, cohorts = (
            {int(own.effect.term.split(":")[1]): own for own in others if own.effect.term.startswith(kind)}
            for kind in (EVENT_TIME, COHORT)
        )
        self._flag(*inherited(post.industry_weights, outcome))
        self._check_outcome(model)
        self._count_unused(used)
        self._test_pre_trend([own.effect for time, own in event_times.items() if time < (event.reference or 0)])
        shared = design.findings + self.findings
        self._flag(*post.doubts)

        common = {
            "n_obs": int(used.sum()),
            "first_year": min(cohorts),
            "reference_year": event.reference,
            "control_group": design.control_group,
        }
        self.effects = [self._record(post) | common | judged(design.findings + self.findings)]
        # The treated rows of an event time lie in several years, but make up one period of each firm.
        by_time = [own._replace(n_treated_periods=int(time >= 0)) for time, own in event_times.items()]
        for terms in (by_time, cohorts.values()):
            bands = band([own.effect for own in terms], event.wild_bootstrap, model.seed)
            for term in terms:
                words = judged(shared + term.doubts) | {"message": judged(term.doubts)["message"]}
                words["band_low"], words["band_high"] = bands.get(term.effect.term, (None, None))
                self.effects.append(self._record(term) | common | words)
        if not post.doubts and (thin := [own.effect.term for own in (*by_time, *cohorts.values()) if own.doubts]):
            message = f"Too few clusters stand behind {listing(thin)} to trust an interval. Those terms are doubtful."
            self._flag(Finding("few_clusters", "note", (), message))

    def _count_unused(self, used: Mask) -> None:
        treated = self.rows & (self.design.year >= self.design.start)
        reasons = {
            "treated, but without a base year or comparison firms": treated & ~used,
            "untreated, and in no comparison": self.rows & ~treated & ~used,
        }
        for reason, rows in reasons.items():
            if rows.any():
                self._diagnose("rows_dropped", reason, int(rows.sum()))
        if (lost := (treated & ~used).sum() / treated.sum()) > MISSING_OUTCOMES:
            message = (
                f"{lost:.0%} of treated firm-years lack a base year or comparison firms. The effect describes the rest."
            )
            self._flag(Finding("missing_outcomes", "note", (), message))

    def _test_pre_trend(self, earlier: list[Effect]) -> None:
        """Hotelling's test that the effects are zero, on as many of the latest as the clusters allow."""
        from scipy.special import fdtrc

        tested: list[Effect] = []
        for effect in (effect for effect in reversed(earlier) if effect.has_error):
            if min(own.df for own in [*tested, effect]) >= DF_PER_RESTRICTION * (len(tested) + 1):
                tested.append(effect)
        if not earlier:
            self._no_earlier_years()
        elif not tested:
            self._diagnose("pre_trend", "not testable: the clusters are too few")
            self._judge_pre_trend(None)
        else:
            ratios = np.array([own.estimate / own.std_error for own in tested])
            values, vectors = np.linalg.eigh(_correlation(tested))
            kept, df = values > 1e-10, len(tested) / sum(1 / own.df for own in tested)
            wald, rank = float(((ratios @ vectors)[kept] ** 2 / values[kept]).sum()), int(kept.sum())
            statistic = wald / rank * (df - rank + 1) / (df + 1)
            p_value = float(fdtrc(rank, df - rank + 1, statistic))
            which = f"{len(tested)} of the {len(earlier)}" if len(tested) < len(earlier) else f"the {len(earlier)}"
            self._diagnose("pre_trend", f"F test that {which} earlier effect(s) are zero", statistic, p_value)
            self._judge_pre_trend(p_value)


def _correlation(effects: Sequence[Effect]) -> Array:
    influence = np.array([effect.influence for effect in effects])
    influence /= np.linalg.norm(influence, axis=1, keepdims=True)
    return influence @ influence.T


def band(effects: Sequence[Effect], draws: int, seed: int) -> dict[str, tuple[float, float]]:
    """By term, intervals that all hold the truth in 95% of samples.

    This is the paper's multiplier bootstrap with normal weights, whose draws are normal with the estimates' own
    correlation. The largest of them sets one level for all terms, and each takes its t quantile at that level.
    """
    if not draws or not (effects := [effect for effect in effects if effect.has_error]):
        return {}
    values, vectors = np.linalg.eigh(_correlation(effects))
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    largest = np.abs(np.random.default_rng(seed).standard_normal((draws, len(effects))) @ root).max(axis=1)
    # The pointwise interval and Bonferroni's bound it, whatever a small number of draws may say.
    alpha = float(np.clip(normal_p_value(float(np.quantile(largest, 0.95))), 0.05 / len(effects), 0.05))
    halves = [(own, t_critical(own.df, 1 - alpha) * own.std_error) for own in effects]
    return {effect.term: effect.around(half, half) for effect, half in halves}
