"""What to say about any GMM fit: whether its instruments agree, and whether they are strong and few enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.thresholds import MANY_INSTRUMENTS, WEAK_F
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.numerics import gmm


@dataclass(frozen=True)
class Strength:
    """The conditional first-stage F of one variable."""

    name: str
    statistic: float
    inputs: Sequence[str]
    """Those whose elasticities rest on it."""
    cure: str
    when: str = ""
    """The years in which it is weak, if there is an F for each."""

    @property
    def weak(self) -> bool:
        return self.statistic < WEAK_F


def overidentification(jacobian: Array, scores: Array, name: str = "overidentification") -> StatisticalTest:
    if scores.shape[1] <= jacobian.shape[1]:
        return StatisticalTest.not_applicable(name, "there are as many instruments as parameters")
    if scores.any(axis=1).sum() <= scores.shape[1]:
        return StatisticalTest.not_applicable(name, "the instruments outnumber the firms")
    return StatisticalTest.of(
        name, "the instruments agree, by Hansen's J", *gmm.overidentification_test(jacobian, scores)
    )


def assess_gmm(
    fit: Fit,
    test: StatisticalTest | None,
    strengths: Sequence[Strength],
    cure: str = "",
    n_instruments: int = 0,
    fewer: str = "Use fewer instruments, or pool this industry with a similar one.",
    former_name: str | None = None,
) -> None:
    """Add the overidentification `test` and the instruments' strength to a fit that has its standard errors.

    `cure` is for a rejection, and `fewer` for too many instruments. The test is listed a second time under a
    `former_name`, by which the first release called it for this method.
    """
    if test is not None:
        fit.diagnostics += [test, replace(test, name=former_name)] if former_name else [test]
        flag_rejection(fit, test, "overidentification", "Hansen's test rejects the instruments", cure)
    message = f"Conditional first-stage F, clustered by firm. Under {WEAK_F:g} is weak."
    fit.diagnostics += [Diagnostic(f"instrument_f:{s.name}", s.statistic, message=message) for s in strengths]
    for advice in dict.fromkeys(s.cure for s in strengths if s.weak):
        weak = [s for s in strengths if s.weak and s.cure == advice]
        figures = ", ".join(f"{s.name} (F = {s.statistic:.1f}{f', weak in {s.when}' * bool(s.when)})" for s in weak)
        fit.flag(
            "weak_instruments",
            "doubtful",
            f"The instruments are weak for {figures}, so the estimate may be biased and its standard error too small.",
            advice,
            [name for name in fit.elasticities if any(name in s.inputs for s in weak)],
        )
    if n_instruments > MANY_INSTRUMENTS * fit.sample.n_firms:
        message = (
            f"There are {n_instruments} instruments for {fit.sample.n_firms} firms, which pulls the estimates toward "
            "least squares and leaves Hansen's test with little power."
        )
        fit.flag("many_instruments", "doubtful", message, fewer)
