"""The E-step: draw productivity from its posterior, continuing from the last draw.

The paper makes 500 proposals for whole paths in each step. Moving one year at a time takes far fewer.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.doty.em import sampler_kernel as kernel
from prodflow.estimators.doty.equations.model import EXIT, INVESTMENT, PRODUCTIVITY, Equation, Kind, Model
from prodflow.estimators.doty.equations.parameters import Parameters
from prodflow.numerics.quantile_spline import quantile_at

# A block's table fits in the processor's cache. Each batch of blocks has its own random stream; batches do not depend
# on the number of threads, so neither do draws.
BLOCK_ROWS, BATCH_BLOCKS = 250, 8
KINDS = {Kind.QUANTILE: kernel.QUANTILE, Kind.PROBIT: kernel.PROBIT, Kind.LAW: kernel.LAW}


@dataclass(frozen=True)
class PosteriorDraw:
    productivity: Array
    ranks: dict[str, Array]
    """Of each variable's shock, NaN where it has none. For censored investment, the highest that it can be; for a
    survivor's innovation, among those that let a firm survive."""
    acceptance: float


class Sampler:
    def __init__(self, model: Model, pool: Executor) -> None:
        self.model, self.pool = model, pool
        self.slots = list(dict.fromkeys([PRODUCTIVITY, *(eq.response for eq in model.equations.values())]))
        # Each equation with its slot. The exit rule is there a second time, as the cutoff of next year's innovation.
        self.entries: list[tuple[Equation, int]] = []
        kinds = [KINDS[model.explaining(name)[0].kind] for name in self.slots]
        if EXIT in model.equations:
            self.slots.insert(1, "")
            kinds.insert(1, kernel.CUTOFF)
            self.entries.append((model.equations[EXIT], 1))
        self.entries += [(equation, self.slots.index(equation.response)) for equation in model.equations.values()]
        self.kinds = np.array(kinds)
        self.n_powers = max(3, *(equation.degree for equation in model.equations.values())) + 1

        terms: list[kernel.Single] = []
        places = []
        roles = np.full((len(kinds), len(model)), kernel.SILENT, dtype=np.int8)
        responses, owners = np.zeros(roles.shape, np.float32), np.zeros(roles.shape, np.intp)
        for number, (equation, slot) in enumerate(self.entries):
            own = np.zeros((len(equation.exponents), len(model)), np.float32)
            own[:, equation.rows] = model.terms[equation.name]
            term, power = equation.columns
            if equation.remembers:
                power = np.append(power[:-1], self.n_powers)
            if kinds[slot] == kernel.CUTOFF:
                own, roles[slot, ~model.first] = np.roll(own, 1, axis=1), kernel.OBSERVED
            elif equation.kind == Kind.PROBIT:
                answers = np.where(model.data[equation.response] == 1, kernel.YES, kernel.NO)
                # Where the next year follows, survival is accounted for by the cutoff.
                rows = equation.applies & (np.roll(model.first, -1) | (equation.name != EXIT))
                roles[slot, rows] = answers[rows]
            else:
                roles[slot, equation.rows], owners[slot, equation.rows] = kernel.OBSERVED, number
                if equation.kind == Kind.QUANTILE:
                    responses[slot, equation.rows] = model.data[equation.response][equation.rows]
            places.append(np.column_stack([term + sum(len(each) for each in terms), np.full(len(term), slot), power]))
            terms.append(own)
        roles[self.slots.index(INVESTMENT), model.censored] = kernel.CENSORED
        self.places = np.vstack(places)

        starts = np.flatnonzero(model.first)
        bounds = np.append(starts[np.unique(starts // BLOCK_ROWS, return_index=True)[1]], len(model))
        by_row = (np.vstack(terms), roles, responses, owners)
        self.blocks = [(low, high, *(_padded(each[:, low:high]) for each in by_row)) for low, high in pairwise(bounds)]

    def draw(
        self, parameters: Parameters, productivity: Array, step: float, sweeps: int, seed: Sequence[int]
    ) -> PosteriorDraw:
        """Every firm's productivity w, drawn by Metropolis-Hastings. This is the E-step in section 5 of Doty (2022).

        The posterior is proportional to the product, over the firm's years, of

            p(y | k, l, m, w) p(l | k, w) p(m | k, l, w) p(i | k, w) p(w | lag(w))

        with p(w | k) as the last term in a spell's first year. Between two knots, each density is the gap in their
        ranks over the gap in their quantiles. Further equations, such as those for R&D and exit, add factors of their
        own. `step` is the standard deviation of a proposal, which is uniform.
        """
        model, curves = self.model, [(parameters[equation.name], equation) for equation, _ in self.entries]
        spread = np.ones(model.n_knots)  # a probit has one knot only
        coefficients = np.vstack([curve.coefficients[eq.columns] * spread for curve, eq in curves]).astype(np.float32)
        rates = np.array([curve.rates for curve, _ in curves], dtype=np.float32)
        drawn, ranks = np.empty(len(model)), np.empty((len(self.slots), len(model)))
        passes, first = sweeps + sweeps // kernel.SPELL_MOVES, np.append(model.first, True)

        def run(batch: int) -> int:
            rng, accepted = np.random.default_rng([*seed, batch + 1]), 0
            for low, high, terms, roles, responses, owners in self.blocks[batch : batch + BATCH_BLOCKS]:
                size, path = high - low, np.zeros(roles.shape[1] + 1, np.float32)
                path[1 : size + 1] = productivity[low:high]
                table = kernel.tabulate(terms, self.places, coefficients, len(roles), self.n_powers)
                own_rates = np.stack([side[owners] for side in rates.T], axis=1)
                slots = (table, self.kinds, roles, responses, own_rates, model.n_knots, (0,) * self.n_powers)
                moves = (rng.random((passes, size), np.float32) - np.float32(0.5)) * np.float32(np.sqrt(12) * step)
                hurdles, own_ranks = rng.standard_exponential(moves.shape, np.float32), np.full(roles.shape, np.nan)
                accepted += kernel.sample_block(path, first[low : high + 1], *slots, moves, hurdles, own_ranks)
                drawn[low:high], ranks[:, low:high] = path[1 : size + 1], own_ranks[:, :size]
            return accepted

        accepted = sum(self.pool.map(run, range(0, len(self.blocks), BATCH_BLOCKS)))
        return PosteriorDraw(drawn, dict(zip(self.slots, ranks, strict=True)), accepted / (sweeps * len(model)))


def _padded(values: np.ndarray) -> np.ndarray:
    return np.pad(values, [(0, 0), (0, -values.shape[1] % kernel.TILE)])


def uncensor(
    model: Model, parameters: Parameters, draw: PosteriorDraw, rng: np.random.Generator
) -> tuple[Array, PosteriorDraw]:
    """Investment and its rank, with each censored value drawn from the part of its distribution below the threshold."""
    if not model.censored.any():
        return model.data[INVESTMENT], draw
    investment, rank = model.data[INVESTMENT].copy(), draw.ranks[INVESTMENT].copy()
    rank[model.censored] *= rng.random(model.censored.sum())
    for equation in model.explaining(INVESTMENT):
        own = model.censored[equation.rows]
        rows, curve = equation.rows[own], parameters[equation.name]
        knots = curve.knots(model.terms_at(equation, draw.productivity)[:, own], draw.productivity[rows])
        investment[rows] = np.minimum(quantile_at(knots, curve.rates, np.maximum(rank[rows], 1e-300)), investment[rows])
    return investment, PosteriorDraw(draw.productivity, draw.ranks | {INVESTMENT: rank}, draw.acceptance)
