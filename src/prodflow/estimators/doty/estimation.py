"""One fit from end to end: the choice of model, the chains, the errors, and the result."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context, Fit
from prodflow.estimation.sample import expand
from prodflow.estimation.verdicts.judge import report_failed_draws
from prodflow.estimators.doty.approximation.gaussian import Gaussian, GaussianFit
from prodflow.estimators.doty.approximation.selection import refine, select, start_at
from prodflow.estimators.doty.em.chain import LARGE_PANEL, Chain, StochasticEM
from prodflow.estimators.doty.em.checkpoint import Checkpoint, fingerprint
from prodflow.estimators.doty.em.convergence import agreeing, chain_errors, check_convergence, has_settled
from prodflow.estimators.doty.equations.model import OUTPUT, Model
from prodflow.estimators.doty.equations.observations import Observations, observe
from prodflow.estimators.doty.equations.parameters import output_shock, unflatten
from prodflow.estimators.doty.equations.specification import specify
from prodflow.estimators.doty.errors import add_analytic_errors, add_bootstrap_errors, check_interactions
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.credibility import check_solutions, check_technology
from prodflow.estimators.doty.reporting.diagnostics import check_markov, check_shocks, describe_model, posterior_draws
from prodflow.estimators.doty.reporting.monotonicity import check_responses
from prodflow.estimators.doty.reporting.summary import PERSISTENCE, elasticities, summarize
from prodflow.estimators.doty.reporting.tables import BOOTSTRAP_BAND, CHAIN_BAND, result_tables
from prodflow.estimators.doty.resampling import bootstrap_draws
from prodflow.numerics.bootstrap import derive_seed

# Further chains begin with each elasticity off by about this much.
DISPERSION = 0.05
# The default number of steps, and those to which a small panel's chains go on if they have not settled.
LENGTHS = 300, 600, 1200


def estimate(panel: Panel, options: DotyOptions, context: Context) -> Fit:
    # The order of a threaded BLAS's sums depends on its thread count, and the chain would amplify the last digit.
    with threadpool_limits(1), ThreadPoolExecutor(context.threads) as pool:
        observations = observe(panel, options)
        context.progress("choosing the model and its start")
        selection = select(observations, options)
        model, approximation = selection.chosen.model, refine(selection.chosen.best)
        checkpoint = Checkpoint(context.checkpoint, fingerprint(model, options, context.seed), context.progress)
        chains = _run_chains(approximation, options, context, checkpoint, pool)
        names = _names(model, chains[0])
        used = agreeing(model, chains, names)
        fit, parameters = _average(observations, approximation, used)

        resampled = bootstrap_draws(selection.chosen.best, options, context, checkpoint, pool)
        checkpoint.save()
        noise = dict(zip(names, chain_errors(used), strict=True))
        add_analytic_errors(fit, approximation, noise)
        if options.bootstrap:
            report_failed_draws(fit, len(resampled), options.bootstrap)
        if len(resampled) > 1:
            add_bootstrap_errors(fit, names, np.array([figures for _, figures in resampled]))
            draws, band = [draw for draw, _ in resampled], BOOTSTRAP_BAND
        else:
            draws, band = [draw for chain in used for draw in chain.draws][:: len(used)], CHAIN_BAND

        check_interactions(fit, len(resampled))
        check_responses(fit, approximation)
        check_convergence(fit, model, chains, used, names, options)
        describe_model(fit, observations, selection, approximation, options)
        check_technology(fit, model, np.mean([chain.mean_productivity for chain in used], axis=0), noise)
        check_solutions(fit, selection.chosen.solutions, approximation)
        curves, seed = unflatten(model, parameters), derive_seed(context.seed, "checks")
        model = used[0].true_inputs(model)
        drawn = posterior_draws(model, curves, used[0], options.sweeps, seed, pool)
        check_shocks(fit, model, curves, drawn)
        check_markov(fit, model, drawn)

        settled = selection.chosen.options.model_copy(update={"year_effects": observations.year_effects})
        fit.bootstrap.redraw = partial(_redraw, selection.chosen.best.elasticities, settled, context)
        context.progress("effects and impulse responses")
        seed = derive_seed(context.seed, "impulses")
        fit.tables |= result_tables(model, options, parameters, draws, band, drawn[-1].productivity, seed)
        return fit


def _run_chains(
    approximation: GaussianFit, options: DotyOptions, context: Context, checkpoint: Checkpoint, pool: Executor
) -> list[Chain]:
    model = approximation.gaussian.model
    em, small = StochasticEM(approximation, options, pool), len(model) < LARGE_PANEL

    def run(number: int, iterations: int) -> Chain:
        name = f"chain {number + 1}"

        def begin() -> Chain:
            rng = np.random.default_rng(derive_seed(context.seed, name, "start"))
            shift = rng.normal(0, DISPERSION, len(model.inputs)) @ [model.data[each] for each in model.inputs]
            return em.begin(rng, (shift - _on_size(model, shift)) * (number > 0))

        return em.run(name, begin, iterations, context.seed, checkpoint, context.progress)

    lengths = [options.iterations] if options.iterations else LENGTHS if small else LENGTHS[:1]
    resumed = len(checkpoint.runs.get("chain 1", {}).get("trace", ()))
    for iterations in (length for length in lengths if length >= resumed):
        chains = [run(number, iterations) for number in range(options.chains or (2 if small else 1))]
        if has_settled(model, chains, _names(model, chains[0]), options.tolerance):
            break
    return chains


def _names(model: Model, chain: Chain) -> list[str]:
    """Of the figures in a trace."""
    return list(summarize(model, unflatten(model, chain.parameters), chain.productivity))


def _on_size(model: Model, values: Array) -> Array:
    """The part of `values` that goes with the inputs' sum. A start that held it would lead to the size solution."""
    size = np.sum([model.data[name] for name in model.inputs], axis=0)
    return size * (size @ values) / (size @ size)


def _redraw(start: Array, options: DotyOptions, context: Context, resampled: Panel) -> Fit:
    """A short chain on other firms, with the same model and begun in the same solution."""
    with threadpool_limits(1), ThreadPoolExecutor(context.threads) as pool:
        observations = observe(resampled, options)
        model = specify(observations, options)[0]
        approximation = refine(Gaussian(model, total_degree=1).fit(start_at(model, start)))
        seed = derive_seed(context.seed, model.data[OUTPUT].tobytes())
        short = options.model_copy(update={"chains": 1, "iterations": options.bootstrap_iterations})
        silent = Context(seed)
        chains = _run_chains(approximation, short, silent, Checkpoint(None, "", silent.progress), pool)
        return _average(observations, approximation, chains)[0]


def _average(observations: Observations, approximation: GaussianFit, chains: Sequence[Chain]) -> tuple[Fit, Array]:
    """The estimate, and its parameters. Each row's figures are those at its expected true inputs."""
    model = approximation.gaussian.model.less(approximation.posterior.errors)
    flat = np.mean([chain.mean_parameters for chain in chains], axis=0)
    productivity = np.mean([chain.mean_productivity for chain in chains], axis=0)
    parameters, mask = unflatten(model, flat), observations.sample.mask
    names = _names(model, chains[0])
    figures = dict(zip(names, np.mean([chain.figures for chain in chains], axis=0).tolist(), strict=True))
    by_row = elasticities(model, parameters, productivity)
    # What a year or an industry adds to output beyond its inputs is productivity too.
    effects = observations.effects
    common = effects[OUTPUT] - sum(values.mean() * effects[name] for name, values in by_row.items())
    fit = Fit(
        sample=observations.sample,
        elasticities={name: expand(values, mask) for name, values in by_row.items()},
        productivity=expand(productivity + common, mask),
        shock=expand(output_shock(model, parameters, productivity), mask),
        coefficients={name: value for name, value in figures.items() if name not in model.inputs},
        persistence=figures[PERSISTENCE],
    )
    return fit, flat
