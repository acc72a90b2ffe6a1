"""The findings that any method's fit can have, whatever produced it."""

from collections.abc import Iterable

import numpy as np

from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.checks.degenerate import check_productivity, check_range, check_scale
from prodflow.estimation.checks.paid_inputs import check_paid_inputs
from prodflow.estimation.findings import MARKUP, SCALE, verdict_on
from prodflow.estimation.markups import fitted_markups
from prodflow.estimation.thresholds import (
    FAILED_DRAWS,
    FEW_FIRMS,
    LARGE_ERROR,
    LITTLE_POWER,
    MATERIAL_SHIFT,
    PLAUSIBLE_MARKUP,
    WIDE_ERROR,
)
from prodflow.numerics.inference import normal_p_value


def judge(fit: Fit, restrictable: bool = False) -> None:
    """Complete `fit.findings`, and make `fit.warnings` and `fit.unidentified` agree with them.

    `restrictable` says that the method could impose returns to scale.
    """
    for warning in fit.warnings:
        fit.flag("warning", "doubtful", warning)
    if fit.unidentified:
        fit.flag("not_identified", "doubtful", "The method marks this as not identified.", inputs=fit.unidentified)
    _check_precision(fit)
    _span_rivals(fit)
    _add_returns_to_scale(fit)
    own = list(fit.findings)
    # The verdict on a set of technologies is about the set, and not about the point at its centre.
    if fit.vertices is None:
        check_range(fit)
        check_paid_inputs(fit)
        check_scale(fit, restrictable)
        check_productivity(fit)
    # What a method has said itself, with its own cure, is not said a second time.
    said = {
        (f.code, severity) for f in own if not f.inputs for severity in (f.severity, "doubtful") if f.severity != "note"
    }
    fit.findings[len(own) :] = [f for f in fit.findings[len(own) :] if (f.code, f.severity) not in said]
    _check_markups(fit)
    fit.warnings = [finding.text for finding in fit.findings if finding.severity != "note"]
    fit.unidentified = fit.open_inputs()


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
    elif fit.sample.n_firms < LITTLE_POWER and fit.vertices is None:
        message = f"With {fit.sample.n_firms} firms, the tests of the assumptions detect only gross failures."
        fit.flag("untested", "note", message)
    vague = [name for name, error in fit.std_errors.items() if error >= WIDE_ERROR]
    rough = [name for name, error in fit.std_errors.items() if error >= LARGE_ERROR]
    # Elasticities that are found together share the fate of the worst among them.
    together = (fit.searched if set(vague) <= set(fit.searched) else tuple(fit.elasticities)) if vague else ()
    figures = ", ".join(f"{name} ({fit.std_errors[name]:.2f})" for name in rough)
    cure = "Try a simpler specification, or pool industries."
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
    means, critical = fit.mean_elasticities(), fit.sample.critical_value
    margins = {name: critical * np.nan_to_num(fit.std_errors.get(name, 0.0)) for name in means}
    apart = [n for n in means if any(abs(r.elasticities[n] - means[n]) > max(margins[n], 1e-6) for r in fit.rivals)]
    if not apart:
        return
    if not fit.intervals:
        fit.interval_kind = "spans solutions"
        for name, mean in means.items():
            ends = [mean - margins[name], mean + margins[name]]
            for rival in fit.rivals:
                error = rival.std_errors.get(name, np.nan)
                margin = critical * error if error < WIDE_ERROR else margins[name]
                ends += [rival.elasticities[name] - margin, rival.elasticities[name] + margin]
            fit.intervals[name] = min(ends), max(ends)
    far = [n for n in apart if any(abs(r.elasticities[n] - means[n]) > MATERIAL_SHIFT for r in fit.rivals)]
    furthest = max(fit.rivals, key=lambda rival: max(abs(rival.elasticities[name] - means[name]) for name in apart))
    figures = ", ".join(f"{name} {value:.2f}" for name, value in furthest.elasticities.items())
    fit.flag(
        "rival_solutions",
        "doubtful" if far else "note",
        f"The data cannot tell the chosen solution from another ({figures}). The intervals span both, "
        "and the standard errors do not.",
        "Compare them in the solutions table.",
        far or apart,
    )


def _check_markups(fit: Fit) -> None:
    panel = fit.sample.panel
    markups = fitted_markups(panel, fit)
    from_shares = [MARKUP + label for label in markups if label not in fit.markups]
    if from_shares and not panel.spec.firm_prices:
        message = (
            "Output is revenue over a common deflator, so markups can be compared but their level is not identified."
        )
        fit.flag("revenue_data", "note", message, "Name `output_price` if the file has firms' own prices.", from_shares)
    if assumed := [MARKUP + label for label, markup in markups.items() if set(markup.inputs) & set(fit.from_shares)]:
        message = (
            f"The elasticity of {', '.join(fit.from_shares)} is taken from its share, so the markup's level is assumed."
        )
        fit.flag("assumed_markup", "note", message, inputs=assumed)
    # No firm keeps paying an input twice what it adds, so a low markup casts doubt on the elasticity as well.
    for label, markup in markups.items():
        known = markup.level[np.isfinite(markup.level)]
        median = float(np.median(known)) if len(known) else 1.0
        if (
            not PLAUSIBLE_MARKUP[0] <= median <= PLAUSIBLE_MARKUP[1]
            and fit.vertices is None
            and verdict_on(fit.findings, markup.inputs) == "passed"
        ):
            message = f"The median markup from {label} is {median:.2f}: the elasticity is far from that input's share."
            cure = "Check that its cost and revenue are in the same units, or use another input's markup."
            fit.flag("implausible_markup", "doubtful", message, cure, [MARKUP + label, *markup.inputs * (median < 1)])


def _add_returns_to_scale(fit: Fit) -> None:
    scale, error = sum(fit.mean_elasticities().values()), fit.error_of_sum(list(fit.elasticities))
    if np.isnan(scale):
        return
    fit.coefficients.setdefault(SCALE, scale)
    if fit.scale_is_imposed:
        fit.coefficient_errors.pop(SCALE, None)
        first = next(iter(fit.elasticities))
        if fit.intervals and first not in fit.intervals:
            lows, highs = np.sum(list(fit.intervals.values()), axis=0).tolist()
            fit.intervals[first] = scale - highs, scale - lows
        fit.diagnostics.append(StatisticalTest.not_applicable("constant_returns", "returns to scale are imposed"))
        return
    if error > 0:
        z = (scale - 1) / error
        fit.coefficient_errors[SCALE] = error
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
            "Prefer a robust interval where the method offers one.",
            fit.searched,
        )
