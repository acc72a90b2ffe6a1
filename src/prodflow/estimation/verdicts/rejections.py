"""How much a rejected assumption matters. In a large sample every model is rejected, so the p-value cannot say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.checks.within_bounds import greatest_errors, how_far_off
from prodflow.estimation.thresholds import MATERIAL_SHIFT, RUINOUS_SHIFT, SLIGHT_REACH
from prodflow.numerics.inference import NORMAL_CRITICAL, std_errors


@dataclass(frozen=True)
class Relaxation:
    """How far the mean elasticities move in a fit that does without the assumption."""

    how: str
    """Completes "The elasticities move when ..."."""
    inputs: Sequence[str]
    changes: Array
    errors: Array
    strong: bool
    """Whether that fit is identified well enough for `errors` to be believed."""

    @classmethod
    def between(cls, fit: Fit, relaxed: Fit, how: str) -> "Relaxation":
        """For two fits with analytic errors, on the same panel."""
        before, after = (np.array(list(f.mean_elasticities().values())) for f in (fit, relaxed))
        influence = relaxed.mean_influence() - fit.mean_influence()
        strong = not relaxed.open_inputs() and not relaxed.search.rivals and bool(np.isfinite(influence).all())
        return cls(how, list(fit.elasticities), after - before, std_errors(influence), strong)

    def ends(self) -> tuple[Array, Array]:
        """The least and the greatest size of each change that its 95% interval allows."""
        margin = NORMAL_CRITICAL * np.where(np.isfinite(self.errors), self.errors, np.inf)
        return np.abs(self.changes) - margin, np.abs(self.changes) + margin

    def confirm(self, fit: Fit, assumption: str) -> None:
        """Record how closely the fit without the `assumption` pins down the elasticities."""
        if self.strong:
            fit.identification.confirmed[assumption] = float(NORMAL_CRITICAL * self.errors.max())

    def describe(self) -> str:
        j = int(np.argmax(np.abs(self.changes)))
        change, margin = self.changes[j], NORMAL_CRITICAL * self.errors[j]
        return (
            f"When {self.how}, the elasticity that moves most is that of {self.inputs[j]}, by {change:+.2f} "
            f"(95% interval {change - margin:+.2f} to {change + margin:+.2f})."
        )


def if_it_works(cure: str, fit: Fit, shift: Relaxation | None) -> str:
    """The `cure` that gives the fit behind `shift`, if that fit is well identified and lies within the bounds."""
    if shift is None or not shift.strong:
        return ""
    means = fit.mean_elasticities()
    moved = {name: means[name] + change for name, change in zip(shift.inputs, shift.changes, strict=True)}
    return cure if technology_set(fit.sample.panel).contains(moved) else ""


def _reach(fit: Fit, test: StatisticalTest) -> float:
    """The furthest that a violation of the size seen can move an elasticity, if the estimate's own moments share it.

    By the Cauchy-Schwarz inequality, moments that are off by a chi-squared statistic J move no estimate by more than
    the root of J times its standard error. That product does not grow with the sample.
    """
    assert test.value is not None
    errors = [fit.errors.elasticities.get(name, np.nan) for name in fit.elasticities]
    return float(np.max(errors) * (abs(test.value) if test.df is None else np.sqrt(max(test.value, 0.0))))


def flag_rejection(
    fit: Fit,
    test: StatisticalTest,
    code: str,
    evidence: str,
    cure: str = "",
    shift: Relaxation | None = None,
    own_moments: bool = True,
    inputs: Sequence[str] = (),
) -> None:
    """If `test` rejects, add a finding that is graded by its effect. `evidence` is a sentence without its full stop.

    Where the test does not examine the `own_moments` of the estimate, only a `shift` can show that it is harmless.
    So can bounds that are narrow enough. The finding concerns the `inputs`, or else all.
    """
    if not test.rejects:
        return
    message = f"{evidence} ({test.p})."
    bound = _reach(fit, test) if own_moments else np.inf
    harmless, ruined = bound < SLIGHT_REACH, []
    if shift is not None:
        fit.diagnostics += [
            Diagnostic(f"{test.name}_shift:{name}", float(change), message=f"Standard error {error:.3g}.")
            for name, change, error in zip(shift.inputs, shift.changes, shift.errors, strict=True)
        ]
    if shift is not None and shift.strong:
        least, most = shift.ends()
        harmless = bool(most.max() < MATERIAL_SHIFT or (harmless and least.max() < SLIGHT_REACH))
        ruined = [name for name, size in zip(shift.inputs, least, strict=True) if size > RUINOUS_SHIFT]
        message += f" {shift.describe()}"
    elif harmless:
        message += f" A violation of this size moves no elasticity by more than {bound:.3f}."
    concerned = inputs or list(fit.elasticities)
    if not harmless and max((errors := greatest_errors(fit, concerned)).values(), default=np.inf) < MATERIAL_SHIFT:
        harmless, message = True, f"{message} {how_far_off(errors)}"
    if harmless:
        fit.flag(code, "note", message)
        return
    if ruined := [name for name in ruined if name in concerned]:
        fit.flag(code, "unusable", message, cure, ruined)
    if others := [name for name in concerned if name not in ruined]:
        fit.flag(code, "doubtful", message, cure, others)
