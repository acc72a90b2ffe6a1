"""Impulse responses, by simulating firms from the fitted model (the paper's sections 6.1.4, D.1 and D.2).

Each firm lives once with a shock of a given rank in year 2 and once with the median shock, all other draws being the
same. It starts from the capital of a firm-year in the data, and keeps that firm-year's R&D. A persistent demand shock
carries over from year to year, through the lags in its equation. Misallocation is the dispersion of log marginal
products.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from prodflow.arrays import Array
from prodflow.estimators.doty.equations.model import (
    AFTER_ZERO,
    INITIAL,
    INVESTMENT,
    OUTPUT,
    PRODUCTIVITY,
    Equation,
    Model,
    initial,
    lagged,
    second_year,
)
from prodflow.estimators.doty.equations.parameters import Parameters
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.effects import Cell, firm_group
from prodflow.estimators.doty.reporting.summary import shock_persistence, summarize
from prodflow.numerics.quantile_spline import quantile_at

LEVELS = (0.1, 0.5, 0.9)
SHOCKS, LABOR_SHOCKS, MEDIAN = (0.1, 0.9), (0.1, 0.25, 0.75, 0.9), 0.5
# A median of paired differences is precise with few firms; a change in dispersion needs more.
FIRMS, FIRMS_FOR_DISPERSION = 30, 400
# A marginal product has a log only if the elasticity is positive.
MIN_ELASTICITY = 0.01
FIRST_YEAR, SHOCK_YEAR, LATER_YEARS = slice(0, 1), slice(1, 2), slice(1, None)

Scenario = list[tuple[str, slice, float]]
"""The ranks that are set rather than drawn: whose, in which years, and to what. Later entries prevail."""


def marginal_product(name: str) -> str:
    return f"marginal product of {name}"


class Impulses:
    """Simulated firms, each living once with a shock of rank tau in year 2 and once with the median shock.

        response in year t = the median, over firms, of x_t(tau) - x_t(0.5)

    Here x is log productivity or a log input, as in section 6.1.4 of Doty (2022). For misallocation, the response is
    the gap between the two standard deviations of a log marginal product.
    """

    def __init__(self, model: Model, productivity: Array, options: DotyOptions, seed: int) -> None:
        self.model, self.productivity, self.options = model, productivity, options
        rng = np.random.default_rng(seed)
        shape = (options.horizon, 1, FIRMS_FOR_DISPERSION)
        self.ranks = {name: rng.uniform(1e-3, 1 - 1e-3, shape) for name in (PRODUCTIVITY, *self._chosen, OUTPUT)}
        self.origins = {law.name: rng.choice(law.rows, FIRMS_FOR_DISPERSION) for law in model.laws_of_motion}
        # Polynomials say nothing outside the data, so their arguments are held within it.
        states = {name: model.data[name] for name in ("capital", *self._chosen)} | {PRODUCTIVITY: productivity}
        self.support = {name: np.nanquantile(values, [0.001, 0.999]) for name, values in states.items()}
        self.threshold = model.data[INVESTMENT][model.censored].max(initial=-np.inf)

    @property
    def _chosen(self) -> tuple[str, ...]:
        return (*self.model.demands, INVESTMENT)

    def cells(self, parameters: Parameters) -> Iterator[Cell]:
        for law in self.model.laws_of_motion:
            for table, labels, path in self._responses(parameters, law):
                for year, value in enumerate(path, start=1):
                    yield table, {"firms": firm_group(self.model, law), **labels, "year": year}, value

    def _responses(self, parameters: Parameters, law: Equation) -> Iterator[tuple[str, dict[str, object], Array]]:
        figures = summarize(self.model, parameters, self.productivity)

        def hold(name: str, level: float) -> Scenario:
            """Keep a demand shock at one rank. A persistent one needs smaller innovations for that, taken as normal."""
            rho = np.clip(figures.get(shock_persistence(name), 0.0), 0, 1)
            return [(name, FIRST_YEAR, level), (name, LATER_YEARS, ndtr(ndtri(level) * np.sqrt((1 - rho) / (1 + rho))))]

        shocks = (*SHOCKS, MEDIAN)
        scenarios = [
            [(PRODUCTIVITY, FIRST_YEAR, start), (PRODUCTIVITY, SHOCK_YEAR, shock)]
            for start, shock in product(LEVELS, shocks)
        ]
        paths = self._simulate(parameters, law, scenarios, marginal_products=True)
        paths = {name: path.reshape(len(path), len(LEVELS), len(shocks), -1) for name, path in paths.items()}
        held = [s + hold(name, level) for name, level, s in product(self._chosen, LEVELS, scenarios)]
        held_paths = self._simulate(parameters, law, held)

        for (i, start), (j, shock) in product(enumerate(LEVELS), enumerate(SHOCKS)):
            labels = {"shock": shock, "initial_productivity": start}
            gap = paths[PRODUCTIVITY][:, i, j] - paths[PRODUCTIVITY][:, i, -1]
            yield "productivity_impulses", {**labels}, np.median(gap, axis=1)
            for name in self.model.inputs:
                spread = paths[marginal_product(name)][:, i].std(axis=2)
                yield "misallocation_impulses", {"input": name, **labels}, spread[:, j] - spread[:, -1]
            for (c, name), (d, level) in product(enumerate(self._chosen), enumerate(LEVELS)):
                path = held_paths[name].reshape(-1, len(self._chosen), len(LEVELS), len(LEVELS), len(shocks), FIRMS)
                gap = path[:, c, d, i, j] - path[:, c, d, i, -1]
                yield "input_impulses", {"input": name, "demand_rank": level, **labels}, np.median(gap, axis=1)

        for name, level in product(self.model.dynamic_inputs, LEVELS):
            scenarios = [[*hold(name, level), (name, SHOCK_YEAR, shock)] for shock in (*LABOR_SHOCKS, MEDIAN)]
            path = self._simulate(parameters, law, scenarios)[name]
            for j, shock in enumerate(LABOR_SHOCKS):
                gap = path[:, j] - path[:, -1]
                yield "labor_adjustment", {"input": name, "demand_rank": level, "shock": shock}, np.median(gap, axis=1)

    def _simulate(
        self, parameters: Parameters, law: Equation, scenarios: Sequence[Scenario], marginal_products: bool = False
    ) -> dict[str, Array]:
        """Paths in logs, as years by scenarios by firms."""
        firms = FIRMS_FOR_DISPERSION if marginal_products else FIRMS
        model, n = self.model, len(scenarios) * firms
        ranks = {name: np.repeat(drawn[..., :firms], len(scenarios), axis=1) for name, drawn in self.ranks.items()}
        for s, scenario in enumerate(scenarios):
            for name, years, rank in scenario:
                ranks[name][years, s] = rank
        origins = np.tile(self.origins[law.name][:firms], len(scenarios))
        state = {name: model.data[name][origins] for name in law.variables} | {PRODUCTIVITY: np.zeros(n)}
        capital = model.data["capital"][origins]
        paths: dict[str, list[Array]] = {}

        def quantiles(equation: str, rank: Array) -> Array:
            curve = parameters[equation]
            return quantile_at(curve.knots_at(model.equations[equation], state, state[PRODUCTIVITY]), curve.rates, rank)

        def draw(name: str, equation: str, year: int) -> Array:
            values = quantiles(equation, ranks[name][year].ravel())
            if equation == INVESTMENT and AFTER_ZERO in parameters:
                after_zero = quantiles(AFTER_ZERO, ranks[name][year].ravel())
                values = np.where(paths[name][-1] > self.threshold, values, after_zero)
            paths.setdefault(name, []).append(values)
            state[name] = np.clip(values, *self.support[name]) if name in self.support else values
            return values

        def demand(name: str, year: int) -> Array:
            special = {0: initial(name), 1: second_year(name)}.get(year, name)
            return draw(name, special if special in parameters else name, year)

        for year in range(self.options.horizon):
            carried = (*map(lagged, model.dynamic_inputs), "capital", PRODUCTIVITY, *self._chosen)
            state |= {lagged(name): state[name] for name in carried if name in state}
            state["capital"] = np.clip(capital, *self.support["capital"])
            draw(PRODUCTIVITY, law.name if year else INITIAL, year)
            for name in model.demands:
                demand(name, year)
            if marginal_products:
                output = draw(OUTPUT, OUTPUT, year)
                for name in model.inputs:
                    terms = model.equations[OUTPUT].terms(state, n, name)
                    elasticity = parameters[OUTPUT].over_ranks.knots(terms, state[PRODUCTIVITY])[:, 0]
                    log_product = np.log(np.maximum(elasticity, MIN_ELASTICITY)) + output - state[name]
                    paths.setdefault(marginal_product(name), []).append(log_product)
            desired = demand(INVESTMENT, year)
            invested = np.where(desired > self.threshold, desired, -np.inf)
            in_units_of_capital = invested + model.centers[INVESTMENT] - model.centers["capital"]
            capital = np.logaddexp(capital + np.log1p(-self.options.depreciation), in_units_of_capital)
        return {name: np.reshape(path, (len(path), len(scenarios), firms)) for name, path in paths.items()}
