"""Each outcome's pooled effect and event study, with the checks and warnings that go with them."""

import numpy as np

from prodflow.analysis.events.design import Design
from prodflow.analysis.events.doubts import few_clusters, inherited, judged
from prodflow.analysis.events.model import POST, Effect, EventModel
from prodflow.analysis.events.outcomes import Outcome, money_per_year
from prodflow.analysis.events.tables import Record
from prodflow.arrays import Array
from prodflow.errors import NoEstimate, Skipped
from prodflow.estimation.findings import Finding, no_estimate
from prodflow.estimation.thresholds import MISSING_OUTCOMES, PRE_TREND_LEVEL


class Effects:
    """Gathers one outcome's rows of the tables `did` and `did_diagnostics`, and its findings."""

    def __init__(self, design: Design, outcome: Outcome) -> None:
        self.design, self.outcome = design, outcome
        sample = design.sample(outcome.values)
        self.rows = sample.kept
        self.keys = {"outcome": outcome.name, "estimator": outcome.estimator}
        self.effects: list[Record] = []
        self.diagnostics: list[Record] = []
        self.findings: list[Finding] = []
        for reason, count in sample.dropped.items():
            self._diagnose("rows_dropped", reason, count)

    def _diagnose(self, name: str, message: str, value: float | None = None, p_value: float | None = None) -> None:
        self.diagnostics.append(self.keys | {"name": name, "value": value, "p_value": p_value, "message": message})

    def _flag(self, *findings: Finding) -> None:
        self.findings += findings
        for finding in findings:
            if finding.severity != "note":
                self._diagnose("warning", finding.text)

    def give_up(self, reason: NoEstimate) -> None:
        if self.outcome.estimator and not np.isfinite(self.outcome.values).any():
            reason = Skipped(f"the estimator gave no {self.outcome.name} for any firm")
        words = {"status": reason.status, "message": str(reason), "verdict": "unusable"}
        self.effects, self.findings = [self.keys | {"term": POST} | words], [no_estimate(reason)]
        self._diagnose(reason.status, str(reason))

    def estimate(self, model: EventModel) -> None:
        y = model.net([self.outcome.values[model.rows]])[:, 0]
        (pooled,), _ = model.pooled.fit(y)
        self._flag(*inherited(model, self.outcome), *few_clusters(model))
        self._check_coverage()
        try:
            yearly, covariance = model.yearly.fit(y)
            self._test_pre_trend(yearly, covariance)
        except NoEstimate as reason:
            yearly = []
            self._flag(Finding("untested", "doubtful", (), f"There is no event study or pre-trend test: {reason}."))
        words = judged(self.design.findings + self.findings)
        common = (
            self.keys
            | words
            | {
                "n_obs": len(y),
                "n_treated_firms": np.count_nonzero(np.bincount(self.design.firm[model.treated_rows])),
                "n_clusters": len(model.treated_clusters),
                "n_treated_clusters": int(model.treated_clusters.sum()),
                "first_year": self.design.event.first_year,
                "reference_year": model.reference if yearly else None,
                "note": self.outcome.note,
                "in_logs": self.outcome.in_logs,
                "weighted": self.design.event.weights is not None,
                "message": None,
            }
        )
        self.effects = [common | self._record(effect, model) for effect in (pooled, *yearly)]
        self.effects[0] |= {"placebo_p_value": model.placebo(y), "message": words["message"]}

    def _record(self, effect: Effect, model: EventModel) -> Record:
        record: Record = {"term": effect.term, "estimate": effect.estimate, "std_error": effect.std_error}
        record["p_value"], (record["ci_low"], record["ci_high"]) = effect.p_value, effect.interval
        if wild := effect.wild:
            record |= {"wild_p_value": wild.p_value, "wild_ci_low": wild.low, "wild_ci_high": wild.high}
        record["fewest_firms"] = model.fewest_firms(effect.term)
        design, money, period = self.design, self.outcome.money, self.design.period[model.treated_rows]
        hit = model.treated_rows[
            period >= design.event.first_year if effect.term == POST else period == int(effect.term)
        ]
        amounts = design.weights[hit] if design.event.weights else None
        if money is not None and design.period[hit[0]] >= design.event.first_year:
            n_periods = int(np.count_nonzero(np.bincount(design.period[hit] - design.event.first_year)))
            n_years = n_periods / 4 if design.calendar.quarterly else n_periods
            record["money_per_year"] = money_per_year(effect.estimate, money[hit], n_years)
            amounts = np.nan_to_num(np.exp(money[hit]))
        if amounts is not None and amounts.any():
            by_firm = np.bincount(design.firm[hit], amounts)
            shares = np.sort(by_firm[by_firm > 0])[::-1] / amounts.sum()
            record |= {"top_share": min(shares[0], 1.0), "top_two_share": min(shares[:2].sum(), 1.0)}
        return record

    def _check_coverage(self) -> None:
        missing = np.isnan(self.outcome.values[self.design.rows.kept]).mean()
        if self.outcome.estimator and missing > MISSING_OUTCOMES:
            message = (
                f"{missing:.0%} of rows have no {self.outcome.name} from this estimator, so its effect describes other "
                "firms than the rest do."
            )
            cure = "Compare estimators in the table of differences, which uses common rows."
            self._flag(Finding("missing_outcomes", "doubtful", (), message, cure))

    def _test_pre_trend(self, yearly: list[Effect], covariance: Array) -> None:
        from scipy.special import fdtrc

        before = [i for i, effect in enumerate(yearly) if int(effect.term) < self.design.event.first_year]
        if not before:
            self._diagnose("pre_trend", "not testable: it needs two years before the event")
            self._flag(Finding("untested", "note", (), "A test of parallel trends needs two years before the event."))
            return
        estimates, block = np.array([yearly[i].estimate for i in before]), covariance[np.ix_(before, before)]
        p_value = None
        if np.linalg.matrix_rank(block, rtol=1e-10) == len(before):
            statistic = float(estimates @ np.linalg.solve(block, estimates)) / len(before)
            p_value = float(fdtrc(len(before), yearly[0].df, statistic))
            self._diagnose("pre_trend", f"F test that the {len(before)} earlier effect(s) are zero", statistic, p_value)
        else:
            self._diagnose("pre_trend", "no F test: there are more earlier years than the clusters can test")
        if wild := [test.p_value for i in before if (test := yearly[i].wild)]:
            p_value = min(1.0, len(wild) * min(wild))
            self._diagnose("pre_trend_wild", "the smallest wild bootstrap p-value, times their number", None, p_value)
        if p_value is None:
            self._flag(Finding("untested", "note", (), "The clusters are too few for a test of parallel trends."))
        elif p_value < PRE_TREND_LEVEL:
            message = (
                "Treated and untreated firms were already drifting apart before the event (pre-trend test, "
                f"p = {p_value:.3f}), so the effect may continue that trend."
            )
            cure = "Look at the event study, and try a closer comparison group."
            self._flag(Finding("pre_trend", "doubtful", (), message, cure))
