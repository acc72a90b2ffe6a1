"""Wooldridge (2009): the two stages of a proxy estimator as one GMM system, or its second equation alone.

With c a polynomial in capital and the proxy, and g the law of motion:

    (1)  output = technology + c(this year) + shock
    (2)  output = technology + g(c(last year)) + innovation + shock
"""

import numpy as np
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.base import Context, Fit, Method
from prodflow.estimators.proxy.options import ProxyOptions, proxy_needs
from prodflow.estimators.proxy.second_stage import RADIUS, efficient_weight, hansen_test, report_hansen
from prodflow.estimators.proxy.strength import conditional_f, report_strength, weak_advice, weak_warning
from prodflow.estimators.proxy.variables import (
    output_controls,
    polynomial_terms,
    require_informative_proxy,
    timing_instruments,
    variable_matrix,
)
from prodflow.estimators.sample import Sample, expand
from prodflow.estimators.solutions import Choice, choose, follow
from prodflow.estimators.technology import Technology
from prodflow.numerics import gmm
from prodflow.numerics.inference import cluster_sum, std_errors
from prodflow.numerics.linear import independent_columns, orthonormal_basis, require_full_rank
from prodflow.numerics.search import find_minima, spread_starts


class WooldridgeOptions(ProxyOptions):
    system: bool = Field(
        True,
        description="`false` fits the second equation alone, with a free polynomial in last year's capital and proxy.",
    )


class Equations:
    """The data of both equations. Parameters are the technology's and the controls', then c's, then g's."""

    def __init__(self, panel: Panel, options: WooldridgeOptions) -> None:
        self.panel, self.options = panel, options
        self.technology = technology = Technology(panel, options.technology)
        self.sample = sample = Sample(panel)
        proxy = options.proxy_column(panel.spec)
        arguments = panel.matrix(["capital", proxy])
        shifters = variable_matrix(panel, options.first_stage_controls, options.has_year_effects("first_stage"))
        sample.require_columns("output", *technology.inputs, proxy)
        sample.require("no usable control", shifters)
        controls, control_names = output_controls(sample, options.controls)
        self.names, self.terms = technology.names + control_names, np.hstack([technology.terms, controls])
        sample.require_size(len(self.names))
        require_informative_proxy(sample, proxy)
        self.first_rows = first = sample.mask
        degree = max(options.first_stage_degree, technology.degree)
        control = _centered(np.hstack([polynomial_terms(arguments, first, degree), shifters[first]]))
        self.control = control[:, independent_columns(control)]

        sample.keep("no previous year", panel.lag_index() >= 0)
        lagged = panel.lag(expand(self.control, first))
        sample.require("no usable previous year", lagged)
        timing = timing_instruments(technology.inputs)
        if not options.system:
            # Alone, the equation has the lagged proxy among its regressors, so an instrument must be older.
            timing = [f"lag2({proxy})" if name == f"lag({proxy})" else name for name in timing]
        excluded = variable_matrix(panel, options.instruments or timing)
        extra = np.hstack([variable_matrix(panel, options.extra_instruments), controls])
        linear = variable_matrix(panel, options.markov_controls, options.has_year_effects("second_stage"))
        sample.require("no usable control", linear)
        rows = sample.require("no usable instrument", excluded, extra)
        sample.require_size(len(self.names) + self.control.shape[1] + linear.shape[1] + options.markov_degree)
        self.x, self.y, self.lagged = self.terms[rows], panel["output"][rows], lagged[rows]
        require_full_rank(np.column_stack([np.ones(len(self.y)), self.x]), ["constant", *self.names])

        exogenous = [np.ones((len(self.y), 1)), linear[rows]]
        instruments = [polynomial_terms(excluded, rows, technology.degree), extra[rows]]
        if options.system:
            instruments += [self.lagged, polynomial_terms(panel.lag(arguments), rows, options.markov_degree)]
        else:
            exogenous.append(self.lagged)
        self.exogenous = orthonormal_basis(np.hstack(exogenous))
        both = orthonormal_basis(np.hstack([self.exogenous, *instruments]))
        self.instruments = both[:, self.exogenous.shape[1] :] * np.sqrt(len(self.y))
        """Of equation 2: uncorrelated with each other and with its exogenous regressors, and of variance one."""

    def net(self, values: Array) -> Array:
        return values - self.exogenous @ (self.exogenous.T @ values)

    def unexplained(self, coefficients: Array) -> Array:
        """Productivity plus the shock, on the rows of equation 1."""
        return (self.panel["output"] - self.terms @ coefficients)[self.first_rows]

    def control_coefficients(self, coefficients: Array) -> Array:
        return np.asarray(np.linalg.lstsq(self.control, self.unexplained(coefficients), rcond=None)[0], np.float64)

    def elasticities(self, parameters: Array) -> dict[str, float]:
        return self.technology.mean_elasticities(parameters[: len(self.technology.names)])


class SingleEquation:
    """Equation 2 with g(c) an unrestricted polynomial, which makes it linear."""

    def __init__(self, data: Equations) -> None:
        self.data, self.instruments, self.firm = data, data.instruments, data.sample.firm
        self.in_first = np.zeros(len(data.names), dtype=bool)
        self._cross_x, self._cross_y = (data.instruments.T @ values / len(data.y) for values in (data.x, data.y))

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        return self.data.net(self.data.y - self.data.x @ theta), -self.data.net(self.data.x)

    def moments(self, theta: Array) -> tuple[Array, Array]:
        return self._cross_y - self._cross_x @ theta, -self._cross_x

    def solve(self, weight: Array, start: Array | None) -> tuple[Array, Choice | None]:
        return gmm.solve_linear(self._cross_x, self._cross_y, weight), None


class System:
    """Both equations, their rows stacked. Each has its own instruments, which are zero on the other's rows."""

    def __init__(self, data: Equations) -> None:
        self.data, self._n = data, len(data.y)
        self._x = np.hstack([_centered(data.terms[data.first_rows]), data.control])
        self._y = _centered(data.panel["output"][data.first_rows])
        own = orthonormal_basis(self._x) * np.sqrt(self._n)
        self._cross_x, self._cross_y = own.T @ self._x, own.T @ self._y
        self._second = data.instruments.T @ data.x, data.instruments.T @ data.y
        self.instruments = _block_diagonal(own, data.instruments)
        self.firm = np.concatenate([data.panel.firm[data.first_rows], data.sample.firm])
        self._split = [len(data.names), self._x.shape[1]]
        terms = self._x[:, : len(data.names)]
        self.in_first = independent_columns(np.hstack([data.control, terms]))[-len(data.names) :]
        """The terms that c does not repeat, and that equation 1 therefore identifies."""
        self._orders = np.arange(1, data.options.markov_degree + 1)

    def _expected(self, theta: Array) -> tuple[Array, Array]:
        """g(c(last year)), and its derivatives in the parameters of c and g."""
        _, control, motion = np.split(theta, self._split)
        powers = np.vander(self.data.lagged @ control, len(motion) + 1, increasing=True)
        slope = powers[:, :-1] @ (motion * self._orders)
        return powers[:, 1:] @ motion, np.hstack([self.data.lagged * slope[:, None], powers[:, 1:]])

    def _stack(self, first: Array, technology: Array, expected: Array) -> Array:
        padded = np.hstack([first, np.zeros((len(first), len(self._orders)))])
        return -np.vstack([padded, np.hstack([technology, expected])])

    def residuals(self, theta: Array) -> tuple[Array, Array]:
        data, (expected, derivative) = self.data, self._expected(theta)
        second = data.net(data.y - data.x @ theta[: self._split[0]] - expected)
        values = np.concatenate([self._y - self._x @ theta[: self._split[1]], second])
        return values, self._stack(self._x, data.net(data.x), data.net(derivative))

    def moments(self, theta: Array) -> tuple[Array, Array]:
        (expected, derivative), (cross_x, cross_y), z = self._expected(theta), self._second, self.data.instruments
        first = self._cross_y - self._cross_x @ theta[: self._split[1]]
        second = cross_y - cross_x @ theta[: self._split[0]] - z.T @ expected
        return np.concatenate([first, second]) / self._n, self._stack(
            self._cross_x, cross_x, z.T @ derivative
        ) / self._n

    def _complete(self, coefficients: Array) -> Array:
        """A start for all the parameters from one for the technology: c and then g by least squares."""
        data, control = self.data, self.data.control_coefficients(coefficients)
        powers = data.net(np.vander(data.lagged @ control, len(self._orders) + 1, increasing=True)[:, 1:])
        motion = np.linalg.lstsq(powers, data.y - data.x @ coefficients, rcond=None)[0]
        return np.concatenate([coefficients, control, motion])

    def _starts(self) -> list[Array]:
        """Spread over the elasticities that equation 1 leaves open."""
        data, size = self.data, len(self.data.names)
        pooled = np.linalg.lstsq(self._x[:, :size], self._y, rcond=None)[0]
        own = self.in_first
        base = np.zeros(size)
        regressors = np.hstack([self._x[:, :size][:, own], data.control])
        base[own] = np.linalg.lstsq(regressors, self._y, rcond=None)[0][: own.sum()]
        shared = np.flatnonzero(~own[: len(data.technology.inputs)])
        count = -(-data.options.starts * len(shared) // 4)
        starts = np.tile(base, (count, 1))
        starts[:, shared] = spread_starts(np.zeros(len(shared)), np.ones(len(shared)), count)
        return [pooled, *starts]

    def solve(self, weight: Array, start: Array | None) -> tuple[Array, Choice | None]:
        objective = gmm.weighted(self.moments, weight)
        if start is not None:
            theta = follow(objective, self._complete(start), needs_root=False)
            if np.abs(theta[: len(start)] - start).max() > RADIUS:
                raise Failed("no solution near the estimate")
            return theta, None
        minima = find_minima(objective, map(self._complete, self._starts()), max_steps=80)
        choice = choose(
            minima, self.data.elasticities, exactly_identified=len(weight) == self._split[1] + len(self._orders)
        )
        return choice.minimum.parameters, choice


def fit(panel: Panel, options: WooldridgeOptions, context: Context) -> Fit:
    data = Equations(panel, options)
    model = System(data) if options.system else SingleEquation(data)
    size, n_moments = len(data.names), model.instruments.shape[1]
    starts = [None, None] if context.start is None else context.start.reshape(2, -1)
    if context.start is not None and len(context.start) != 2 * size:
        raise Failed("this draw lacks a level of some control")

    def scores(theta: Array) -> Array:
        return cluster_sum(model.instruments * model.residuals(theta)[0][:, None], model.firm, panel.n_firms) / len(
            data.y
        )

    weight = np.eye(n_moments)
    first_step, choice = model.solve(weight, starts[0])
    theta = first_step
    if options.weighting == "two_step" and n_moments > len(theta):
        weight = efficient_weight(scores(theta))
        theta, choice = model.solve(weight, starts[1])

    coefficients, own = theta[:size], slice(len(data.technology.names))
    control = theta[size : size + data.control.shape[1]] if options.system else data.control_coefficients(coefficients)
    unexplained = data.unexplained(coefficients)
    productivity = unexplained.mean() + data.control @ control
    result = Fit(
        sample=data.sample,
        elasticities=data.technology.elasticities(coefficients[own]),
        productivity=expand(productivity, data.first_rows),
        shock=expand(unexplained - productivity, data.first_rows),
        coefficients=dict(zip(data.names, coefficients.tolist(), strict=True)),
        parameters=np.concatenate([first_step[:size], coefficients]),
    )
    if context.start is not None:
        return result

    if choice:
        result.solutions, result.warnings = choice.solutions, list(choice.warnings)
    jacobian, final_scores = model.moments(theta)[1], scores(theta)
    influence = gmm.influence(jacobian, weight, final_scores)[:, :size]
    result.std_errors = data.technology.std_errors(coefficients[own], influence[:, own])
    result.coefficient_errors = dict(zip(data.names, std_errors(influence).tolist(), strict=True))
    if n_moments > len(theta):
        report_hansen(hansen_test(jacobian, final_scores), result)
    inputs = data.technology.inputs
    statistics = conditional_f(model.residuals(theta)[1], model.instruments, model.firm, panel.n_firms, len(inputs))
    instrumented = np.flatnonzero(~model.in_first[: len(inputs)])
    diagnostics, weak = report_strength([inputs[j] for j in instrumented], [statistics[j] for j in instrumented])
    result.diagnostics += diagnostics
    result.unidentified = tuple(weak)
    if weak:
        result.warnings.append(weak_warning(weak, weak_advice(panel.spec)))
    return result


def _centered(values: Array) -> Array:
    return values - values.mean(axis=0)


def _block_diagonal(upper: Array, lower: Array) -> Array:
    return np.block([[upper, np.zeros((len(upper), lower.shape[1]))], [np.zeros((len(lower), upper.shape[1])), lower]])


METHOD = Method(
    title="Wooldridge",
    assumptions="Productivity is first-order Markov, and the proxy depends on capital and productivity alone. Labour's "
    "lag instruments it, so labour needs persistent variation of its own, such as in wages. With gross output the "
    "materials elasticity is barely identified unless observed input prices vary.",
    options=WooldridgeOptions,
    fit=fit,
    needs=proxy_needs,
    cost=0.3,
)
