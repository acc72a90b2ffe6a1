"""Each outcome's pooled effect and event study, with the checks and warnings that go with them."""

import numpy as np

from prodflow.analysis.events.design import EventDesign
from prodflow.analysis.events.doubts import inherited, judged
from prodflow.analysis.events.effect import POST, Effect
from prodflow.analysis.events.gathering import Gatherer
from prodflow.analysis.events.model import EventModel
from prodflow.arrays import Index
from prodflow.errors import NoEstimate
from prodflow.estimation.findings import Finding
from prodflow.estimation.result import Record


class EventEffects(Gatherer[EventDesign]):
    def estimate(self, model: EventModel) -> None:
        design, outcome, values = self.design, self.outcome, self.outcome.values()
        y = model.net(values)
        effects, untested = model.pooled.fit(y), []
        try:
            effects += model.yearly.fit(y)
        except NoEstimate as reason:
            untested = [Finding("untested", "doubtful", (), f"There is no event study or pre-trend test: {reason}.")]
        pooled, *yearly = model.with_errors(effects, values, outcome.errors)
        placebo, treated_rows = model.placebo(y, pooled.null), np.flatnonzero(model.treated)
        del y
        self._flag(*inherited(model.industry_weights, outcome), *model.doubts)
        self._check_outcome(model)
        self._flag(*untested)
        if yearly:
            self._test_pre_trend(yearly)
        words = judged(design.findings + self.findings)
        common = self._common() | words
        common |= {
            "n_obs": np.count_nonzero(model.sample),
            "n_treated_firms": np.count_nonzero(np.bincount(design.firm[treated_rows])),
            "n_clusters": len(model.treated_clusters),
            "n_treated_clusters": int(model.treated_clusters.sum()),
            "first_year": design.event.first_year,
            "reference_year": model.reference if yearly else None,
            "message": None,
        }
        self.effects = [common | self._record(effect, model, treated_rows) for effect in (pooled, *yearly)]
        self.effects[0] |= {"placebo_p_value": placebo, "message": words["message"]}

    def _record(self, effect: Effect, model: EventModel, treated_rows: Index) -> Record:
        design, period, start = self.design, self.design.period[treated_rows], self.design.event.first_year
        own = period >= start if effect.term == POST else period == int(effect.term)
        rows, n_periods = treated_rows[own], int(np.count_nonzero(np.unique(period[own]) >= start))
        record = {"term": effect.term, "estimate": effect.estimate, "fewest_firms": model.fewest_firms(effect.term)}
        return record | effect.inference | self._amounts(effect.estimate, rows, design.weights[rows], n_periods)

    def _test_pre_trend(self, yearly: list[Effect]) -> None:
        from scipy.special import fdtrc

        before = [effect for effect in yearly if int(effect.term) < self.design.event.first_year]
        if not before:
            self._no_earlier_years()
            return
        estimates, influence = np.array([own.estimate for own in before]), np.array([own.influence for own in before])
        block = influence @ influence.T
        p_value = None
        if np.linalg.matrix_rank(block, rtol=1e-10) == len(before):
            statistic = float(estimates @ np.linalg.solve(block, estimates)) / len(before)
            p_value = float(fdtrc(len(before), yearly[0].df, statistic))
            self._diagnose("pre_trend", f"F test that the {len(before)} earlier effect(s) are zero", statistic, p_value)
        else:
            self._diagnose("pre_trend", "no F test: there are more earlier years than the clusters can test")
        if wild := [own for effect in before if (own := effect.wild_p_value)]:
            p_value = min(1.0, len(wild) * min(wild))
            self._diagnose("pre_trend_wild", "the smallest wild bootstrap p-value, times their number", None, p_value)
        self._judge_pre_trend(p_value)
