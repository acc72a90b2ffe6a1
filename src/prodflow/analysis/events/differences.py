"""How far an event's effect depends on the estimator: the effect on the gap between two estimators' outcomes."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from prodflow.analysis.events.design import Layout, by_sample
from prodflow.analysis.events.effect import Effect, Explained
from prodflow.analysis.events.gathering import inherited, judged
from prodflow.analysis.events.model import OutcomeModel
from prodflow.analysis.events.outcomes import EventOutcome
from prodflow.analysis.events.reestimation import Redrawn, Reestimator
from prodflow.analysis.rows import KINDS
from prodflow.arrays import Array, Mask
from prodflow.errors import NoEstimate
from prodflow.estimation.findings import Finding, no_estimate
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import FAILED_DRAWS
from prodflow.numerics.inference import t_critical

MIN_DRAWS = 5
_KNOWN_ELASTICITIES = Finding(
    "known_elasticities",
    "doubtful",
    (),
    "The interval leaves out the error in the estimated elasticities, which may be most of the difference's error.",
    "Set `difference_bootstrap: 200` before you conclude that two estimators disagree.",
)


@dataclass
class Difference:
    outcome: EventOutcome
    baseline: EventOutcome
    rows: Mask
    result: Effect | NoEstimate | None = None
    fewest_firms: int | None = None
    findings: list[Finding] = field(default_factory=list)
    draws: list[list[float]] = field(default_factory=list)
    """Of each bootstrap draw: the effect with the production functions estimated again, and with them held fixed."""

    @property
    def keys(self) -> Record:
        return {"outcome": self.outcome.name, "estimator": self.outcome.estimator, "baseline": self.baseline.estimator}

    @property
    def all_findings(self) -> list[Finding]:
        known = isinstance(self.result, Effect) and len(self.draws) < MIN_DRAWS
        return [*self.findings, _KNOWN_ELASTICITIES] if known and not self.has_all_errors else self.findings

    @property
    def has_all_errors(self) -> bool:
        return self.outcome.errors.is_complete and self.baseline.errors.is_complete

    @property
    def gap(self) -> Array:
        return self.outcome.values() - self.baseline.values()

    def estimate(self, model: OutcomeModel) -> None:
        found = model.pooled_effect(self.gap, self.outcome.errors, self.baseline.errors)
        self.result, self.fewest_firms = found.effect, found.counts["fewest_firms"]
        self.findings += [f for own in (self.outcome, self.baseline) for f in inherited(found.industry_weights, own)]
        self.findings += found.doubts

    def give_up(self, reason: NoEstimate) -> None:
        self.result, self.findings = reason, [] if isinstance(reason, Explained) else [no_estimate(reason)]


def pairs(design: Layout, outcomes: Sequence[EventOutcome], labels: Sequence[str]) -> list[Difference]:
    """Each of `labels` against the first that has the outcome, on the rows that both have."""
    differences = []
    for name in dict.fromkeys(outcome.name for outcome in outcomes):
        known = {o.estimator: o for o in outcomes if o.name == name and o.known.any()}
        compared = [known[label] for label in labels if label in known]
        for other in compared[1:]:
            differences.append(Difference(other, compared[0], design.sample(other.known & compared[0].known).kept))
    return differences


def bootstrap_differences(
    model_of: Callable[[Mask, Array], OutcomeModel],
    estimated: Sequence[Difference],
    source: Reestimator,
    n_draws: int,
    seed: int,
    progress: Callable[[str], None],
) -> None:
    rng = np.random.default_rng(seed)
    for number in range(n_draws):
        if number % 10 == 0:
            progress(f"re-estimating, draw {number + 1} of {n_draws}")
        _add_draw(model_of, estimated, source.draw(rng))
    for difference in estimated:
        for label in (str(difference.outcome.estimator), str(difference.baseline.estimator)):
            if source.n_failed[label] > FAILED_DRAWS * source.n_refits[label]:
                message = (
                    f"`{label}` had no solution near its estimate in {source.n_failed[label]} of "
                    f"{source.n_refits[label]} re-estimations. They are left out, so the interval is too narrow."
                )
                difference.findings.append(Finding("bootstrap_failures", "doubtful", (), message))


def _add_draw(
    model_of: Callable[[Mask, Array], OutcomeModel], differences: Sequence[Difference], drawn: Redrawn
) -> None:
    gaps = [
        drawn.outcomes[d.outcome.name, d.outcome.estimator] - drawn.outcomes[d.baseline.name, d.baseline.estimator]
        for d in differences
    ]
    for rows, positions in by_sample([d.rows & np.isfinite(gap) for d, gap in zip(differences, gaps, strict=True)]):
        with suppress(NoEstimate):
            model = model_of(rows, drawn.counts)
            for i in positions:
                differences[i].draws.append([model.pooled_estimate(gap) for gap in (gaps[i], differences[i].gap)])


def difference_record(design: Layout, difference: Difference) -> Record:
    effect, record, n_obs = difference.result, difference.keys, int(difference.rows.sum())
    if isinstance(effect, Explained):
        note = "they differ only by what the fixed effects remove, as log markups from Cobb-Douglas elasticities do"
        counts = {"n_obs": n_obs, "fewest_firms": int(design.count_firms(difference.rows, 0, 1)[0])}
        zeros = dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high"), 0.0)
        return record | zeros | counts | {"draws": 0, "note": note, "interval": "wald"} | judged(design.findings)
    if not isinstance(effect, Effect):
        return record | {"status": effect and effect.status, "message": str(effect), "verdict": "unusable"}
    error, margins = effect.std_error, effect.margins
    note = "covers the estimation of the elasticities and the event's clustering"
    if len(difference.draws) >= MIN_DRAWS:
        # Resampling firms misses what the firms of a cluster share, and the clustered error misses the estimation of
        # the elasticities. So the draws' spread is widened by what clustering adds to it at fixed elasticities.
        redrawn, fixed = np.std(difference.draws, axis=0, ddof=1)
        known = replace(effect, std_error=math.sqrt(error**2 - effect.added_variance), added_variance=0.0)

        def widened(clustered: float, scale: float) -> float:
            return math.sqrt((scale * redrawn) ** 2 + max(clustered**2 - (scale * fixed) ** 2, 0))

        critical = t_critical(len(difference.draws) - 1)
        error, margins = (
            widened(known.std_error, 1),
            (widened(known.margins[0], critical), widened(known.margins[1], critical)),
        )
    elif not difference.has_all_errors:
        note = "takes the elasticities as known, so the interval is too narrow: set `difference_bootstrap`"
    low, high = effect.around(*margins)
    return record | {
        "estimate": effect.estimate,
        "std_error": error,
        "ci_low": low,
        "ci_high": high,
        "n_obs": n_obs,
        "fewest_firms": difference.fewest_firms,
        "draws": len(difference.draws),
        "note": f"{note}; interval from the wild cluster bootstrap" if effect.wild else note,
        "interval": max(difference.outcome.errors.kind, difference.baseline.errors.kind, key=KINDS.index),
        **judged(design.findings + difference.all_findings),
    }
