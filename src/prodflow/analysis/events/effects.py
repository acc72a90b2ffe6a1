"""Each outcome's pooled effect and event study, with the checks and warnings that go with them."""

from contextlib import suppress

import numpy as np

from prodflow.analysis.events.design import Design
from prodflow.analysis.events.doubts import inherited, judged
from prodflow.analysis.events.effect import POST, Effect
from prodflow.analysis.events.gathering import Gatherer
from prodflow.analysis.events.model import EventModel, stretched
from prodflow.arrays import Array
from prodflow.errors import NoEstimate
from prodflow.estimation.findings import Finding
from prodflow.estimation.result import Record


class Effects(Gatherer[Design]):
    def estimate(self, model: EventModel) -> None:
        outcome = self.outcome
        y, regressions = model.net([outcome.values[model.rows]])[:, 0], [model.pooled]
        with suppress(NoEstimate):
            regressions.append(model.yearly)
        carried = model.carry(outcome.errors, regressions)
        found, _ = model.pooled.fit(y, carried[0])
        self._flag(*inherited(model.industry_weights, outcome), *model.doubts)
        self._check_coverage()
        self._check_shock(model)
        try:
            yearly, covariance = model.yearly.fit(y, carried[-1])
        except NoEstimate as reason:
            yearly = []
            self._flag(Finding("untested", "doubtful", (), f"There is no event study or pre-trend test: {reason}."))
        pooled, *yearly = stretched(model, [*found, *yearly], outcome.values, outcome.errors)
        if yearly:
            self._test_pre_trend(yearly, covariance)
        words = judged(self.design.findings + self.findings)
        common = (
            self._common()
            | words
            | {
                "n_obs": len(y),
                "n_treated_firms": np.count_nonzero(np.bincount(self.design.firm[model.treated_rows])),
                "n_clusters": len(model.treated_clusters),
                "n_treated_clusters": int(model.treated_clusters.sum()),
                "first_year": self.design.event.first_year,
                "reference_year": model.reference if yearly else None,
                "message": None,
            }
        )
        self.effects = [common | self._record(effect, model) for effect in (pooled, *yearly)]
        self.effects[0] |= {"placebo_p_value": model.placebo(y, pooled.null), "message": words["message"]}

    def _record(self, effect: Effect, model: EventModel) -> Record:
        record: Record = {"term": effect.term, "estimate": effect.estimate, **effect.inference}
        record["fewest_firms"] = model.fewest_firms(effect.term)
        design, period = self.design, self.design.period[model.treated_rows]
        hit = model.treated_rows[
            period >= design.event.first_year if effect.term == POST else period == int(effect.term)
        ]
        n_periods = np.count_nonzero(np.unique(design.period[hit]) >= design.event.first_year)
        return record | self._amounts(effect.estimate, hit, design.weights[hit], int(n_periods))

    def _test_pre_trend(self, yearly: list[Effect], covariance: Array) -> None:
        from scipy.special import fdtrc

        before = [i for i, effect in enumerate(yearly) if int(effect.term) < self.design.event.first_year]
        if not before:
            self._no_earlier_years()
            return
        estimates, block = np.array([yearly[i].estimate for i in before]), covariance[np.ix_(before, before)]
        p_value = None
        if np.linalg.matrix_rank(block, rtol=1e-10) == len(before):
            statistic = float(estimates @ np.linalg.solve(block, estimates)) / len(before)
            p_value = float(fdtrc(len(before), yearly[0].df, statistic))
            self._diagnose("pre_trend", f"F test that the {len(before)} earlier effect(s) are zero", statistic, p_value)
        else:
            self._diagnose("pre_trend", "no F test: there are more earlier years than the clusters can test")
        if wild := [own for i in before if (own := yearly[i].wild_p_value)]:
            p_value = min(1.0, len(wild) * min(wild))
            self._diagnose("pre_trend_wild", "the smallest wild bootstrap p-value, times their number", None, p_value)
        self._judge_pre_trend(p_value)
