"""Stochastic EM (the paper's section 5): draw productivity, refit, normalise, and average the second half.

The data say little about some combinations of the parameters, such as how output's residual splits into productivity
and shock. A plain chain drifts along them like a random walk, so its average depends on the seed. Each step therefore
ends with a weighted mean of its own fit and an *anchor*: the same equations, fitted to draws from the Gaussian
approximation. The anchor weighs as much as `shrinkage` rows in which productivity is observed. It acts as a prior. What
the data determine well hardly feels it, it fades as the panel grows, and a chain forgets its past within about
rows / `shrinkage` steps. In a large panel that is longer than a run, and `acceleration.py` takes over.

Mismeasured inputs are multiply imputed. Every few steps their errors are drawn afresh from the approximation, and the
steps in between take the inputs less those errors as the true ones.
"""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimators.doty.approximation.gaussian import GaussianFit
from prodflow.estimators.doty.em.acceleration import accelerate
from prodflow.estimators.doty.em.checkpoint import Checkpoint
from prodflow.estimators.doty.em.maximization import maximize
from prodflow.estimators.doty.em.sampler import Sampler, uncensor
from prodflow.estimators.doty.equations.model import INVESTMENT, Model
from prodflow.estimators.doty.equations.parameters import blend, flatten, normalize, unflatten
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.summary import summarize
from prodflow.numerics.bootstrap import derive_seed

# The best acceptance rate for a random walk in one dimension. Proposals adapt to it in the first half only.
TARGET_ACCEPTANCE = 0.44
# A small panel gets several draws of productivity in each step, to make about this many rows.
DRAWN_ROWS, MAX_DRAWS = 3000, 8
# From this many rows on, steps are dear and their noise is small. By default one chain then runs for a fixed number of
# steps, and is accelerated, since its moments are strong and plain EM's bias would exceed the standard errors.
LARGE_PANEL = 20_000
# The anchor is the mean of at most so many fits, which together have about these rows.
ANCHOR_FITS, ANCHOR_ROWS = 8, 24_000
STEPS_PER_IMPUTATION = 5
KEPT_DRAWS = 12
STEPS_BETWEEN_REPORTS = 10


@dataclass(frozen=True)
class Chain:
    """All that a run has come to after some steps. Parameters are flat, and sums are over the second half."""

    parameters: Array
    anchor: Array
    paths: Array
    """The last step's draws of productivity, by rows."""
    errors: Array
    """The measurement errors that go with them, as inputs by the rows of all paths."""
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
    def productivity(self) -> Array:
        return self.paths[0]

    def true_inputs(self, model: Model) -> Model:
        """The model with the inputs that go with `productivity`."""
        return model.less(self.errors[:, : len(model)])

    @property
    def averaged(self) -> slice:
        return slice(len(self.trace) // 2, None)

    @property
    def figures(self) -> Array:
        return self.trace[self.averaged].mean(axis=0)

    @property
    def mean_parameters(self) -> Array:
        return self.parameter_sum / len(self.trace[self.averaged])

    @property
    def mean_productivity(self) -> Array:
        return self.productivity_sum / len(self.trace[self.averaged])


class StochasticEM:
    def __init__(self, approximation: GaussianFit, options: DotyOptions, pool: Executor) -> None:
        self.approximation, self.options, self.pool = approximation, options, pool
        model = approximation.gaussian.model
        self.copies = options.draws or min(max(round(DRAWN_ROWS / len(model)), 1), MAX_DRAWS)
        self.model = model.resample(np.tile(np.arange(model.firm[-1] + 1), self.copies))[0]
        self._imputed: tuple[Array, Sampler] | None = None
        self.accelerated = len(model) >= LARGE_PANEL if options.accelerate is None else options.accelerate
        self.anchor_weight = options.shrinkage / (options.shrinkage + len(model))
        # The anchor's fits take censored investment at its threshold, which would bias that equation's lower knots.
        free = INVESTMENT if model.censored.any() else None
        self.anchored = [name for name, equation in model.equations.items() if equation.response != free]

    def begin(self, rng: np.random.Generator, shift: Array | float = 0.0) -> Chain:
        """A chain of no steps, at a draw of productivity from the approximation plus `shift`."""
        fitted, fits = None, []
        for offset in [0.0] * min(max(ANCHOR_ROWS // len(self.model), 1), ANCHOR_FITS) + [shift]:
            drawn = self.approximation.draw(rng, self.copies)
            model, productivity = self.model.less(drawn[1:]), (drawn[0].reshape(self.copies, -1) + offset).ravel()
            fitted = maximize(model, productivity, model.data[INVESTMENT], fitted, self.pool)
            fitted, productivity = normalize(model, fitted, productivity)
            fits.append(flatten(fitted))
        parameters = fits.pop()
        n_figures = len(summarize(model, unflatten(model, parameters), productivity))
        return Chain(
            parameters,
            np.mean(fits, axis=0),
            productivity.reshape(self.copies, -1),
            errors=drawn[1:],
            proposal=np.array(0.5 * productivity.std()),
            trace=np.empty((0, n_figures)),
            acceptance=np.empty(0),
            parameter_sum=np.zeros_like(parameters),
            productivity_sum=np.zeros(len(model) // self.copies),
            draws=np.empty((0, len(parameters))),
        )

    def _sampler(self, errors: Array) -> Sampler:
        """That of the model on the true inputs. It is built once for each imputation."""
        if self._imputed is None or not np.array_equal(errors, self._imputed[0]):
            self._imputed = errors, Sampler(self.model.less(errors), self.pool)
        return self._imputed[1]

    def _impute(self, chain: Chain, seed: int) -> Chain:
        """With new errors. Productivity moves with them, since the sampler would need many sweeps to catch up."""
        errors = self.approximation.draw(np.random.default_rng(seed), self.copies)[1:]
        shift = self.approximation.productivity_shift(errors - chain.errors)
        return replace(chain, errors=errors, paths=chain.paths + shift.reshape(self.copies, -1))

    def step(self, chain: Chain, iterations: int, seed: int) -> Chain:
        """The next of `iterations` steps of stochastic EM (Doty 2022, section 5). The anchor is our own.

            productivity = a draw from its posterior, given the data and the parameters
            fitted = the quantile regressions on that draw, normalised
            parameters = (1 - weight) * fitted + weight * anchor,    weight = shrinkage / (shrinkage + rows)

        Every fifth step first draws any measurement errors afresh, and in a large panel `accelerate` moves each draw. A
        step's random numbers follow from the seed and its number alone.
        """
        number = len(chain.trace)
        if self.model.mismeasured and number and number % STEPS_PER_IMPUTATION == 0:
            chain = self._impute(chain, derive_seed(seed, number, "errors"))
        sampler = self._sampler(chain.errors)
        model = sampler.model
        if number == iterations // 2:  # A run that is doubled starts its averages afresh.
            sums = np.zeros_like(chain.parameter_sum), np.zeros_like(chain.productivity_sum)
            chain = replace(chain, parameter_sum=sums[0], productivity_sum=sums[1], draws=chain.draws[:0])
        parameters = unflatten(model, chain.parameters)
        draw = sampler.draw(parameters, chain.paths.ravel(), float(chain.proposal), self.options.sweeps, (seed, number))
        rng = np.random.default_rng(derive_seed(seed, number, INVESTMENT))
        investment, draw = uncensor(model, parameters, draw, rng)
        productivity = accelerate(model, parameters, draw) if self.accelerated else draw.productivity
        parameters = maximize(model, productivity, investment, parameters, self.pool)
        parameters, productivity = normalize(model, parameters, productivity)
        anchor = unflatten(model, chain.anchor)
        parameters |= {name: blend(parameters[name], anchor[name], self.anchor_weight) for name in self.anchored}
        flat, paths = flatten(parameters), productivity.reshape(self.copies, -1)
        if not np.abs(flat).max() < 1e12:
            raise Failed("the chain diverged: pool industries, or lower the degrees and `knots`")

        averaged = number >= iterations // 2
        kept = averaged and (iterations - 1 - number) % -(-(iterations // 2) // KEPT_DRAWS) == 0
        return Chain(
            flat,
            chain.anchor,
            paths,
            chain.errors,
            proposal=chain.proposal * (1.0 if averaged else np.exp(2 * (draw.acceptance - TARGET_ACCEPTANCE))),
            trace=np.vstack([chain.trace, list(summarize(model, parameters, productivity).values())]),
            acceptance=np.append(chain.acceptance, draw.acceptance),
            parameter_sum=chain.parameter_sum + averaged * flat,
            productivity_sum=chain.productivity_sum + averaged * paths.mean(axis=0),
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
