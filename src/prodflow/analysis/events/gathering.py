"""What is recorded about one outcome: its effects, the tests that go with them, and their findings."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from prodflow.analysis.events.design import EventDesign, Layout
from prodflow.analysis.events.effect import POST, Effect, Term
from prodflow.analysis.events.model import EventModel, OutcomeModel
from prodflow.analysis.events.outcomes import EventOutcome
from prodflow.analysis.pooling import pooled
from prodflow.analysis.shocks import shock_moves
from prodflow.arrays import Array
from prodflow.errors import NoEstimate, Skipped
from prodflow.estimation.findings import Finding, no_estimate, verdict_on
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import MISSING_OUTCOMES, PRE_TREND_LEVEL

AnyDesign = TypeVar("AnyDesign", bound=Layout)


def inherited(industry_weights: Array, outcome: EventOutcome) -> list[Finding]:
    """From the production functions behind an outcome. Each industry counts by its weight in the pooled effect."""
    if outcome.verdicts is None:
        return []
    industries = pl.DataFrame({"verdict": outcome.verdicts, "weight": industry_weights}).filter(pl.col("weight") > 0)
    verdict, doubtful, unusable = industries.select(**pooled(pl.col("verdict"), pl.col("weight"))).row(0)
    if not (n_doubted := (industries["verdict"] != "passed").sum()):
        return []
    shares = [
        f"{share:.0%} {name}" if share >= 0.01 else f"under 1% {name}"
        for share, name in ((unusable, "unusable"), (doubtful, "doubtful"))
        if share
    ]
    message = (
        f"The {outcome.name} from `{outcome.estimator or 'bounds'}` did not pass in {n_doubted} of "
        f"{industries.height} industries. By their weight in the effect, the estimates are {' and '.join(shares)}."
    )
    cure = "See that estimator's findings."
    if n_doubted < industries.height:
        cure += " To leave those industries out, use the event's `keep`."
    return [
        Finding("doubtful_estimates", verdict if verdict in ("doubtful", "unusable") else "note", (), message, cure)
    ]


def judged(findings: Sequence[Finding]) -> Record:
    """The status, verdict and message of an estimate with these findings."""
    doubts = [finding.text for finding in findings if finding.severity != "note"]
    verdict = verdict_on(findings, ())
    return {"status": "warning" if doubts else "ok", "verdict": verdict, "message": " ".join(doubts) or None}


class Gatherer(Generic[AnyDesign]):
    """Gathers one outcome's rows of the tables `did` and `did_diagnostics`, and its findings."""

    def __init__(self, design: AnyDesign, outcome: EventOutcome) -> None:
        self.design, self.outcome = design, outcome
        sample = design.sample(outcome.known)
        self.rows = sample.kept
        self.keys: Record = {"outcome": outcome.name, "estimator": outcome.estimator}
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

    def _record(self, term: Term) -> Record:
        """Its row of `did`, with the effect in money and the largest firms' shares of what weights it."""
        design, outcome, effect, rows = self.design, self.outcome, term.effect, term.treated_rows
        weighted = design.event.weights is not None or design.sampling_weight is not None
        record = self.keys | term.counts | (effect.inference if effect.has_error else {})
        record |= {"term": effect.term, "estimate": effect.estimate, "interval": outcome.errors.kind}
        record |= {"note": outcome.note, "in_logs": outcome.in_logs, "weighted": weighted}
        amounts = term.treated_weights if weighted else None
        if outcome.money and term.n_treated_periods:
            amounts = np.nan_to_num(np.exp(outcome.money()[rows]))
            amounts *= 1.0 if design.sampling_weight is None else design.sampling_weight[rows]
            # What the treated had, less what they would have had without the effect.
            n_years = term.n_treated_periods / (4 if design.calendar.quarterly else 1)
            record["money_per_year"] = float(amounts.sum() * -np.expm1(-effect.estimate) / n_years)
        if amounts is not None and amounts.any():
            by_owner = np.bincount((design.firm if design.enterprise is None else design.enterprise)[rows], amounts)
            shares = np.sort(by_owner[by_owner > 0])[::-1] / amounts.sum()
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


class EventEffects(Gatherer[EventDesign]):
    """Of an event with one start."""

    def estimate(self, model: EventModel) -> None:
        design, values = self.design, self.outcome.values()
        y = model.effects.net(values)
        effects, untested = model.pooled.fit(y), []
        try:
            effects += model.yearly.fit(y)
        except NoEstimate as reason:
            untested = [Finding("untested", "doubtful", (), f"There is no event study or pre-trend test: {reason}.")]
        post, *yearly = model.with_errors(effects, values, self.outcome.errors)
        placebo = model.placebo(y, post.effect.null)
        del y
        self._flag(*inherited(post.industry_weights, self.outcome), *post.doubts)
        self._check_outcome(model)
        self._flag(*untested)
        if yearly:
            self._test_pre_trend([own.effect for own in yearly if int(own.effect.term) < design.event.first_year])
        common = judged(design.findings + self.findings) | {"n_obs": np.count_nonzero(model.sample)}
        common |= {"first_year": design.event.first_year, "reference_year": model.reference if yearly else None}
        self.effects = [self._record(post) | common | {"placebo_p_value": placebo}]
        self.effects += [self._record(term) | common | {"message": None} for term in yearly]

    def _test_pre_trend(self, before: list[Effect]) -> None:
        from scipy.special import fdtrc

        if not before:
            self._no_earlier_years()
            return
        estimates, influence = np.array([own.estimate for own in before]), np.array([own.influence for own in before])
        block = influence @ influence.T
        p_value = None
        if np.linalg.matrix_rank(block, rtol=1e-10) == len(before):
            statistic = float(estimates @ np.linalg.solve(block, estimates)) / len(before)
            p_value = float(fdtrc(len(before), before[0].df, statistic))
            self._diagnose("pre_trend", f"F test that the {len(before)} earlier effect(s) are zero", statistic, p_value)
        else:
            self._diagnose("pre_trend", "no F test: there are more earlier years than the clusters can test")
        if wild := [own for effect in before if (own := effect.wild_p_value)]:
            p_value = min(1.0, len(wild) * min(wild))
            self._diagnose("pre_trend_wild", "the smallest wild bootstrap p-value, times their number", None, p_value)
        self._judge_pre_trend(p_value)
