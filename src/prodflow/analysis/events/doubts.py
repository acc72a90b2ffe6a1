"""The findings that an effect and a difference of effects share."""

from collections.abc import Sequence

import polars as pl

from prodflow.analysis.events.outcomes import EventOutcome
from prodflow.analysis.pooling import pooled
from prodflow.arrays import Array
from prodflow.estimation.findings import Finding, verdict_on
from prodflow.estimation.result import Record


def inherited(industry_weights: Array, outcome: EventOutcome) -> list[Finding]:
    """From the production functions behind an outcome. Each industry counts by its weight in the pooled effect."""
    if outcome.verdicts is None:
        return []
    industries = pl.DataFrame({"verdict": outcome.verdicts, "weight": industry_weights}).filter(pl.col("weight") > 0)
    verdict, doubtful, unusable = industries.select(**pooled(pl.col("verdict"), pl.col("weight"))).row(0)
    if not (n_doubted := (industries["verdict"] != "passed").sum()):
        return []
    shares = [f"{share:.0%} {name}" for share, name in ((unusable, "unusable"), (doubtful, "doubtful")) if share]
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
