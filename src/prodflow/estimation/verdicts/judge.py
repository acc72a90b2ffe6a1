"""The findings that any method's fit can have, whatever produced it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.checks.degenerate import check_productivity, check_range, check_scale
from prodflow.estimation.checks.markups import check_markups
from prodflow.estimation.checks.paid_inputs import check_paid_inputs
from prodflow.estimation.checks.within_bounds import check_bounds, greatest_errors, how_far_off
from prodflow.estimation.findings import CAUSES, SCALE
from prodflow.estimation.thresholds import (
    FAILED_DRAWS,
    FEW_FIRMS,
    LARGE_ERROR,
    MATERIAL_SHIFT,
    WIDE_ERROR,
)
from prodflow.estimation.uncertainty.alternatives import SPANNED
from prodflow.estimation.verdicts.assumptions import check_assumptions
from prodflow.estimation.verdicts.cures import USE_BOUNDS, sentences
from prodflow.numerics.inference import normal_p_value


def judge(fit: Fit) -> None:
    """Complete `fit.findings`."""
    _check_precision(fit)
    _span_rivals(fit)
    _add_returns_to_scale(fit)
    own = list(fit.findings)
    # The verdict on a set of technologies is about the set, and not about the point at its centre.
    if fit.errors.vertices is None:
        check_range(fit)
        check_paid_inputs(fit)
        check_scale(fit)
        check_productivity(fit)
    # What a method has said itself, with its own cure, is not said a second time.
    said = {
        (f.code, severity) for f in own if not f.inputs for severity in (f.severity, "doubtful") if f.severity != "note"
    }
    fit.findings[len(own) :] = [f for f in fit.findings[len(own) :] if (f.code, f.severity) not in said]
    if fit.errors.vertices is None:
        check_bounds(fit)
    check_assumptions(fit)
    check_markups(fit)
    if fit.errors.vertices is None:
        _add_consequences(fit)


def _add_consequences(fit: Fit) -> None:
    """Doubts about elasticities say how far off these can be, and what to do. Only a rejection says it again."""

    def is_lesser(position: int) -> bool:
        return CAUSES[fit.findings[position].code].kind != "assumption"

    measured: set[str] = set()
    for position in sorted(range(len(fit.findings)), key=is_lesser):
        finding = fit.findings[position]
        errors = greatest_errors(fit, finding.inputs or fit.elasticities) if finding.severity != "note" else {}
        if errors and finding.code != "warning":
            reach = "" if is_lesser(position) and measured >= errors.keys() else how_far_off(errors)
            message, cure = sentences(finding.message, reach), finding.cure or USE_BOUNDS
            fit.findings[position] = replace(finding, message=message, cure=cure)
            measured |= errors.keys()


def check_specification(fit: Fit, columns: Iterable[str]) -> None:
    """Slips that are easy to make in a config. `columns` are those that the options name."""
    panel = fit.sample.panel
    for name in dict.fromkeys(columns):
        if name in panel and panel.looks_like_codes(name):
            message = f"`{name}` seems to hold codes, but is used as a number and gets a single slope."
            fit.flag("specification", "doubtful", message, f"Write `dummies({name})` for an effect of each code.")
    if not panel.spec.labor and not panel.spec.labor_in_materials:
        fit.flag(
            "specification",
            "doubtful",
            "Labour is not among the inputs, so the others take the credit for it.",
            "Name `labor` under `columns`, or set `labor_in_materials: true` if the variable input includes it.",
        )


def _check_precision(fit: Fit) -> None:
    if fit.sample.n_firms < FEW_FIRMS:
        message = (
            f"Only {fit.sample.n_firms} firms are used, and clustered errors are too small with under {FEW_FIRMS}."
        )
        fit.flag("few_firms", "doubtful", message, "Pool this industry with a similar one.")
    vague = [name for name, error in fit.errors.elasticities.items() if error >= WIDE_ERROR]
    rough = [name for name, error in fit.errors.elasticities.items() if error >= LARGE_ERROR]
    # Elasticities that are found together share the fate of the worst among them.
    together = (fit.search.inputs if set(vague) <= set(fit.search.inputs) else tuple(fit.elasticities)) if vague else ()
    figures = ", ".join(f"{name} ({fit.errors.elasticities[name]:.2f})" for name in rough)
    cure = "Pool this industry with a similar one."
    if vague:
        fit.flag(
            "imprecise",
            "unusable",
            f"The standard error is too large to rule out any elasticity: {figures}.",
            cure,
            vague,
        )
    if others := [name for name in dict.fromkeys((*rough, *together)) if name not in vague]:
        fit.flag("imprecise", "doubtful", f"The fit has large standard errors: {figures}.", cure, others)


def _span_rivals(fit: Fit) -> None:
    """Standard errors describe one solution alone, and can be small while the data cannot rule out another."""
    if not fit.search.rivals:
        return
    means, critical = fit.mean_elasticities(), fit.sample.critical_value
    margins = {name: critical * np.nan_to_num(fit.errors.elasticities.get(name, 0.0)) for name in means}
    apart = [
        n for n in means if any(abs(r.elasticities[n] - means[n]) > max(margins[n], 1e-6) for r in fit.search.rivals)
    ]
    if not apart:
        return
    if not fit.errors.intervals:
        fit.errors.interval_kind = SPANNED
        for name, mean in means.items():
            ends = [mean - margins[name], mean + margins[name]]
            for rival in fit.search.rivals:
                error = rival.std_errors.get(name, np.nan)
                margin = critical * error if error < WIDE_ERROR else margins[name]
                ends += [rival.elasticities[name] - margin, rival.elasticities[name] + margin]
            fit.errors.intervals[name] = min(ends), max(ends)
    far = [n for n in apart if any(abs(r.elasticities[n] - means[n]) > MATERIAL_SHIFT for r in fit.search.rivals)]
    furthest = max(
        fit.search.rivals, key=lambda rival: max(abs(rival.elasticities[name] - means[name]) for name in apart)
    )
    figures = ", ".join(f"{name} {value:.2f}" for name, value in furthest.elasticities.items())
    fit.flag(
        "rival_solutions",
        "doubtful" if far else "note",
        f"The data cannot tell the chosen solution from another ({figures}). The intervals span both, "
        "and the standard errors do not.",
        "Compare them in the solutions table.",
        far or apart,
    )


def _add_returns_to_scale(fit: Fit) -> None:
    scale, error = sum(fit.mean_elasticities().values()), fit.error_of_sum(list(fit.elasticities))
    if np.isnan(scale):
        return
    fit.coefficients.setdefault(SCALE, scale)
    if fit.identification.scale_is_imposed:
        fit.errors.coefficients.pop(SCALE, None)
        base = next((name for name in fit.sample.panel.spec.capital if name not in fit.errors.intervals), None)
        if fit.errors.intervals and base:
            lows, highs = np.sum(list(fit.errors.intervals.values()), axis=0).tolist()
            fit.errors.intervals[base] = scale - highs, scale - lows
        fit.diagnostics.append(StatisticalTest.not_applicable("constant_returns", "returns to scale are imposed"))
        return
    if error > 0:
        z = (scale - 1) / error
        fit.errors.coefficients[SCALE] = error
        fit.diagnostics.append(
            StatisticalTest.of("constant_returns", "returns to scale are one", z, None, normal_p_value(z))
        )


def report_failed_draws(fit: Fit, succeeded: int, attempted: int) -> None:
    failed = attempted - succeeded
    fit.diagnostics += [
        Diagnostic("bootstrap_draws", attempted),
        Diagnostic("bootstrap_failed", failed, message="draws with no solution near the estimate"),
        Diagnostic("bootstrap_failed_share", failed / attempted),
    ]
    if succeeded < 2:
        message = f"Only {succeeded} of {attempted} bootstrap draws gave an estimate, so any errors shown are analytic."
        fit.flag("bootstrap_failures", "doubtful", message, "The estimate is fragile: compare it with other methods.")
    elif failed > FAILED_DRAWS * attempted:
        fit.flag(
            "bootstrap_failures",
            "doubtful",
            f"{failed} of {attempted} bootstrap draws have no solution near the estimate, a sign of weak "
            "identification. The standard errors leave them out and so understate the uncertainty.",
            "If the method has the option `s_set`, prefer its intervals, which allow for that.",
            fit.search.inputs,
        )
