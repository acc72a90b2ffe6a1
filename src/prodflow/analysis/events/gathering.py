"""What both kinds of event record about one outcome."""

from typing import Generic, TypeVar

import numpy as np

from prodflow.analysis.events.design import Layout
from prodflow.analysis.events.effect import POST
from prodflow.analysis.events.model import OutcomeModel
from prodflow.analysis.events.outcomes import EventOutcome
from prodflow.analysis.shocks import shock_moves
from prodflow.arrays import Array, Index
from prodflow.errors import NoEstimate, Skipped
from prodflow.estimation.findings import Finding, no_estimate
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import MISSING_OUTCOMES, PRE_TREND_LEVEL

AnyDesign = TypeVar("AnyDesign", bound=Layout)


class Gatherer(Generic[AnyDesign]):
    """Gathers one outcome's rows of the tables `did` and `did_diagnostics`, and its findings."""

    def __init__(self, design: AnyDesign, outcome: EventOutcome) -> None:
        self.design, self.outcome = design, outcome
        sample = design.sample(outcome.known)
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
        if self.outcome.estimator and not self.outcome.known.any():
            reason = Skipped(f"the estimator gave no {self.outcome.name} for any firm")
        words = {"status": reason.status, "message": str(reason), "verdict": "unusable"}
        self.effects, self.findings = [self.keys | {"term": POST} | words], [no_estimate(reason)]
        self._diagnose(reason.status, str(reason))

    def _common(self) -> Record:
        """What every term's row says of the outcome."""
        outcome, weighted = self.outcome, self._is_weighted
        return self.keys | {
            "note": outcome.note,
            "in_logs": outcome.in_logs,
            "weighted": weighted,
            "interval": outcome.errors.kind,
        }

    @property
    def _is_weighted(self) -> bool:
        return self.design.event.weights is not None or self.design.sampling_weight is not None

    def _amounts(self, estimate: float, rows: Index, weights: Array, n_treated_periods: int) -> Record:
        """From a term's treated rows: its effect in money, and the largest firms' shares of what weights it."""
        design, record = self.design, {}
        amounts = weights if self._is_weighted else None
        if self.outcome.money and n_treated_periods:
            n_years = n_treated_periods / 4 if design.calendar.quarterly else n_treated_periods
            amounts = np.nan_to_num(np.exp(self.outcome.money()[rows]))
            amounts *= 1.0 if design.sampling_weight is None else design.sampling_weight[rows]
            # What the treated had, less what they would have had without the effect.
            record["money_per_year"] = float(amounts.sum() * -np.expm1(-estimate) / n_years)
        if amounts is not None and amounts.any():
            by_firm = np.bincount(design.owner[rows], amounts)
            shares = np.sort(by_firm[by_firm > 0])[::-1] / amounts.sum()
            record |= {"top_share": min(shares[0], 1.0), "top_two_share": min(shares[:2].sum(), 1.0)}
        return record

    def _check_outcome(self, model: OutcomeModel) -> None:
        missing = self.design.share_missing(self.outcome.known)
        if self.outcome.estimator and missing > MISSING_OUTCOMES:
            message = (
                f"{missing:.0%} of rows have no {self.outcome.name} from this estimator, so its effect describes other "
                "firms than the rest do."
            )
            cure = "Compare estimators in the table of differences, which uses common rows."
            self._flag(Finding("missing_outcomes", "doubtful", (), message, cure))
        self._check_shock(model)

    def _check_shock(self, model: OutcomeModel) -> None:
        """Firms cannot foresee the output shock, so an event that moves it has gone unseen in the first stage."""
        outcome, net = self.outcome, self.design.event.net_of_shock
        if outcome.shock is None:
            return
        try:
            effect = model.pooled_effect(outcome.shock()).effect
        except NoEstimate:
            return
        p_value = effect.wild_p_value or effect.p_value
        self._diagnose(
            "output_shock", "the effect on the estimated shock, which should be zero", effect.estimate, p_value
        )
        if not shock_moves(effect.estimate, p_value):
            return
        # An elasticity that all rows share cancels out of a change in log markups.
        harmless = not net and outcome.name == "markup" and all(outcome.errors.is_level.values())
        consequence = (
            "the effect leaves out that part"
            if net
            else "the effect includes the shock, but the elasticities may be biased"
        )
        message = (
            f"The output shock that `{outcome.estimator}` estimates moves with the event, as happens when the event "
            f"changes markups or the proxy. So {consequence}."
        )
        cure = "Set the event's `in_law_of_motion: true` with a method that has a first stage, or use `bounds`."
        self._flag(Finding("shock_moves", "note" if harmless else "doubtful", (), message, cure))

    def _no_earlier_years(self) -> None:
        self._diagnose("pre_trend", "not testable: it needs two years before the event")
        self._flag(Finding("untested", "note", (), "A test of parallel trends needs two years before the event."))

    def _judge_pre_trend(self, p_value: float | None) -> None:
        if p_value is None:
            self._flag(Finding("untested", "note", (), "The clusters are too few for a test of parallel trends."))
        elif p_value < PRE_TREND_LEVEL:
            message = (
                "Treated and untreated firms were already drifting apart before the event (pre-trend test, "
                f"p = {p_value:.3f}), so the effect may continue that trend."
            )
            cure = "Look at the event study, and try a closer comparison group."
            self._flag(Finding("pre_trend", "doubtful", (), message, cure))
