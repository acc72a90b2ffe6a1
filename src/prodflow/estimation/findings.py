"""What is wrong with a fit, or worth knowing about it, and the verdict that follows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from prodflow.errors import NoEstimate

Severity = Literal["note", "doubtful", "unusable"]
Verdict = Literal["passed", "doubtful", "unusable"]
VERDICTS: tuple[Verdict, ...] = ("passed", "doubtful", "unusable")
"""From best to worst."""
MARKUP = "markup:"
"""Among a finding's `inputs`, `markup:labor` means that markup alone, and not the elasticity."""
MOTION, LONG_RUN = "motion:", "long_run:"
"""They begin the terms of a variable's effects on productivity, which a finding's `inputs` may name as well."""
SCALE = "returns_to_scale"
"""The term of the sum of the mean elasticities, among the coefficients."""


@dataclass(frozen=True)
class Finding:
    code: str
    """Usually a key of `CAUSES`. Programs tell findings apart by this, never by their words."""
    severity: Severity
    """A `note` leaves the verdict as it is."""
    inputs: tuple[str, ...]
    """Those whose elasticities it concerns. Empty means all."""
    message: str
    cure: str = ""
    """What to try, among the settings and methods that the data allow."""

    @property
    def text(self) -> str:
        return f"{self.message} {self.cure}".strip()

    def concerns(self, inputs: Iterable[str]) -> bool:
        return not self.inputs or not set(self.inputs).isdisjoint(inputs)


def no_estimate(reason: NoEstimate) -> Finding:
    return Finding(reason.status, "unusable", (), f"There is no estimate: {reason}.")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="passed")


def verdict_on(findings: Iterable[Finding], inputs: Iterable[str]) -> Verdict:
    """For a number that rests on these inputs' elasticities."""
    names = set(inputs)
    found = {f.severity for f in findings if not f.inputs or not names.isdisjoint(f.inputs)}
    return "unusable" if "unusable" in found else "doubtful" if "doubtful" in found else "passed"


@dataclass(frozen=True)
class Cause:
    kind: Literal["assumption", "identification", "degenerate", "precision", "markup", "untested", "other"]
    """An `assumption` is one that the data reject."""
    title: str
    """A sentence without its full stop, under which a report gathers the findings with this code."""


_LISTED = {
    "endogenous_inputs": Cause("assumption", "Inputs respond to productivity"),
    "invalid_proxy": Cause("assumption", "The proxy does not reveal productivity"),
    "not_markov": Cause("assumption", "Productivity or the timing of inputs does not follow the assumed process"),
    "overidentification": Cause("assumption", "The instruments disagree with each other"),
    "level_moments": Cause("assumption", "Firms' growth is related to their permanent productivity"),
    "shares_contradict_timing": Cause("assumption", "Shares of revenue or cost are not the inputs' elasticities"),
    "functional_form": Cause("assumption", "The technology does not have the assumed form"),
    "restriction_rejected": Cause("assumption", "Returns to scale are not those imposed"),
    "dependent_shocks": Cause("assumption", "The shocks to input demands are not independent"),
    "outside_bounds": Cause("assumption", "The estimate lies outside the bounds from basic economics"),
    "conflicting_assumptions": Cause("assumption", "No technology meets all that is assumed"),
    "contradicted": Cause("assumption", "Another estimate that is as well supported contradicts it"),
    "wide_bounds": Cause("precision", "The bounds are wide"),
    "weak_instruments": Cause("identification", "The instruments are weak"),
    "imprecise": Cause("identification", "The estimate is too imprecise to say much"),
    "rival_solutions": Cause("identification", "The data allow more than one solution"),
    "no_root": Cause("identification", "The moment equations have no solution with elasticities between zero and one"),
    "not_identified": Cause("identification", "The data do not identify the elasticity"),
    "inadmissible": Cause("degenerate", "An elasticity lies outside the range from zero to one"),
    "zero_elasticity": Cause("degenerate", "An input that firms pay for seems not to matter"),
    "implausible_scale": Cause("degenerate", "Returns to scale are far from one"),
    "negative_elasticities": Cause("degenerate", "Many firm-years have a negative elasticity"),
    "constant_productivity": Cause("degenerate", "Productivity hardly varies"),
    "unit_root": Cause("degenerate", "Productivity behaves like a random walk"),
    "productivity_is_size": Cause("degenerate", "What passes for productivity is firm size"),
    "inputs_fall": Cause("degenerate", "The data do not show inputs to rise with productivity"),
    "many_instruments": Cause("precision", "There are too many instruments for the number of firms"),
    "few_firms": Cause("precision", "There are too few firms"),
    "bootstrap_failures": Cause("precision", "Many bootstrap draws have no solution"),
    "errors_disagree": Cause("precision", "The standard errors rest on an approximation that does not fit"),
    "no_standard_error": Cause("precision", "The sampling error of some coefficients is unknown"),
    "not_converged": Cause("precision", "The computation has not settled"),
    "outliers": Cause("precision", "A few extreme rows drive the estimate"),
    "long_run_unbounded": Cause("precision", "Productivity is too persistent to tell a long-run effect"),
    "missing_controls": Cause("other", "Many rows lack a variable that is meant to shift productivity"),
    "pre_trend": Cause("assumption", "Treated and untreated firms were already drifting apart"),
    "shock_moves": Cause(
        "assumption", "The output shock, which firms should not foresee, moves with a treatment or trait"
    ),
    "few_clusters": Cause("precision", "There are too few clusters, or too few treated ones"),
    "fine_clusters": Cause("precision", "Errors are clustered below the level at which the event struck"),
    "known_elasticities": Cause("precision", "The interval takes the elasticities as known"),
    "doubtful_estimates": Cause("other", "The effect rests on production functions that are in doubt"),
    "event_outside_motion": Cause("other", "The estimator's law of motion leaves the event out"),
    "unclear_treatment": Cause("other", "Some firms may be in the wrong group"),
    "missing_outcomes": Cause("other", "Many rows lack the outcome"),
    "revenue_data": Cause("markup", "Without firms' own prices, the level of markups is not identified"),
    "assumed_markup": Cause("markup", "The method assumes the level of markups"),
    "hidden_markdown": Cause("markup", "A markup from labour includes any markdown on wages"),
    "markups_disagree": Cause("markup", "Labour and materials rank firms' markups in opposite order"),
    "implausible_markup": Cause("markup", "A markup is implausibly far from one"),
    "untested": Cause("untested", "An assumption could not be tested on these data, and is not declared"),
    "specification": Cause("other", "The specification differs from the one asked for, or from the usual one"),
    "warning": Cause("other", "The method gave a warning of its own"),
    "skipped": Cause("other", "The data lack what the method needs"),
    "failed": Cause("other", "The method broke down"),
}


class _Causes(dict[str, Cause]):
    def __missing__(self, code: str) -> Cause:
        """A user's method may bring codes of its own."""
        return Cause("other", code.replace("_", " ").capitalize())


CAUSES = _Causes(_LISTED)
