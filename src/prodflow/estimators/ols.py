"""Pooled least squares: the benchmark that ignores how inputs respond to productivity."""

import numpy as np
from pydantic import Field

from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Fit, Method, Options
from prodflow.estimators.sample import Sample
from prodflow.estimators.technology import Form, Technology
from prodflow.numerics.inference import std_errors
from prodflow.numerics.linear import independent_columns, regress


class RegressionOptions(Options):
    technology: Form = Field("cobb_douglas", description="The functional form.")
    controls: tuple[str, ...] = Field((), description="Further regressors. Text columns become dummies.")
    year_effects: bool = Field(False, description="Add a dummy for each year.")


def fit(panel: Panel, options: RegressionOptions, context: Context) -> Fit:
    technology = Technology(panel, options.technology)
    controls, control_names = panel.controls(options.controls, options.year_effects)
    sample = Sample(panel)
    sample.require_columns("output", *technology.inputs)
    rows = sample.require("no usable control", controls)
    shifters = np.column_stack([np.ones(len(panel)), controls])[rows]
    kept = independent_columns(shifters)
    names = [name for name, keep in zip(["constant", *control_names], kept, strict=True) if keep] + technology.names
    sample.require_size(len(names))

    regression = regress(panel["output"][rows], np.hstack([shifters[:, kept], technology.terms[rows]]), names)
    influence = regression.influence(sample.firm, panel.n_firms)
    slopes = slice(kept.sum(), None)
    coefficients = regression.coefficients[slopes]
    return Fit(
        sample=sample,
        elasticities=technology.elasticities(coefficients),
        productivity=panel["output"] - technology.terms @ coefficients,
        std_errors=technology.std_errors(coefficients, influence[:, slopes]),
        coefficients=dict(zip(names, regression.coefficients.tolist(), strict=True)),
        coefficient_errors=dict(zip(names, std_errors(influence).tolist(), strict=True)),
    )


METHOD = Method(
    title="Ordinary least squares",
    assumptions="Inputs are unrelated to productivity. Firms that know their productivity buy more inputs when it is "
    "high, which inflates the elasticities of flexible inputs; read this as a benchmark.",
    options=RegressionOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    needs_labor=False,
    cost=0.02,
)
