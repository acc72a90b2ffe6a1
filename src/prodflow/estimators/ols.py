"""Pooled least squares: the benchmark that ignores how inputs respond to productivity."""

import numpy as np

from prodflow.arrays import take_rows
from prodflow.data.panel import Panel
from prodflow.estimation.base import Assumption, Context, Fit, Method
from prodflow.estimation.checks.spare import spare_instruments
from prodflow.estimation.checks.timing import check_exogeneity
from prodflow.estimation.options import RegressionOptions
from prodflow.estimation.regression import regression_fit
from prodflow.estimation.sample import Sample
from prodflow.estimation.technology import Technology
from prodflow.numerics.linear import independent_columns, regress


class Regression:
    """Least squares of log output on a constant, the controls and the technology's terms x (docs/methods/ols.md).

        y = b0 + b'x + u,    E[u (1, x)] = 0

    The residual u is productivity plus the output shock, so the moments hold only if inputs ignore productivity.
    """

    def __init__(self, panel: Panel, options: RegressionOptions) -> None:
        technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        controls, control_names = panel.controls(options.controls, options.year_effects)
        sample = Sample(panel)
        sample.require_columns("output", *technology.inputs)
        rows = sample.require("no usable control", controls)
        shifters = take_rows(np.vstack([np.ones(len(panel)), controls.T]).T, rows)
        kept = independent_columns(shifters)
        names = [name for name, keep in zip(["constant", *control_names], kept, strict=True) if keep]
        sample.require_size(len(names) + len(technology.names))

        self.regressors = np.vstack([shifters.T[kept], take_rows(technology.terms, rows).T]).T
        regression = regress(technology.output[rows], self.regressors, names + technology.names)
        self.fit, self.residuals = regression_fit(sample, technology, regression, names), regression.residuals


def fit(panel: Panel, options: RegressionOptions, context: Context) -> Fit:
    """The regression, and a test of its assumption: next year's inputs should not predict this year's residual.

        E[u_t x_(t+1)] = 0

    Here u is the residual, and x holds the log inputs.
    """
    regression = Regression(panel, options)
    result, sample = regression.fit, regression.fit.sample
    result.add_assumptions(Assumption("exogenous_inputs"))
    result.bootstrap.redraw = lambda resampled: Regression(resampled, options).fit
    leads = take_rows(panel.lag(panel.matrix(panel.spec.inputs), -1), sample.mask)
    spare = spare_instruments([leads], regression.regressors, sample.firm)
    check_exogeneity(result, spare, regression.residuals, panel.controls(options.controls)[0])
    return result


METHOD = Method(
    title="Ordinary least squares",
    assumptions="Inputs are unrelated to productivity. Firms that know their productivity buy more inputs when it is "
    "high, which inflates the elasticities of flexible inputs; read this as a benchmark.",
    options=RegressionOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    needs_labor=False,
    several_stocks=True,
    cost=0.035,
)
