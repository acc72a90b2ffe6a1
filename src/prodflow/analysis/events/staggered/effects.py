"""Each outcome's rows of the tables, for a staggered event."""

import numpy as np

from prodflow.analysis.events.doubts import inherited, judged
from prodflow.analysis.events.gathering import Gatherer
from prodflow.analysis.events.staggered.averages import Average
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.analysis.events.staggered.joint import band, pre_trend
from prodflow.analysis.events.staggered.model import Averages, CohortModel
from prodflow.data.origin import listing
from prodflow.estimation.findings import Finding
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import MISSING_OUTCOMES


class CohortEffects(Gatherer[CohortDesign]):
    def estimate(self, model: CohortModel) -> None:
        design, event = self.design, self.design.event
        # Productivity and markups are measured against their industry's production function.
        found = model.averages(self.outcome.values(), self.outcome.estimator is not None, self.outcome.errors)
        self._flag(*inherited(found.industry_weights, self.outcome))
        self._check_outcome(model)
        self._count_unused(found)
        self._test_pre_trend(found)
        shared = design.findings + self.findings
        self._flag(*found.post.doubts)

        common = self._common() | {
            "n_obs": int(found.used.sum()),
            "first_year": min(found.cohorts),
            "reference_year": event.reference,
            "control_group": design.control_group,
        }
        self.effects = [common | self._record(found.post) | judged(design.findings + self.findings)]
        bands = band([own.effect for own in found.event_times.values()], event.wild_bootstrap, model.seed)
        bands |= band([own.effect for own in found.cohorts.values()], event.wild_bootstrap, model.seed)
        # The treated rows of an event time lie in several years, but make up one period of each firm.
        records = [(own, self._record(own, int(time >= 0))) for time, own in found.event_times.items()]
        for average, record in records + [(own, self._record(own)) for own in found.cohorts.values()]:
            record["band_low"], record["band_high"] = bands.get(average.effect.term, (None, None))
            words = judged(shared + average.doubts) | {"message": judged(average.doubts)["message"]}
            self.effects.append(common | record | words)
        thin = [a.effect.term for a in (*found.event_times.values(), *found.cohorts.values()) if a.doubts]
        if thin and not found.post.doubts:
            message = f"Too few clusters stand behind {listing(thin)} to trust an interval. Those terms are doubtful."
            self._flag(Finding("few_clusters", "note", (), message))

    def _record(self, average: Average, n_treated_periods: int | None = None) -> Record:
        effect, rows = average.effect, average.treated_rows
        record: Record = {"term": effect.term, "estimate": effect.estimate}
        record["n_treated_firms"], record["fewest_firms"] = average.firms[0], average.fewest_firms
        record["n_treated_clusters"], record["n_clusters"] = average.clusters[0], average.n_clusters
        if n_treated_periods is None:
            n_treated_periods = int(np.count_nonzero(np.bincount(self.design.year[rows])))
        record |= self._amounts(effect.estimate, rows, average.treated_weights, n_treated_periods)
        return record | effect.inference if effect.has_error else record

    def _count_unused(self, found: Averages) -> None:
        treated = self.rows & (self.design.time >= self.design.start)
        reasons = {
            "treated, but without a base year or comparison firms": treated & ~found.used,
            "untreated, and in no comparison": self.rows & ~treated & ~found.used,
        }
        for reason, rows in reasons.items():
            if rows.any():
                self._diagnose("rows_dropped", reason, int(rows.sum()))
        if (lost := (treated & ~found.used).sum() / treated.sum()) > MISSING_OUTCOMES:
            message = (
                f"{lost:.0%} of treated firm-years lack a base year or comparison firms. The effect describes the rest."
            )
            self._flag(Finding("missing_outcomes", "note", (), message))

    def _test_pre_trend(self, found: Averages) -> None:
        before = self.design.event.reference or 0
        earlier = [average.effect for time, average in reversed(found.event_times.items()) if time < before]
        if test := pre_trend(earlier):
            which = f"{test.n_tested} of the {len(earlier)}" if test.n_tested < len(earlier) else f"the {len(earlier)}"
            self._diagnose("pre_trend", f"F test that {which} earlier effect(s) are zero", test.statistic, test.p_value)
            self._judge_pre_trend(test.p_value)
        elif earlier:
            self._diagnose("pre_trend", "not testable: the clusters are too few")
            self._judge_pre_trend(None)
        else:
            self._no_earlier_years()
