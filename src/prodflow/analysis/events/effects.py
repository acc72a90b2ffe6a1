"""Each outcome's pooled effect and event study, with the checks and warnings that go with them."""

from collections.abc import Sequence

import numpy as np

from prodflow.analysis.events.design import Design, Rows
from prodflow.analysis.events.model import FEW_ON_ONE_SIDE, POST, Effect, EventModel, by_sample
from prodflow.analysis.events.outcomes import Outcome, money_per_year
from prodflow.analysis.events.tables import Record
from prodflow.arrays import Array
from prodflow.errors import NoEstimate

FEW_CLUSTERS = 30
NOTABLE_LOSS = 0.2
"""The share of rows without an outcome from which a selected sample is worth a warning."""


def estimate_effects(design: Design, outcomes: Sequence[Outcome], seed: int) -> tuple[list[Record], list[Record]]:
    """The rows of the tables `did` and `did_diagnostics`."""
    reports = [_Report(design, outcome) for outcome in outcomes]
    for rows, positions in by_sample([report.sample.kept for report in reports]):
        model = None
        for report in (reports[i] for i in positions):
            try:
                model = model or EventModel(design, rows, seed)
                report.estimate(model)
            except NoEstimate as reason:
                report.give_up(reason)
    return [row for r in reports for row in r.effects], [row for r in reports for row in r.diagnostics]


def few_clusters_warning(model: EventModel) -> str | None:
    n_clusters, n_treated = len(model.treated_clusters), int(model.treated_clusters.sum())
    if n_clusters >= FEW_CLUSTERS and model.n_on_smaller_side >= FEW_ON_ONE_SIDE:
        return None
    cure = (
        "Rely on the placebo test, where there is one, and on the wild cluster bootstrap, whose intervals are wider "
        "than they need be when only a handful are treated."
        if model.design.event.wild_bootstrap
        else "Turn `wild_bootstrap` on for tests that hold up."
    )
    return (
        f"{n_treated} of {n_clusters} clusters are treated. With so few, the clustered standard error and its p-value "
        f"tend to be too small. {cure}"
    )


class _Report:
    """Gathers one outcome's rows."""

    def __init__(self, design: Design, outcome: Outcome) -> None:
        self.design, self.outcome = design, outcome
        self.sample: Rows = design.sample(outcome.values)
        self.keys = {"outcome": outcome.name, "estimator": outcome.estimator}
        self.effects: list[Record] = []
        self.diagnostics: list[Record] = []
        self.warnings: list[str] = []
        for reason, count in self.sample.dropped.items():
            self._diagnose("rows_dropped", reason, count)

    def _diagnose(self, name: str, message: str, value: float | None = None, p_value: float | None = None) -> None:
        self.diagnostics.append(self.keys | {"name": name, "value": value, "p_value": p_value, "message": message})

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        self._diagnose("warning", message)

    def give_up(self, reason: NoEstimate) -> None:
        absent = self.outcome.estimator and not np.isfinite(self.outcome.values).any()
        message = f"the estimator gave no {self.outcome.name} for any firm" if absent else str(reason)
        self.effects = [self.keys | {"term": POST, "status": reason.status, "message": message}]
        self._diagnose(reason.status, message)

    def estimate(self, model: EventModel) -> None:
        y = model.net([self.outcome.values[model.rows]])[:, 0]
        (pooled,), _ = model.pooled.fit(y)
        if message := few_clusters_warning(model):
            self._warn(message)
        self._check_coverage()
        try:
            yearly, covariance = model.yearly.fit(y)
            self._test_pre_trend(yearly, covariance)
        except NoEstimate as reason:
            yearly = []
            self._warn(f"There is no event study: {reason}.")
        warnings = self.design.warnings + self.warnings
        common = self.keys | {
            "n_obs": len(y),
            "n_treated_firms": len(np.unique(self.design.firm[model.rows[model.treated]])),
            "n_clusters": len(model.treated_clusters),
            "n_treated_clusters": int(model.treated_clusters.sum()),
            "first_year": self.design.event.first_year,
            "reference_year": model.reference if yearly else None,
            "status": "warning" if warnings else "ok",
            "note": self.outcome.note,
        }
        self.effects = [common | self._record(effect, model) for effect in (pooled, *yearly)]
        self.effects[0] |= {"placebo_p_value": model.placebo(y), "message": " ".join(warnings) or None}

    def _record(self, effect: Effect, model: EventModel) -> Record:
        record: Record = {"term": effect.term, "estimate": effect.estimate, "std_error": effect.std_error}
        record["p_value"], (record["ci_low"], record["ci_high"]) = effect.p_value, effect.interval
        if wild := effect.wild:
            record |= {"wild_p_value": wild.p_value, "wild_ci_low": wild.low, "wild_ci_high": wild.high}
        hit = model.treated & model.post & (effect.term == POST or model.period == int(effect.term))
        if self.outcome.money is not None and hit.any():
            n_years = len(np.unique(model.period[hit]))
            record["money_per_year"] = money_per_year(effect.estimate, self.outcome.money[model.rows[hit]], n_years)
        return record

    def _check_coverage(self) -> None:
        missing = np.isnan(self.outcome.values[self.design.rows.kept]).mean()
        if self.outcome.estimator and missing > NOTABLE_LOSS:
            self._warn(
                f"{missing:.0%} of rows have no {self.outcome.name} from this estimator, so its effect describes other "
                "firms than the rest do. Compare estimators in the table of differences, which uses common rows."
            )

    def _test_pre_trend(self, yearly: list[Effect], covariance: Array) -> None:
        from scipy.special import fdtrc

        before = [i for i, effect in enumerate(yearly) if int(effect.term) < self.design.event.first_year]
        if not before:
            self._diagnose("pre_trend", "not testable: it needs two years before the event")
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
        if p_value is not None and p_value < 0.05:
            self._warn(
                "Treated and untreated firms were already drifting apart before the event (pre-trend test, 5%), so the "
                "effect may continue that trend. Look at the event study, and try a closer comparison group."
            )
