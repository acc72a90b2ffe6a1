"""From a method and a simulated panel to the draws of a study."""

import math
from collections.abc import Sequence
from typing import Any

from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimators.base import Context
from prodflow.estimators.registry import get_method, parse_options
from prodflow.estimators.runner import fit_method
from prodflow.monte_carlo.study import Draw
from prodflow.numerics.inference import t_critical


def fit_draws(
    panel: Panel,
    truth: dict[str, float],
    method: str,
    label: str | None = None,
    parameters: Sequence[str] | None = None,
    **options: Any,
) -> list[Draw]:
    """Fit as the workflow does, by default with no bootstrap. `parameters` are inputs, the default, or coefficients."""
    label, parameters = label or method, parameters or panel.spec.inputs
    try:
        fit = fit_method(panel, get_method(method), parse_options(method, {"bootstrap": 0} | options), Context())
    except NoEstimate as reason:
        message = f"{reason.status}: {reason}"
        return [Draw(label, name, math.nan, truth.get(name, math.nan), message=message) for name in parameters]
    estimates, errors = fit.coefficients | fit.mean_elasticities(), fit.coefficient_errors | fit.std_errors
    critical = t_critical(fit.sample.n_firms - 1)
    draws = []
    for name in parameters:
        estimate, error = estimates.get(name, math.nan), errors.get(name, math.nan)
        low, high = fit.intervals.get(name, (estimate - critical * error, estimate + critical * error))
        draws.append(Draw(label, name, estimate, truth.get(name, math.nan), error, low, high, " ".join(fit.warnings)))
    return draws
