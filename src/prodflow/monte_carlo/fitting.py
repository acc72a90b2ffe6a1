"""From a method and a simulated panel to the draws of a study."""

import math
from collections.abc import Sequence
from typing import Any

from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context
from prodflow.estimation.findings import MARKUP, verdict_on
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimation.records import markup_records
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method, parse_options
from prodflow.monte_carlo.study import Draw


def fit_draws(
    panel: Panel,
    truth: dict[str, float],
    method: str,
    label: str | None = None,
    parameters: Sequence[str] | None = None,
    **options: Any,
) -> list[Draw]:
    """Fit as the workflow does, by default with no bootstrap. `parameters` are inputs, the default, or coefficients.

    An entry such as `markup:labor` in `truth` adds that mean log markup.
    """
    label, parameters = label or method, parameters or panel.spec.inputs
    try:
        fit = fit_method(panel, get_method(method), parse_options(method, {"bootstrap": 0} | options), Context())
    except NoEstimate as reason:
        message = f"{reason.status}: {reason}"
        return [Draw(label, name, math.nan, truth.get(name, math.nan), message=message) for name in parameters]
    estimates, errors = fit.coefficients | fit.mean_elasticities(), fit.errors.coefficients | fit.errors.elasticities
    critical = fit.sample.critical_value
    # In a study the assumptions are known, so one that could not be tested is no warning.
    warnings = " ".join(f.text for f in fit.findings if f.severity != "note" and f.code != "untested")
    draws = []
    for name in parameters:
        estimate, error = estimates.get(name, math.nan), errors.get(name, math.nan)
        low, high = fit.errors.intervals.get(name, (estimate - critical * error, estimate + critical * error))
        resting = [name] if name in fit.elasticities else list(fit.elasticities)
        judged = warnings, verdict_on(fit.findings, resting), set(resting).isdisjoint(fit.open_inputs())
        draws.append(Draw(label, name, estimate, truth.get(name, math.nan), error, low, high, *judged))
    for row in (
        markup_records(panel, fit, fitted_markups(panel, fit))[0] if any(MARKUP in name for name in truth) else ()
    ):
        if (name := MARKUP + row["input"]) in truth:
            numbers = row["mean_log"], truth[name], row["std_error"], row["ci_low"], row["ci_high"]
            draws.append(Draw(label, name, *numbers, warnings, row["verdict"]))
    return draws
