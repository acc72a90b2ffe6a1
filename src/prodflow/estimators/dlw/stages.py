"""The two stages of `dlw`: planned output (eq. 4), then the production function (eq. 5).

A translog's instruments add the lagged second-order terms, and current capital times itself and each lagged flexible
input. Errors and the Sargan test carry the first stage's error (appendix E).
"""

from functools import cached_property

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.market_power.markup_regression import EstimatedMarkups
from prodflow.estimation.moments.quasi_difference import QuasiDifference, SolvedDifference
from prodflow.estimation.proxy.first_stage import FirstStage
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.technology import DEGREES, Technology
from prodflow.estimation.uncertainty.sampling import Sampling
from prodflow.estimation.variables import polynomial_terms, variable_matrix
from prodflow.estimators.dlw.options import DlwOptions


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
    """The first stage, eq. 4 of Doraszelski and Jaumandreu (2024), by least squares:

        output = phi(z) + year effect + controls + shock

    phi is a complete polynomial in z, which holds the inputs, their real prices and the `first_stage_controls`.
    """

    def __init__(self, sample: Sample, options: DlwOptions) -> None:
        panel = sample.panel
        prices = real_input_prices(panel) if options.input_prices else {}
        # Materials are no input to value added, but remain its proxy for productivity.
        variables = {name: panel[name] for name in (*panel.spec.inputs, *panel.spec.materials)} | prices
        linear = list(options.controls)
        for name in options.first_stage_controls:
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
        # A polynomial in the inputs alone that is no richer than the technology would make productivity a constant.
        least = DEGREES[options.technology] + 1 if set(variables) <= set(panel.spec.inputs) else 1
        terms = polynomial_terms(
            np.column_stack(list(variables.values())), rows, max(options.first_stage_degree, least)
        )
        super().__init__(sample, np.hstack([terms, shifters[rows]]))

    def sums_influence(self, weights: Array) -> Array:
        """The influence of the sums `weights.T @ level`, with `weights` given for every row of the panel."""
        return self.influence @ (self.fitted_derivative[self.rows].T @ weights[self.rows])


def _timing_instruments(panel: Panel, options: DlwOptions) -> list[Array]:
    """Those that the user names, or else current capital and the lagged inputs; blocks of the panel's rows."""
    degree, stocks = DEGREES[options.technology], panel.spec.capital
    if options.instruments:
        named = variable_matrix(panel, options.instruments)
        rows = np.asarray(np.isfinite(named).all(axis=1))
        return [expand(polynomial_terms(named, rows, degree), rows) if rows.any() else named]
    current_capital, terms = (Technology(panel, options.technology, names).terms for names in (stocks, None))
    instruments = [current_capital, panel.lag(terms)]
    if degree > 1:
        flexible = panel.lag(terms[:, len(stocks) : len(panel.spec.inputs)])
        instruments += [terms[:, [j]] * flexible for j in range(len(stocks))]
    return instruments


class Stages:
    """Both stages, solved. The second is eq. 5 of Doraszelski and Jaumandreu (2024), with a linear law of motion:

        E[(y - f(x) - rho (lag(phi) - f(lag(x))) - year effect) w] = 0

    phi is planned output from the first stage. By default w holds current capital, the lagged inputs and lag(phi). In a
    bootstrap draw the full sample's solution is `followed`.
    """

    def __init__(self, panel: Panel, options: DlwOptions, followed: SolvedDifference | None = None) -> None:
        self.panel, self.options = panel, options
        self.first = first = PlannedOutput(Sample(panel), options)
        self.technology = technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        instruments = [*_timing_instruments(panel, options), panel.lag(first.level)[:, None]]
        # With a linear law of motion, the orthogonal moments have lagged output itself in place of its fitted value.
        signal, earlier = (panel["output"], None) if options.orthogonal else (first.level, first.sums_influence)
        self.second = QuasiDifference(Sample(panel), technology, signal, np.hstack(instruments), options, earlier)
        self.solved = self.second.solve(technology.mean_elasticities, followed)

        theta = self.solved.theta
        self.fit = self.second.point(theta, technology.elasticities(theta[:-1]), technology.residual(theta[:-1]))
        if not options.orthogonal:
            self.fit.productivity, self.fit.shock = self.fit.productivity - first.shock, first.shock

    @cached_property
    def influence(self) -> Array:
        return self.second.influence(self.solved.theta, self.solved.weight)

    @cached_property
    def markups(self) -> EstimatedMarkups:
        """With their errors, which the fit then has too."""
        shock = None if self.options.orthogonal else self.first.shock_dependence
        self.fit.set_sampling(Sampling(self.technology.dependence(self.influence[:, :-1]), shock))
        return EstimatedMarkups(self.panel, self.fit)
