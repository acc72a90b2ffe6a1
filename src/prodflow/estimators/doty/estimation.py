"""One fit from end to end: the chains, the bootstrap, and the result."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.special import fdtrc
from threadpoolctl import threadpool_limits

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.base import Context, Diagnostic, Fit
from prodflow.estimators.doty.chain import Chain, StochasticEM, crude_productivity
from prodflow.estimators.doty.checkpoint import Checkpoint, fingerprint
from prodflow.estimators.doty.diagnostics import check_convergence, check_shocks
from prodflow.estimators.doty.model import EXIT, OUTPUT, Model
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.parameters import shape, unflatten
from prodflow.estimators.doty.resampling import bootstrap_draws
from prodflow.estimators.doty.specification import specify
from prodflow.estimators.doty.summary import elasticities, interaction, summarize
from prodflow.estimators.doty.tables import BOOTSTRAP_BAND, CHAIN_BAND, result_tables
from prodflow.estimators.sample import Sample, expand
from prodflow.numerics.bootstrap import derive_seed
from prodflow.numerics.inference import wald

MIN_DRAWS_FOR_TEST = 20


def estimate(panel: Panel, options: DotyOptions, context: Context) -> Fit:
    # The order of a threaded BLAS's sums depends on its thread count, and the chain would amplify the last digit.
    with threadpool_limits(1), ThreadPoolExecutor(context.threads) as pool:
        model, sample, warnings = specify(panel, options)
        checkpoint = Checkpoint(context.checkpoint, fingerprint(model, options, context.seed), context.progress)
        chains = _run_chains(model, options, context, checkpoint, pool)
        fit, names = _average(model, sample, chains)
        if context.start is not None:
            return fit

        fit.warnings += warnings
        check_convergence(fit, model, chains, names, options.tolerance)
        check_shocks(fit, model, chains[0])
        if model.censored.any():
            message = "rows whose investment is zero, or as good as zero"
            fit.diagnostics.append(Diagnostic("censored_share", float(model.censored.mean()), message=message))
        if EXIT in model.equations:
            message = (
                "the law of motion is extrapolated to the shocks that make firms leave, and the non-neutral effects "
                "are imprecise: read them with bootstrap errors"
            )
            fit.diagnostics.append(Diagnostic("exits", float(model.data[EXIT].sum()), message=message))
        productivity = chains[0].productivity
        resampled = bootstrap_draws(model, options, fit.parameters, productivity, context, checkpoint, pool)
        checkpoint.save()
        _add_errors(fit, model, names, [figures for _, figures in resampled], options.bootstrap)
        if len(resampled) > 1:
            draws, band = [parameters for parameters, _ in resampled], BOOTSTRAP_BAND
        else:
            draws, band = [draw for chain in chains for draw in chain.draws][:: len(chains)], CHAIN_BAND
        context.progress("effects and impulse responses")
        seed = derive_seed(context.seed, "impulses")
        fit.tables |= result_tables(model, options, fit.parameters, draws, band, productivity, seed)
        return fit


def _run_chains(
    model: Model, options: DotyOptions, context: Context, checkpoint: Checkpoint, pool: Executor
) -> list[Chain]:
    em = StochasticEM(model, options, pool)
    count, iterations = options.chains, options.iterations
    if context.start is not None:
        if len(context.start) != sum(np.prod(shape(model, equation)) + 2 for equation in model.equations.values()):
            raise Failed("the resampled firms support other equations than the full sample")
        count, iterations = 1, options.bootstrap_iterations

    def begin(name: str) -> Chain:
        rng = np.random.default_rng(derive_seed(context.seed, name, "start"))
        return em.begin(crude_productivity(model, rng), context.start)

    names = [f"chain {number + 1}" for number in range(count)]
    return [em.run(n, partial(begin, n), iterations, context.seed, checkpoint, context.progress) for n in names]


def _average(model: Model, sample: Sample, chains: Sequence[Chain]) -> tuple[Fit, list[str]]:
    """The estimate, and the names of the headline figures."""
    flat = np.mean([chain.mean_parameters for chain in chains], axis=0)
    productivity = np.mean([chain.mean_productivity for chain in chains], axis=0)
    parameters = unflatten(model, flat)
    names = list(summarize(model, parameters, productivity))
    figures = np.mean([chain.trace[chain.averaged] for chain in chains], axis=(0, 1))
    planned = parameters[OUTPUT].over_ranks.knots(model.terms[OUTPUT], productivity)[:, 0]
    fit = Fit(
        sample=sample,
        elasticities={
            name: expand(e, sample.mask) for name, e in elasticities(model, parameters, productivity).items()
        },
        productivity=expand(productivity, sample.mask),
        shock=expand(model.data[OUTPUT] - planned, sample.mask),
        coefficients=dict(list(zip(names, figures.tolist(), strict=True))[len(model.inputs) :]),
        parameters=flat,
    )
    return fit, names


def _add_errors(fit: Fit, model: Model, names: Sequence[str], draws: Sequence[Array], attempted: int) -> None:
    """Standard errors and the test of Hicks neutrality, from the bootstrap's headline figures."""
    if attempted:
        failed = attempted - len(draws)
        fit.diagnostics += [
            Diagnostic("bootstrap_draws", attempted),
            Diagnostic("bootstrap_failed", failed, message="draws whose chain broke down"),
            Diagnostic("bootstrap_failed_share", failed / attempted),
        ]
        if failed > 0.05 * attempted:
            fit.warnings.append(
                f"{failed} of {attempted} bootstrap draws broke down. Errors and bands leave them out and so "
                "understate the uncertainty: pool industries, or lower the degrees and `knots`."
            )
    if len(draws) < 2:
        message = "none: the chain's spread understates sampling error. Set `bootstrap` to 50 or more to get them"
        fit.diagnostics.append(Diagnostic("standard_errors", message=message))
        return
    errors = dict(zip(names, np.std(draws, axis=0, ddof=1).tolist(), strict=True))
    fit.std_errors = {name: errors[name] for name in model.inputs}
    fit.coefficient_errors = {name: errors[name] for name in fit.coefficients}
    if len(draws) >= MIN_DRAWS_FOR_TEST:
        terms = [interaction(name) for name in model.inputs]
        covariance = np.cov(np.array(draws)[:, [names.index(term) for term in terms]].T)
        statistic, _ = wald(np.array([fit.coefficients[term] for term in terms]), covariance)
        # Hotelling's distribution, since the covariance comes from few draws.
        n, q = len(draws), len(terms)
        p_value = float(fdtrc(q, n - q, statistic * (n - q) / (q * (n - 1))))
        message = "Wald test that productivity leaves every mean elasticity unchanged"
        fit.diagnostics.append(Diagnostic("hicks_neutrality", statistic, p_value, message))
