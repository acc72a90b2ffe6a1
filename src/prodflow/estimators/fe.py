"""The within estimator: least squares on deviations from each firm's own mean."""

import numpy as np

from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Fit, Method
from prodflow.estimators.ols import RegressionOptions
from prodflow.estimators.sample import Sample, expand
from prodflow.estimators.technology import Technology
from prodflow.numerics.inference import cluster_sum, std_errors
from prodflow.numerics.linear import REDUNDANT, independent_columns, regress


def fit(panel: Panel, options: RegressionOptions, context: Context) -> Fit:
    technology = Technology(panel, options.technology)
    controls, control_names = panel.controls(options.controls, options.year_effects)
    sample = Sample(panel)
    sample.require_columns("output", *technology.inputs)
    sample.require("no usable control", controls)
    years = np.bincount(sample.firm, minlength=panel.n_firms)
    rows = sample.keep("no other year of the firm", years[panel.firm] > 1)
    sample.require_size(len(technology.names))

    levels = np.column_stack([panel["output"], technology.terms, controls])[rows]
    firm_means = cluster_sum(levels, sample.firm, panel.n_firms)[sample.firm] / years[sample.firm, None]
    within = levels - firm_means
    # What rounding leaves of a variable that is constant within firms must not pass for variation.
    within[:, np.linalg.norm(within, axis=0) < REDUNDANT**2 * np.linalg.norm(levels, axis=0)] = 0.0
    output, terms, shifters = np.hsplit(within, [1, 1 + len(technology.names)])
    kept = independent_columns(shifters)
    names = [name for name, keep in zip(control_names, kept, strict=True) if keep] + technology.names
    sample.require_size(len(names))

    regression = regress(output[:, 0], np.hstack([shifters[:, kept], terms]), names)
    influence = regression.influence(sample.firm, panel.n_firms)
    slopes = slice(kept.sum(), None)
    coefficients = regression.coefficients[slopes]
    productivity = panel["output"] - technology.terms @ coefficients
    firm_effect = firm_means[:, 0] - firm_means[:, 1 : 1 + len(coefficients)] @ coefficients
    return Fit(
        sample=sample,
        elasticities=technology.elasticities(coefficients),
        productivity=productivity,
        std_errors=technology.std_errors(coefficients, influence[:, slopes]),
        coefficients=dict(zip(names, regression.coefficients.tolist(), strict=True)),
        coefficient_errors=dict(zip(names, std_errors(influence).tolist(), strict=True)),
        row_values={"firm_effect": expand(firm_effect, rows)},
    )


METHOD = Method(
    title="Firm fixed effects",
    assumptions="The part of productivity that a firm acts on never changes. Productivity that moves over time biases "
    "it, and measurement error in capital, which changes little within a firm, pulls that elasticity toward zero.",
    options=RegressionOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    needs_labor=False,
    cost=0.02,
)
