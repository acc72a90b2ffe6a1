"""The within estimator: least squares on deviations from each firm's own mean.

A control that is constant within firms is absorbed.
"""

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.base import Assumption, Context, Fit, Method
from prodflow.estimation.checks.spare import spare_instruments
from prodflow.estimation.checks.timing import check_exogeneity
from prodflow.estimation.options import RegressionOptions
from prodflow.estimation.regression import regression_fit
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.technology import Technology
from prodflow.estimation.thresholds import ATTENUATED_SCALE
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import REDUNDANT, independent_columns, regress


class Within:
    """Least squares of log output y on the technology's terms x, each less its firm's mean (docs/methods/fe.md).

        E[(x - mean x) ((y - mean y) - b'(x - mean x))] = 0

    The firm effect is the firm's mean of y - b'x.
    """

    def __init__(self, panel: Panel, options: RegressionOptions) -> None:
        technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        controls, control_names = panel.controls(options.controls, options.year_effects)
        self._sample = sample = Sample(panel)
        sample.require_columns("output", *technology.inputs)
        sample.require("no usable control", controls)
        self._years = np.bincount(sample.firm, minlength=panel.n_firms)
        rows = sample.keep("no other year of the firm", self._years[panel.firm] > 1)
        sample.require_size(len(technology.names))

        levels = np.column_stack([technology.output, technology.terms, controls])[rows]
        within = levels - self.firm_means(levels)
        # What rounding leaves of a variable that is constant within firms must not pass for variation.
        within[:, np.linalg.norm(within, axis=0) < REDUNDANT**2 * np.linalg.norm(levels, axis=0)] = 0.0
        output, terms, shifters = np.hsplit(within, [1, 1 + len(technology.names)])
        kept = independent_columns(shifters)
        names = [name for name, keep in zip(control_names, kept, strict=True) if keep]
        sample.require_size(len(names) + len(technology.names))

        self.regressors = np.hstack([shifters[:, kept], terms])
        regression = regress(output[:, 0], self.regressors, names + technology.names)
        self.fit, self.residuals = regression_fit(sample, technology, regression, names), regression.residuals
        self.fit.row_values["firm_effect"] = expand(self.firm_means(self.fit.productivity[rows, None])[:, 0], rows)

    def firm_means(self, values: Array) -> Array:
        firm = self._sample.firm
        return cluster_sum(values, firm, len(self._years))[firm] / self._years[firm, None]


def fit(panel: Panel, options: RegressionOptions, context: Context) -> Fit:
    """The regression, and a test of its assumption: the inputs' coming growth should not predict the residual.

        E[u_t (x_(t+1) - x_t)] = 0, both less their firm's mean

    The fit is doubtful if the elasticities sum to less than `ATTENUATED_SCALE`.
    """
    within = Within(panel, options)
    result, sample, inputs = within.fit, within.fit.sample, panel.matrix(panel.spec.inputs)
    result.add_assumptions(Assumption("exogenous_inputs"))
    result.bootstrap.redraw = lambda resampled: Within(resampled, options).fit
    constant = np.ones((sample.n_obs, 1))
    growth = spare_instruments([(panel.lag(inputs, -1) - inputs)[sample.mask]], constant, sample.firm)
    spare = spare_instruments(
        [growth - within.firm_means(growth)], np.hstack([constant, within.regressors]), sample.firm
    )
    check_exogeneity(result, spare, within.residuals, panel.controls(options.controls)[0])
    scale = sum(result.mean_elasticities().values())
    if scale < ATTENUATED_SCALE and options.returns_to_scale is None:
        message = f"The elasticities sum to {scale:.2f}, as they do within firms when inputs are measured with error."
        result.flag("implausible_scale", "doubtful", message)
    return result


METHOD = Method(
    title="Firm fixed effects",
    assumptions="The part of productivity that a firm acts on never changes. Productivity that moves over time biases "
    "it, and measurement error in capital, which changes little within a firm, pulls that elasticity toward zero.",
    options=RegressionOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    needs_labor=False,
    several_stocks=True,
    cost=0.04,
)
