"""Stochastic EM (the paper's section 5): draw productivity, refit, normalise, and average the second half."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimators.doty.acceleration import remove_capital
from prodflow.estimators.doty.checkpoint import Checkpoint
from prodflow.estimators.doty.maximization import maximize
from prodflow.estimators.doty.model import INVESTMENT, OUTPUT, Model
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.parameters import flatten, normalize, unflatten
from prodflow.estimators.doty.sampler import Sampler, desired_investment
from prodflow.estimators.doty.summary import summarize
from prodflow.numerics.bootstrap import derive_seed
from prodflow.numerics.linear import orthonormal_basis

# The best acceptance rate for a random walk in one dimension. Proposals adapt to it in the first half only.
TARGET_ACCEPTANCE = 0.44
KEPT_DRAWS = 20
STEPS_BETWEEN_REPORTS = 10


@dataclass(frozen=True)
class Chain:
    """All that a run has come to after some steps. Parameters are flat, and sums are over the second half."""

    parameters: Array
    productivity: Array
    proposal: Array
    """The standard deviation of a proposal."""
    trace: Array
    """Steps by the figures of `summarize`."""
    acceptance: Array
    parameter_sum: Array
    productivity_sum: Array
    draws: Array
    """Some evenly spaced parameters from the second half."""

    @property
    def averaged(self) -> slice:
        return slice(len(self.trace) // 2, None)

    @property
    def mean_parameters(self) -> Array:
        return self.parameter_sum / len(self.trace[self.averaged])

    @property
    def mean_productivity(self) -> Array:
        return self.productivity_sum / len(self.trace[self.averaged])


def crude_productivity(model: Model, rng: np.random.Generator) -> Array:
    """A start: the least-squares residual, plus random amounts of input use given capital, capital and noise."""

    def residual(name: str, given: tuple[str, ...]) -> Array:
        basis = orthonormal_basis(np.column_stack([np.ones(len(model)), *(model.data[each] for each in given)]))
        values = np.nan_to_num(model.data[name])
        return values - basis @ (values @ basis)

    def unit(values: Array) -> Array:
        return values / max(values.std(), 1e-12)

    output = residual(OUTPUT, model.inputs)
    demand = np.sum([unit(residual(name, ("capital",))) for name in (*model.demands, INVESTMENT)], axis=0)
    signals = rng.uniform(0.3, 1.2) * unit(demand) + rng.uniform(0, 0.5) * unit(model.data["capital"])
    return output + output.std() * (signals + rng.normal(0, 0.5, len(model)))


class StochasticEM:
    def __init__(self, model: Model, options: DotyOptions, pool: Executor) -> None:
        self.model, self.options, self.pool = model, options, pool
        self.sampler = Sampler(model, pool)

    def begin(self, productivity: Array, parameters: Array | None = None) -> Chain:
        """A chain of no steps. Without `parameters`, they are fitted to `productivity`."""
        model = self.model
        if parameters is None:
            fitted = maximize(model, productivity, model.data[INVESTMENT], None, self.pool)
            fitted, productivity = normalize(model, fitted, productivity)
            parameters = flatten(fitted)
        n_figures = len(summarize(model, unflatten(model, parameters), productivity))
        return Chain(
            parameters,
            productivity,
            proposal=np.array(0.5 * productivity.std()),
            trace=np.empty((0, n_figures)),
            acceptance=np.empty(0),
            parameter_sum=np.zeros_like(parameters),
            productivity_sum=np.zeros_like(productivity),
            draws=np.empty((0, len(parameters))),
        )

    def step(self, chain: Chain, iterations: int, seed: int) -> Chain:
        """The next of `iterations` steps. Its random numbers follow from the seed and its number alone."""
        model, number = self.model, len(chain.trace)
        parameters = unflatten(model, chain.parameters)
        productivity, acceptance = self.sampler.draw(
            parameters, chain.productivity, float(chain.proposal), self.options.sweeps, (seed, number)
        )
        rng = np.random.default_rng(derive_seed(seed, number, INVESTMENT))
        investment = desired_investment(model, parameters[INVESTMENT], productivity, rng)
        if self.options.accelerate:
            productivity = remove_capital(model, parameters, productivity)
        parameters = maximize(model, productivity, investment, parameters, self.pool)
        parameters, productivity = normalize(model, parameters, productivity)
        flat = flatten(parameters)
        if not np.abs(flat).max() < 1e12:
            raise Failed("the chain diverged: pool industries, or lower the degrees and `knots`")

        averaged = number >= iterations // 2
        kept = averaged and (iterations - 1 - number) % max(iterations // 2 // KEPT_DRAWS, 1) == 0
        return Chain(
            flat,
            productivity,
            proposal=chain.proposal * (1.0 if averaged else np.exp(2 * (acceptance - TARGET_ACCEPTANCE))),
            trace=np.vstack([chain.trace, list(summarize(model, parameters, productivity).values())]),
            acceptance=np.append(chain.acceptance, acceptance),
            parameter_sum=chain.parameter_sum + averaged * flat,
            productivity_sum=chain.productivity_sum + averaged * productivity,
            draws=np.vstack([chain.draws, flat]) if kept else chain.draws,
        )

    def run(
        self,
        name: str,
        begin: Callable[[], Chain],
        iterations: int,
        seed: int,
        checkpoint: Checkpoint,
        progress: Callable[[str], None],
    ) -> Chain:
        """The finished chain, carried on from the checkpoint if that has one of this name."""
        chain = Chain(**checkpoint.runs[name]) if name in checkpoint.runs else begin()
        resumed, started = len(chain.trace), time.monotonic()
        for done in range(resumed + 1, iterations + 1):
            chain = self.step(chain, iterations, derive_seed(seed, name))
            checkpoint.keep(name, vars(chain))
            if done % STEPS_BETWEEN_REPORTS == 0 or done == iterations:
                left = (time.monotonic() - started) / (done - resumed) * (iterations - done)
                now = ", ".join(f"{n} {v:.3f}" for n, v in zip(self.model.inputs, chain.trace[-1], strict=False))
                progress(
                    f"{name}, step {done} of {iterations}: {now}; {chain.acceptance[-1]:.0%} accepted; "
                    f"about {left:.0f} s left"
                )
        return chain
