"""What to do about a doubt. A cure is named only where a trial on these data, or a simulation study, supports it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from prodflow.data.origin import joined
from prodflow.data.panel import Panel
from prodflow.errors import Failed, NoEstimate
from prodflow.estimation.base import Context, Fit
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.findings import CAUSES, Finding
from prodflow.estimation.thresholds import MATERIAL_SHIFT
from prodflow.estimation.verdicts.assumptions import prices_vary
from prodflow.numerics.inference import NORMAL_CRITICAL

USE_BOUNDS = "Report the range from `bounds`."
"""The cure of every doubt about an elasticity that has no better one."""
Remedy = Mapping[str, Any]
"""Options to change."""
FAULTS = ("assumption", "identification", "degenerate")
"""The kinds of findings that a remedy must remove."""


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def for_weak_instruments(panel: Panel, has_first_stage: bool = False) -> str:
    """Where lagged inputs are weak instruments."""
    if panel.spec.output_type != "gross" or not prices_vary(panel):
        return ""
    also = " and `first_stage_controls: [materials_price]`" if has_first_stage else ""
    return f"Try `extra_instruments: [lag(materials_price)]`{also}, if that price is exogenous."


def flexible_labor(fit: Fit, options: Any) -> list[Remedy]:
    """For a method that takes labour as set in advance. If it is not, it gets the credit for productivity."""
    labor = fit.sample.panel.spec.labor
    if not labor or options.labor != "predetermined":
        return []
    if all(finding.code != "not_markov" for finding in _faults(fit, FAULTS)):
        technologies, means = technology_set(fit.sample.panel), fit.mean_elasticities()
        centre = dict(zip(technologies.inputs, technologies.centre, strict=True))
        if not sum(means[name] - centre[name] for name in labor) > MATERIAL_SHIFT:
            return []
    return [{"labor": "flexible"}]


def stop_at_fault(fit: Fit, context: Context) -> None:
    """End a trial that has failed already. A method may call this between its checks, to spare the later ones."""
    if context.trial and (faults := _faults(fit, FAULTS)):
        raise Failed(faults[0].message)


def _faults(fit: Fit, kinds: tuple[str, ...]) -> list[Finding]:
    doubts = [finding for finding in fit.findings if finding.severity != "note" and finding.concerns(fit.elasticities)]
    return [finding for finding in doubts if CAUSES[finding.code].kind in kinds]


def try_remedies(fit: Fit, remedies: Iterable[Remedy], refit: Callable[[Remedy], Fit]) -> None:
    """Name the first remedy whose fit has no fault, as the cure of this fit's faults.

    Where this one merely has an assumption that could not be tested, the remedy must also make a clear difference.
    """
    faults, means = _faults(fit, FAULTS), fit.mean_elasticities()
    # Where no technology meets all that is assumed, no trial can.
    if any(finding.code == "conflicting_assumptions" for finding in faults):
        return
    cured = faults or _faults(fit, ("untested",))
    for remedy in remedies if cured else ():
        try:
            trial = refit(remedy)
        except NoEstimate:
            continue
        moved = trial.mean_elasticities()
        margins = {n: max(MATERIAL_SHIFT, NORMAL_CRITICAL * trial.errors.elasticities.get(n, 0.0)) for n in means}
        if _faults(trial, FAULTS) or not (faults or any(abs(moved[n] - means[n]) > margins[n] for n in means)):
            continue
        settings = joined([f"`{name}: {str(value).lower()}`" for name, value in remedy.items()])
        figures = joined([f"{name} {value:.2f}" for name, value in moved.items()])
        cure = f"Set {settings}. In a trial that gave {figures}, which no test rejected."
        fit.findings = [replace(f, cure=cure) if f in cured else f for f in fit.findings]
        return
