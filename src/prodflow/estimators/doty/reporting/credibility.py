"""Whether a solution is a technology at all, and what to say about it and about its rivals."""

from collections.abc import Mapping, Sequence

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, Rival, Solution
from prodflow.estimation.solutions import has_plausible_scale
from prodflow.estimation.thresholds import (
    CREDIBLE_SCALE,
    LEEWAY,
    LEVEL,
    MARGIN,
    MATERIAL_SHIFT,
    SEED_MARGIN,
    SIZE_SOLUTION,
)
from prodflow.estimators.doty.approximation.gaussian import GaussianFit
from prodflow.estimators.doty.equations.model import Model
from prodflow.numerics.inference import chi2_critical

POOL = "Pool industries, with `industry_effects`"


def correlation_with_size(model: Model, productivity: Array) -> float:
    size = np.sum([model.data[name] / model.data[name].std() for name in model.inputs], axis=0)
    return float(np.corrcoef(productivity, size)[0, 1])


def is_size(model: Model, elasticities: Array, productivity: Array, persistence: float) -> bool:
    """Productivity that tracks the inputs, lasts as they do, and has taken a good part of their effect from them."""
    signs = correlation_with_size(model, productivity), persistence
    return bool(elasticities.sum() < CREDIBLE_SCALE[0] and np.greater(signs, SIZE_SOLUTION).all())


def is_credible(model: Model, elasticities: Array, productivity: Array, persistence: float) -> bool:
    return _within(elasticities, LEEWAY) and not is_size(model, elasticities, productivity, persistence)


def credible(solution: GaussianFit) -> bool:
    return is_credible(solution.gaussian.model, solution.elasticities, solution.posterior.mean, solution.persistence)


def _within(elasticities: Array, margin: float) -> bool:
    return bool(np.abs(elasticities - 0.5).max() <= 0.5 + margin)


def fits_as_well(solution: GaussianFit, other: GaussianFit) -> bool:
    """Whether a likelihood-ratio test of its elasticities leaves `solution` standing beside `other`."""
    statistic = 2 * (other.posterior.log_likelihood - solution.posterior.log_likelihood)
    return statistic < chi2_critical(len(solution.elasticities), 1 - LEVEL)


def check_technology(fit: Fit, model: Model, productivity: Array, chain_errors: Mapping[str, float]) -> None:
    """`productivity` is net of year and industry effects, as the inputs of the model are."""
    means = fit.mean_elasticities()
    elasticities = np.array(list(means.values()))
    assert fit.persistence is not None
    scale, correlation = elasticities.sum(), correlation_with_size(model, productivity)
    fit.diagnostics.append(Diagnostic("correlation_with_size", correlation, message="of productivity with the inputs"))
    cure = f"{POOL}, or compare with a method that uses the shares."
    if not model.persistent:
        cure = "Set `demand_shocks: persistent`."
    if is_size(model, elasticities, productivity, fit.persistence):
        message = (
            f"What this fit calls productivity is firm size: its correlation with the inputs is {correlation:.2f}, its "
            f"persistence {fit.persistence:.2f}, and it leaves returns to scale of {scale:.2f}."
        )
        fit.flag("productivity_is_size", "unusable", message, cure)
    elif not CREDIBLE_SCALE[0] <= scale <= CREDIBLE_SCALE[1]:
        message = f"Returns to scale are {scale:.2f}. This method strays from one when productivity absorbs the inputs."
        fit.flag("implausible_scale", "doubtful", message, cure)
    if idle := [name for name, value in means.items() if value <= SEED_MARGIN * chain_errors[name]]:
        sign = "not positive" if all(means[name] <= 0 for name in idle) else "zero, within the noise of the chain"
        message = f"The mean elasticity of {' and of '.join(idle)} is {sign}, and the others are estimated with it."
        fit.flag("inadmissible", "doubtful", message, f"{POOL}.")


def check_solutions(fit: Fit, solutions: Sequence[GaussianFit], approximation: GaussianFit) -> None:
    """List the maxima of the Gaussian approximation, of which the chains began at the first, and name its rivals."""
    chosen, model = solutions[0], solutions[0].gaussian.model
    estimate = np.array(list(fit.mean_elasticities().values()))
    errors = np.array(list(fit.errors.elasticities.values()))
    for each in solutions:
        values = dict(zip(model.inputs, each.elasticities.tolist(), strict=True))
        admissible = credible(each) and _within(each.elasticities, MARGIN)
        fit.search.solutions.append(Solution(-each.posterior.log_likelihood, values, False, admissible, each is chosen))
        if each is chosen or not fits_as_well(each, chosen):
            continue
        if admissible and has_plausible_scale(values):
            fit.search.rivals.append(Rival(values, {}))
        elif is_size(model, each.elasticities, each.posterior.mean, each.persistence):
            message = "The data also fit a solution in which productivity is firm size. It was set aside."
            fit.flag("productivity_is_size", "note", message)

    margins = fit.sample.critical_value * errors

    gaps = np.abs(estimate - approximation.elasticities)
    fit.diagnostics.append(Diagnostic("gap_to_gaussian", gaps.max(), message="largest, among the mean elasticities"))
    if fit.bootstrap.draws is None and (far := gaps > np.maximum(margins, MATERIAL_SHIFT)).any():
        j = int(np.argmax(gaps * far))
        fit.flag(
            "errors_disagree",
            "doubtful",
            f"The elasticity of {model.inputs[j]} is {estimate[j]:.2f}, but {approximation.elasticities[j]:.2f} in the "
            "Gaussian approximation that gives the standard errors, so they may be too small.",
            "Set `bootstrap: 50`.",
            [name for name, flagged in zip(model.inputs, far, strict=True) if flagged],
        )
