"""The options, and the data of both equations."""

import numpy as np
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.moments.markov import Markov
from prodflow.estimation.moments.motion_controls import MotionControls
from prodflow.estimation.moments.powers import Productivity
from prodflow.estimation.options import ProxyOptions
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.technology import Technology
from prodflow.estimation.variables import (
    output_controls,
    polynomial_terms,
    require_informative_proxy,
    shifter_matrix,
    timing_instruments,
    variable_matrix,
)
from prodflow.numerics.linear import independent_columns, orthonormal_basis, require_full_rank
from prodflow.numerics.polynomial import standardize


class WooldridgeOptions(ProxyOptions):
    system: bool = Field(
        True,
        description="`false` fits the second equation alone, with a free polynomial in last year's capital and proxy.",
    )


class WooldridgeData:
    """The data of both equations. Parameters are the technology's and the controls', then c's, then g's.

    `control` holds the terms of c, and `lagged` last year's. With p for the proxy, the instruments are by default

        z1 = (1, the technology's terms, control)
        z2 = (1, k, lag(l), lag(m), lagged, a polynomial of the law of motion's degree in lag(k) and lag(p))

    Equation 2 alone does without that polynomial, and takes lag2(p) in place of lag(p) if the proxy is an input.
    """

    def __init__(self, panel: Panel, options: WooldridgeOptions) -> None:
        self.panel, self.options = panel, options
        self.technology = technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        self.sample = sample = Sample(panel)
        proxy = options.proxy_column(panel.spec)
        arguments = panel.matrix([*panel.spec.capital, proxy])
        shifters = shifter_matrix(panel, options.first_stage_controls, options.has_year_effects("first_stage"))
        sample.require_columns("output", *technology.inputs, proxy)
        sample.require("no usable control", shifters)
        controls, control_names = output_controls(sample, options.controls)
        self.names, self.terms = technology.names + control_names, np.hstack([technology.terms, controls])
        self.all_names, self.proxy = technology.all_names + control_names, proxy
        sample.require_size(len(self.names))
        require_informative_proxy(sample, proxy)
        self.first_rows = first = sample.mask
        degree = max(options.first_stage_degree, technology.degree)
        control = centered(np.hstack([polynomial_terms(arguments, first, degree), standardize(shifters[first])]))
        self.control = control[:, independent_columns(control)]

        sample.keep("no previous year", panel.lag_index() >= 0)
        lagged = panel.lag(expand(self.control, first))
        sample.require("no usable previous year", lagged)
        timing = timing_instruments(panel.spec, technology.inputs)
        if not options.system:
            # Alone, the equation has the lagged proxy among its regressors, so an instrument must be older.
            timing = [f"lag2({proxy})" if name == f"lag({proxy})" else name for name in timing]
        excluded = variable_matrix(panel, options.instruments or timing)
        extra = np.hstack([variable_matrix(panel, options.extra_instruments), controls])
        self.motion = MotionControls(sample, options.markov_controls, options.has_year_effects("second_stage"))
        rows = sample.require("no usable instrument", excluded, extra)
        self._linear = linear = self.motion.settle()
        sample.require_size(len(self.names) + self.control.shape[1] + linear.shape[1] + options.markov_degree)
        self.x, self.y, self.lagged = self.terms[rows], technology.output[rows], lagged[rows]
        require_full_rank(np.column_stack([np.ones(len(self.y)), self.x]), ["constant", *self.names])

        exogenous = [np.ones((len(self.y), 1)), linear]
        instruments = [polynomial_terms(excluded, rows, technology.degree), extra[rows]]
        if options.system:
            instruments += [self.lagged, polynomial_terms(panel.lag(arguments), rows, options.markov_degree)]
        else:
            exogenous.append(self.lagged)
        self.exogenous = orthonormal_basis(np.hstack(exogenous))
        both = orthonormal_basis(np.hstack([self.exogenous, *instruments]))
        self.instruments = both[:, self.exogenous.shape[1] :] * np.sqrt(len(self.y))
        """Of equation 2: uncorrelated with each other and with its exogenous regressors, and of variance one."""

    def law_of_motion(self) -> Markov:
        """Equation 2 as a regression on g(c(last year)), given the technology's, the controls' and c's coefficients."""
        current = Productivity(self.y, np.hstack([self.x, 0 * self.lagged]))
        lagged = Productivity(0 * self.y, np.hstack([0 * self.x, -self.lagged]))
        return Markov(current, lagged, self.x[:, :0], self.options.markov_degree, self._linear)

    def net(self, values: Array) -> Array:
        return values - self.exogenous @ (self.exogenous.T @ values)

    def unexplained(self, coefficients: Array) -> Array:
        """Productivity plus the shock, on the rows of equation 1."""
        return (self.technology.output - self.terms @ coefficients)[self.first_rows]

    def control_coefficients(self, coefficients: Array) -> Array:
        return np.asarray(np.linalg.lstsq(self.control, self.unexplained(coefficients), rcond=None)[0], np.float64)

    def elasticities(self, parameters: Array) -> dict[str, float]:
        return self.technology.mean_elasticities(parameters[: len(self.technology.names)])


def centered(values: Array) -> Array:
    return values - values.mean(axis=0)
