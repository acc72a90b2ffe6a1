"""The headline figures of one set of parameters: averages over rows and over the ranks of each shock."""

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.doty.model import OUTPUT, RD, RD_MOTION, Equation, Model, lagged
from prodflow.estimators.doty.parameters import Parameters
from prodflow.numerics.quantile_spline import variance

PERSISTENCE = "persistence"


def interaction(name: str) -> str:
    return f"{name}*productivity"


def elasticities(model: Model, parameters: Parameters, productivity: Array) -> dict[str, Array]:
    """For each row, over the ranks of output."""
    mean = parameters[OUTPUT].over_ranks
    return {name: mean.knots(terms, productivity)[:, 0] for name, terms in model.elasticity_terms.items()}


def summarize(model: Model, parameters: Parameters, productivity: Array) -> dict[str, float]:
    """The mean elasticities by input, and then the figures that are reported as coefficients."""

    def mean_slope(equation: Equation, variable: str) -> float:
        terms = equation.terms(model.at(equation.rows), len(equation.rows), variable)
        return parameters[equation.name].over_ranks.knots(terms, model.state(equation, productivity)).mean()

    figures = {name: values.mean() for name, values in elasticities(model, parameters, productivity).items()}
    for name, terms in model.elasticity_terms.items():
        figures[interaction(name)] = terms.mean(axis=1) @ parameters[OUTPUT].over_ranks.coefficients[:, 1, 0]
    slopes, variances = [], []
    for law in model.laws_of_motion:
        curve, terms, past = parameters[law.name], model.terms[law.name], model.state(law, productivity)
        slopes.append(curve.over_ranks.knots(terms, past, slope=True))
        # Every eighth row is plenty for the mean of a smooth function.
        variances.append(variance(curve.knots(terms[:, ::8], past[::8]), curve.rates))
    figures[PERSISTENCE] = np.concatenate(slopes).mean()
    figures["innovation_sd"] = np.sqrt(np.concatenate(variances).mean())
    if RD_MOTION in model.equations:
        figures["rd_return"] = mean_slope(model.equations[RD_MOTION], lagged(RD))
    for name in model.dynamic_inputs:
        figures[f"{name}_inertia"] = mean_slope(model.equations[name], lagged(name))
    return {name: float(value) for name, value in figures.items()}
