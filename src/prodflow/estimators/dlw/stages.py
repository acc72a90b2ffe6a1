"""The two stages of `dlw`: planned output (eq. 4), then the production function (eq. 5)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimators.base import Fit
from prodflow.estimators.dlw.options import DlwOptions
from prodflow.estimators.markup_regression import EstimatedMarkups
from prodflow.estimators.proxy.first_stage import FirstStage
from prodflow.estimators.proxy.variables import polynomial_terms
from prodflow.estimators.quasi_difference import QuasiDifference, flexible_total
from prodflow.estimators.sample import Sample
from prodflow.estimators.technology import Technology


def real_input_prices(panel: Panel) -> dict[str, Array]:
    """The log wage and price of materials, less the log price of output, as far as the data have them."""
    prices = {}
    if "wage_bill" in panel and panel.spec.labor:
        with np.errstate(invalid="ignore"):
            prices["real wage"] = panel["wage_bill"] - np.logaddexp.reduce(panel.matrix(panel.spec.labor), axis=1)
    if "materials_price" in panel:
        prices["real price of materials"] = panel["materials_price"]
    if "output_price" in panel:
        prices = {name: price - panel["output_price"] for name, price in prices.items()}
    # Where labour is measured by its cost, the wage is one but for rounding.
    return {name: price for name, price in prices.items() if _varies(price)}


def _varies(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and np.ptp(known) > 1e-9)


class PlannedOutput(FirstStage):
    """The first stage: least squares of output on a complete polynomial, the controls and the year effects."""

    def __init__(self, sample: Sample, options: DlwOptions) -> None:
        panel = sample.panel
        prices = real_input_prices(panel) if options.input_prices else {}
        # Materials are no input to value added, but remain its proxy for productivity.
        variables = {name: panel[name] for name in (*panel.spec.inputs, *panel.spec.materials)} | prices
        linear = list(options.controls)
        for name in options.first_stage_variables:
            values, names = panel.controls([name])
            if names == [name]:
                variables[name] = values[:, 0]
            else:
                linear.append(name)
        self.variables = [*variables, *linear]
        shifters = panel.controls(linear, options.year_effects)[0]
        sample.require_columns("output")
        for name, values in variables.items():
            sample.require(f"no usable {name}", values)
        rows = sample.require("no usable control", shifters)
        terms = polynomial_terms(np.column_stack(list(variables.values())), rows, options.first_stage_degree)
        super().__init__(sample, np.hstack([terms, shifters[rows]]))

    def sums_influence(self, weights: Array) -> Array:
        """The influence of the sums `weights.T @ level`, with `weights` given for every row of the panel."""
        return self.influence @ (self.fitted_derivative[self.rows].T @ weights[self.rows])


class Stages:
    """Both stages, solved. `start` is an earlier fit's `parameters`, to follow rather than search."""

    def __init__(self, panel: Panel, options: DlwOptions, start: Array | None = None) -> None:
        self.panel, self.options = panel, options
        self.first = first = PlannedOutput(Sample(panel), options)
        self.technology = technology = Technology(panel, options.technology)
        current_capital = Technology(panel, options.technology, ["capital"]).terms
        instruments = [current_capital, panel.lag(technology.terms), panel.lag(first.level)[:, None]]
        if technology.degree > 1:
            inputs = technology.terms[:, : len(technology.inputs)]
            instruments.append(inputs[:, :1] * panel.lag(inputs[:, 1:]))
        sample = Sample(panel)
        self.second = QuasiDifference(
            sample, technology, first.level, np.hstack(instruments), options, first.sums_influence
        )
        self.solved = self.second.solve(technology.mean_elasticities, start)

        theta = self.solved.theta
        elasticities = technology.elasticities(theta[:-1])
        self.fit = Fit(
            sample=sample,
            elasticities=elasticities,
            productivity=first.level - technology.terms @ theta[:-1],
            shock=first.shock,
            coefficients=dict(zip(self.second.names, theta.tolist(), strict=True))
            | {"short_run_scale": float(np.nanmean(flexible_total(panel, elasticities)))},
            parameters=self.solved.landmarks,
        )

    @cached_property
    def influence(self) -> Array:
        return self.second.influence(self.solved.theta, self.solved.weight)

    @cached_property
    def markups(self) -> EstimatedMarkups:
        return EstimatedMarkups(self.panel, self.fit, self.gradient, self.influence[:, :-1], self.first.sums_influence)

    def gradient(self, inputs: Sequence[str]) -> Array:
        """The derivative of these inputs' summed elasticity in the coefficients, for each row of the panel."""
        slopes = self.technology.elasticities(np.eye(len(self.technology.names)))
        return np.sum([slopes[name] for name in inputs], axis=0)
