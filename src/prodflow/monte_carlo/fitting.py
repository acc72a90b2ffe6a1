"""From a method and a simulated panel to the draws of a study."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from prodflow.data.panel import Panel, PanelSpec
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context, Fit
from prodflow.estimation.findings import MARKUP, verdict_on
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimation.records import markup_records
from prodflow.estimation.result import Estimate
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method, parse_options, run_estimator
from prodflow.monte_carlo.study import Draw


def fit_one(panel: Panel, method: str, **options: Any) -> Fit:
    """As the workflow does, by default with no bootstrap. Raises `NoEstimate`."""
    return fit_method(panel, get_method(method), parse_options(method, {"bootstrap": 0} | options), Context())


def fit_industries(panel: pl.DataFrame, spec: PanelSpec, method: str, **options: Any) -> list[Estimate]:
    """The whole result of each, by default with no bootstrap."""
    parsed = parse_options(method, {"bootstrap": 0} | options)
    return [run_estimator(Panel.from_frame(rows, spec), method, parsed) for rows in panel.partition_by("industry")]


def fit_draws(
    panel: Panel,
    truth: dict[str, float],
    method: str,
    label: str | None = None,
    parameters: Sequence[str] | None = None,
    **options: Any,
) -> list[Draw]:
    """The draws of `fit_one`. `parameters` are inputs, the default, or coefficients.

    An entry such as `markup:labor` in `truth` adds that mean log markup.
    """
    label, parameters = label or method, parameters or panel.spec.inputs
    markups = [name for name in truth if name.startswith(MARKUP)]
    try:
        fit = fit_one(panel, method, **options)
    except NoEstimate as reason:
        message = f"{reason.status}: {reason}"
        return [
            Draw(label, name, math.nan, truth.get(name, math.nan), message=message) for name in (*parameters, *markups)
        ]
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
    for row in markup_records(panel, fit, fitted_markups(panel, fit))[0] if markups else ():
        if (name := MARKUP + row["input"]) in markups:
            draws.append(replace(Draw.of_row(label, name, row, truth[name], "mean_log"), message=warnings))
    return draws
