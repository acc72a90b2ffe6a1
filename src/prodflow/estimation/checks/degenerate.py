"""The signs of a fit that solves its equations and yet describes no technology."""

import numpy as np

from prodflow.estimation import thresholds
from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimation.findings import Severity
from prodflow.estimation.solutions import has_plausible_scale


def check_range(fit: Fit) -> None:
    for name, mean in fit.mean_elasticities().items():
        excess, values = max(-mean, mean - 1), fit.elasticities[name][np.isfinite(fit.elasticities[name])]
        if excess > thresholds.MARGIN:
            message = f"The mean elasticity of {name} is {mean:.2f}, which no technology has."
            fit.flag("inadmissible", "unusable", message, inputs=[name])
            together = fit.elasticities if name in fit.identification.stands_alone else fit.later_inputs
            others = [other for other in together if other != name]
            if others and excess > thresholds.MATERIAL_SHIFT:
                fit.flag(
                    "inadmissible",
                    "doubtful",
                    f"These are estimated jointly with {name}, which is out of range.",
                    inputs=others,
                )
        elif excess > 0:
            message = f"The mean elasticity of {name} is {mean:.3f}, which is practically {round(mean)}."
            fit.flag("inadmissible", "note", message, inputs=[name])
        if len(values) and values.max() - values.min() > 1e-9:
            fit.diagnostics.append(Diagnostic(f"negative_elasticity_share:{name}", float(np.mean(values < 0))))
            share = float(np.mean(values < -thresholds.MARGIN))
            if share > thresholds.NEGATIVE_SHARE and excess <= thresholds.MARGIN:
                message = f"The elasticity of {name} is below {-thresholds.MARGIN:g} in {share:.0%} of firm-years."
                # Markups rest on each row's elasticity of a flexible input; of capital's, only the mean is used.
                severity: Severity = "doubtful" if name in fit.sample.panel.spec.flexible else "note"
                fit.flag("negative_elasticities", severity, message, "Choose a less flexible technology.", [name])


def check_scale(fit: Fit) -> None:
    """Returns to scale far from one, the more so where productivity is nearly a random walk."""
    means = fit.mean_elasticities()
    scale, (lowest, highest) = sum(means.values()), thresholds.POSSIBLE_SCALE
    walks = fit.persistence is not None and abs(fit.persistence) > thresholds.UNIT_ROOT
    plausible = np.isnan(scale) or fit.identification.scale_is_imposed or has_plausible_scale(means)
    if walks and plausible:
        message = f"Persistence is {fit.persistence:.3f}, so the estimate rests on changes within firms alone."
        fit.flag("unit_root", "note", message)
    elif walks:
        message = (
            f"Persistence is {fit.persistence:.3f} and returns to scale are {scale:.2f}: productivity has absorbed "
            "lasting differences in firms' size."
        )
        fit.flag("unit_root", "unusable", message, inputs=fit.later_inputs)
    elif not plausible:
        message = f"The elasticities sum to {scale:.2f}, which is implausibly far from constant returns."
        fit.flag(
            "implausible_scale",
            "doubtful" if lowest <= scale <= highest else "unusable",
            message,
            inputs=fit.later_inputs,
        )


def check_productivity(fit: Fit) -> None:
    panel = fit.sample.panel
    stocks = panel.matrix(panel.spec.capital).mean(axis=1)
    rows = np.isfinite(fit.productivity + stocks + (0.0 if fit.shock is None else fit.shock))
    if rows.sum() < 2:
        return
    values = np.array([fit.productivity[rows], stocks[rows], *([] if fit.shock is None else [fit.shock[rows]])])
    values -= values.mean(axis=1, keepdims=True)
    moments = values @ values.T / values.shape[1]
    variance, of_capital, *of_shock = moments.diagonal().tolist()
    share = variance / max(variance + of_shock[0], 1e-300) if of_shock else 1.0
    correlation = moments[0, 1] / (variance * of_capital) ** 0.5 if min(variance, of_capital) > 1e-20 else 0.0
    own = share * (1 - correlation**2) / max(1 - share * correlation**2, 1e-300)
    if fit.shock is not None and own < thresholds.FAINT_PRODUCTIVITY:
        fit.flag(
            "constant_productivity",
            "unusable" if share < thresholds.CONSTANT_PRODUCTIVITY else "doubtful",
            f"Given capital, productivity has only {own:.1%} of the variance that the inputs leave unexplained, and "
            "the rest counts as noise. The estimate is then hardly more than least squares.",
        )
    elif abs(correlation) > thresholds.TRACKS_SIZE:
        # Productive firms do grow large. Size has passed for productivity only if the inputs have lost their due.
        scale = sum(fit.mean_elasticities().values())
        message = f"Productivity has a correlation of {correlation:.2f} with capital"
        if correlation > 0 and scale >= thresholds.ATTENUATED_SCALE:
            fit.flag("productivity_is_size", "note", f"{message}, though returns to scale are ordinary.")
        else:
            message += f", and returns to scale are {scale:.2f}, so it mostly measures size."
            fit.flag("productivity_is_size", "doubtful", message, inputs=fit.later_inputs)
