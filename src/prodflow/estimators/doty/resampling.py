"""The firm bootstrap. Each draw is a short chain on resampled firms.

A draw fits its own Gaussian approximation. Anchored to that of the whole sample, the draws would vary too little.
"""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context
from prodflow.estimators.doty.approximation.gaussian import Gaussian, GaussianFit
from prodflow.estimators.doty.approximation.selection import refine
from prodflow.estimators.doty.em.chain import StochasticEM
from prodflow.estimators.doty.em.checkpoint import Checkpoint
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.credibility import credible
from prodflow.numerics.bootstrap import derive_seed


def bootstrap_draws(
    solution: GaussianFit, options: DotyOptions, context: Context, checkpoint: Checkpoint, pool: Executor
) -> list[tuple[Array, Array]]:
    """The mean parameters and the headline figures of each draw that stays in this linear `solution`.

    A draw resamples firms with replacement, and averages the second half of a chain of `bootstrap_iterations` steps.

        standard error = the standard deviation of a figure over the draws
    """
    model, posterior = solution.gaussian.model, solution.posterior

    def draw(name: str) -> dict[str, Array]:
        rng = np.random.default_rng(derive_seed(context.seed, name, "firms"))
        resampled, rows = model.resample(np.sort(rng.integers(model.firm[-1] + 1, size=model.firm[-1] + 1)))
        if any(len(equation.rows) <= len(equation.columns[0]) for equation in resampled.equations.values()):
            return {"failed": np.ones(1)}
        try:
            own = Gaussian(resampled, total_degree=1).fit(posterior.at(rows))
            if credible(solution) and not credible(own):
                return {"failed": np.ones(1)}
            em = StochasticEM(refine(own), options, pool)
            begin = partial(em.begin, rng)
            chain = em.run(name, begin, options.bootstrap_iterations, context.seed, checkpoint, context.progress)
        except (NoEstimate, np.linalg.LinAlgError):
            return {"failed": np.ones(1)}
        return {"estimate": chain.mean_parameters, "figures": chain.figures}

    results = []
    for number in range(options.bootstrap):
        name = f"bootstrap draw {number + 1}"
        if not {"estimate", "failed"} & checkpoint.runs.get(name, {}).keys():
            checkpoint.keep(name, draw(name))
        results.append(checkpoint.runs[name])
    return [(result["estimate"], result["figures"]) for result in results if "estimate" in result]
