"""The E-step: draw productivity from its posterior, continuing from the last draw."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.doty import sampler_kernel as kernel
from prodflow.estimators.doty.model import EXIT, INVESTMENT, Kind, Model
from prodflow.estimators.doty.parameters import Curve, Parameters
from prodflow.numerics.quantile_spline import quantile_at, rank_of

# Each block of spells has its own random stream. Blocks do not depend on the number of threads, so neither do draws.
BLOCK_ROWS = 2048


class Sampler:
    def __init__(self, model: Model, pool: Executor) -> None:
        self.model, self.pool = model, pool
        equations = list(model.equations.values())
        self.offsets = np.cumsum([0, *(len(equation.exponents) for equation in equations)])
        self.terms = np.zeros((len(model), self.offsets[-1]))
        self.responses = np.zeros((len(model), len(equations)))
        self.roles = np.full(self.responses.shape, kernel.SILENT, dtype=np.int8)
        for e, equation in enumerate(equations):
            rows = equation.rows
            self.terms[rows, self.offsets[e] : self.offsets[e + 1]] = model.terms[equation.name].T
            if equation.kind == Kind.LAW:
                self.roles[rows, e] = kernel.LAW
            elif equation.kind == Kind.PROBIT:
                self.roles[rows, e] = np.where(model.data[equation.response][rows] == 1, kernel.YES, kernel.NO)
            else:
                self.roles[rows, e] = kernel.OBSERVED
                self.responses[rows, e] = model.data[equation.response][rows]
        names = list(model.equations)
        self.roles[model.censored, names.index(INVESTMENT)] = kernel.CENSORED
        self.exit_rule = names.index(EXIT) if EXIT in names else -1
        if EXIT in names:
            self.roles[np.flatnonzero(~model.first) - 1, self.exit_rule] = kernel.LINKED

        bounds = np.append(np.flatnonzero(model.first), len(model))
        cuts = np.append(np.unique(bounds[:-1] // BLOCK_ROWS, return_index=True)[1], len(bounds) - 1)
        self.blocks = [bounds[cuts[b] : cuts[b + 1] + 1] for b in range(len(cuts) - 1)]
        self.n_powers = max(3, *(equation.degree for equation in equations)) + 1

    def draw(
        self, parameters: Parameters, productivity: Array, step: float, sweeps: int, seed: Sequence[int]
    ) -> tuple[Array, float]:
        """A new draw and the share of proposals accepted. `step` is the standard deviation of a proposal."""
        coefficients = np.zeros((self.offsets[-1], self.model.n_knots, self.n_powers))
        for e, curve in enumerate(parameters.values()):
            own = curve.coefficients.transpose(0, 2, 1)
            coefficients[self.offsets[e] : self.offsets[e + 1], :, : own.shape[2]] = own
        rates = np.array([curve.rates for curve in parameters.values()])
        rates = np.hstack([rates, np.log(rates)])
        productivity = productivity.copy()
        curves = (coefficients.reshape(len(coefficients), -1), (0,) * self.model.n_knots, (0,) * self.n_powers, rates)
        model = (self.roles, self.responses, self.terms, self.offsets, *curves, self.exit_rule)

        def run(block: int) -> int:
            bounds = self.blocks[block]
            rng = np.random.default_rng([*seed, block + 1])
            size = (sweeps + sweeps // kernel.SPELL_MOVES, bounds[-1] - bounds[0])
            moves, hurdles = rng.normal(0, step, size), rng.standard_exponential(size)
            return kernel.sample_spells(bounds, productivity, *model, moves, hurdles)

        accepted = sum(self.pool.map(run, range(len(self.blocks))))
        return productivity, accepted / (sweeps * len(productivity))


def desired_investment(model: Model, curve: Curve, productivity: Array, rng: np.random.Generator) -> Array:
    """Investment, with each censored value drawn from the part of its distribution below the threshold."""
    rows = np.flatnonzero(model.censored)
    if not len(rows):
        return model.data[INVESTMENT]
    knots = curve.knots_at(model.equations[INVESTMENT], model.at(rows), productivity[rows])
    investment = model.data[INVESTMENT].copy()
    rank = rank_of(knots, curve.rates, investment[rows]) * rng.random(len(rows))
    investment[rows] = np.minimum(quantile_at(knots, curve.rates, np.maximum(rank, 1e-300)), investment[rows])
    return investment
