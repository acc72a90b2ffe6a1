"""Standard errors: from the Gaussian approximation at next to no cost, or from the bootstrap."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import fdtrc

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.sample import expand
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimators.doty.approximation.gaussian import GaussianFit
from prodflow.estimators.doty.equations.model import INVESTMENT, RD, SHARE, lagged
from prodflow.estimators.doty.reporting.summary import (
    PERSISTENCE,
    RD_RETURN,
    interaction,
    periods,
    response,
    shock_persistence,
)
from prodflow.numerics.inference import mean_influence, std_errors, wald

MIN_DRAWS_FOR_TEST = 20
NEUTRALITY = "hicks_neutrality", "productivity leaves every mean elasticity unchanged"
CONSTANCY = "constant_persistence", "productivity is equally persistent in every period"


def add_analytic_errors(fit: Fit, approximation: GaussianFit, chain_errors: Mapping[str, float]) -> None:
    """The approximation's sandwich errors, clustered by firm, widened by the error of the chains' averages.

        error = sqrt(sandwich error^2 + chain error^2)

    The second term is the simulation error that remains in the mean of the kept steps.
    """
    gaussian, mask = approximation.gaussian, fit.sample.mask
    model, output = gaussian.model, gaussian.output
    share = None
    if model.tied:
        # `Sampling` adds the error of averaging the elasticity over rows, which the tie cancels.
        tied = np.sum([fit.elasticities[name][mask] for name in model.tied], axis=0)
        share = np.subtract(*(mean_influence(x, model.firm, model.firm[-1] + 1) for x in (model.data[SHARE], tied)))
    influence = approximation.influence(share)

    def widened(name: str, own: Array) -> float:
        return float(np.hypot(1, chain_errors[name] / max(float(std_errors(own)), 1e-12)))

    by_firm = np.zeros((fit.sample.panel.n_firms, len(output.term)))
    by_firm[np.unique(fit.sample.firm)] = influence[:, : len(output.term)]
    factors, dependence = approximation.posterior.mean ** output.power[:, None], {}
    for name in model.inputs:
        slopes = (model.elasticity_terms[name][output.term] * factors).T
        dependence[name] = Dependence(by_firm * widened(name, by_firm @ slopes.mean(axis=0)), expand(slopes, mask))
    fit.set_sampling(Sampling(dependence))

    influences = {name: influence @ loadings for name, loadings in _loadings(approximation).items()}
    influences = {name: own * widened(name, own) for name, own in influences.items()}
    fit.errors.coefficients = {name: float(std_errors(own)) for name, own in influences.items()}
    for (name, claim), contrasts, terms in _tests(fit, list(influences)):
        own = np.column_stack([influences[term] for term in terms]) @ contrasts.T
        statistic, p_value = wald(contrasts @ [fit.coefficients[term] for term in terms], own.T @ own)
        fit.diagnostics.append(StatisticalTest.of(name, claim, statistic, len(contrasts), p_value))
    message = "from the Gaussian approximation and the chain's own noise; `bootstrap` resamples firms instead"
    fit.diagnostics.append(Diagnostic("standard_errors", message=message))
    reason = f"the interactions' errors take a `bootstrap` of {MIN_DRAWS_FOR_TEST} draws or more"
    fit.diagnostics.append(StatisticalTest.not_applicable(NEUTRALITY[0], reason))


def _loadings(approximation: GaussianFit) -> dict[str, Array]:
    """The coefficients that the approximation has too, as weights on its parameters.

    The interactions are not among them. They trade off against curvature in productivity, which the approximation
    lacks, so its errors for them are far too small.
    """
    gaussian = approximation.gaussian
    model, regressions, unit = gaussian.model, gaussian.regressions, np.eye(gaussian.size)

    def mean_slope(names: Sequence[str], variable: str | None) -> Array:
        """Of some laws of motion, in a variable or else in last year's productivity."""
        total = np.zeros(gaussian.size)
        for each in (regressions[name] for name in names):
            past = approximation.posterior.mean[each.rows - 1]
            terms = each.equation.terms(model.at(each.rows), len(past), variable)[each.term]
            factors = past ** each.power[:, None] if variable else each.power[:, None]
            total[each.own][:-1] = (terms * factors).sum(axis=1)
        return total / sum(len(regressions[name].rows) for name in names)

    loadings = {}
    for ending, laws in periods(model).items():
        loadings[PERSISTENCE + ending] = mean_slope([law.name for law in laws], None)
    if with_rd := [law.name for law in model.laws_of_motion if lagged(RD) in law.variables]:
        loadings[RD_RETURN] = mean_slope(with_rd, lagged(RD))
    for name in (*model.demands, INVESTMENT):
        if name in regressions:
            loadings[response(name)] = gaussian.response(name)
        if model.persistent and name not in model.dynamic_inputs and name in regressions:
            equation = regressions[name].equation
            if lagged(name) in equation.variables:
                loadings[shock_persistence(name)] = unit[regressions[name].position(equation.term(lagged(name)), 0)]
    return loadings


def _tests(fit: Fit, known: Sequence[str]) -> list[tuple[tuple[str, str], Array, list[str]]]:
    """Each test that the `known` coefficients allow: its name and claim, its contrasts, and their terms."""
    interactions = [interaction(name) for name in fit.elasticities]
    by_period = [name for name in known if name.startswith(f"{PERSISTENCE}:")]
    tests = [(NEUTRALITY, np.eye(len(interactions)), interactions)] if set(interactions) <= set(known) else []
    return tests + ([(CONSTANCY, np.diff(np.eye(len(by_period)), axis=0), by_period)] if len(by_period) > 1 else [])


def add_bootstrap_errors(fit: Fit, names: Sequence[str], draws: Array) -> None:
    """Replace the errors and tests. `draws` holds the headline figures, which `names` label."""
    errors = dict(zip(names, np.std(draws, axis=0, ddof=1).tolist(), strict=True))
    fit.bootstrap.draws = draws[:, : len(fit.elasticities)]
    fit.errors.elasticities = {name: errors[name] for name in fit.elasticities}
    fit.errors.coefficients = {name: errors[name] for name in fit.coefficients}
    replaced, tests = {"standard_errors"}, []
    for (name, claim), contrasts, terms in _tests(fit, names):
        n, q = len(draws), len(contrasts)
        if n < max(MIN_DRAWS_FOR_TEST, 2 * q):
            continue
        covariance = np.atleast_2d(np.cov(contrasts @ draws[:, [names.index(term) for term in terms]].T))
        statistic, _ = wald(contrasts @ [fit.coefficients[term] for term in terms], covariance)
        # Hotelling's distribution, since the covariance comes from few draws.
        p_value = float(fdtrc(q, n - q, statistic * (n - q) / (q * (n - 1))))
        tests.append(StatisticalTest.of(name, claim, statistic, q, p_value))
        replaced.add(name)
    fit.diagnostics = [*(each for each in fit.diagnostics if each.name not in replaced), *tests]


def check_interactions(fit: Fit, draws: int) -> None:
    """No interaction passes unless its error comes from enough bootstrap `draws`."""
    if draws >= MIN_DRAWS_FOR_TEST:
        return
    fit.flag(
        "no_standard_error",
        "doubtful",
        "The sampling error of the interactions with productivity is unknown, and with a few thousand rows they are "
        "mostly noise. This concerns the non-neutral effects, and not the mean elasticities.",
        f"Set `bootstrap: 50`, or at least {MIN_DRAWS_FOR_TEST}.",
        map(interaction, fit.elasticities),
    )
