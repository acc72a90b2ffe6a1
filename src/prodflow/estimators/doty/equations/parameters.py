"""The model's parameters, what they imply for given firms, and their normalisation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimators.doty.equations.model import OUTPUT, Equation, Kind, Model, rising_powers
from prodflow.numerics.quantile_spline import mean_weights, tail_mean


@dataclass(frozen=True)
class Curve:
    """One equation's parameters."""

    coefficients: Array
    """Observed terms by powers of productivity by knots. A probit has a single knot, its index."""
    rates: Array
    """Of the lower and the upper tail."""

    def knots(self, terms: Array, productivity: Array, slope: bool = False) -> Array:
        """Rows by knots: the conditional quantiles, or their slopes in productivity. `terms` is terms by rows."""
        coefficients = self.coefficients
        if slope:
            coefficients = coefficients[:, 1:] * np.arange(1, coefficients.shape[1])[:, None]
        powers, used = rising_powers(productivity, coefficients.shape[1] - 1), np.nonzero(coefficients.any(axis=2))
        return (coefficients[used].T @ (terms[used[0]] * powers[used[1]])).T

    def knots_at(self, equation: Equation, data: Mapping[str, Array], productivity: Array) -> Array:
        return self.knots(equation.terms(data, len(productivity)), productivity)

    @cached_property
    def over_ranks(self) -> "Curve":
        """The conditional mean, as a curve with one knot."""
        n_knots = self.coefficients.shape[2]
        mean = self.coefficients @ mean_weights(n_knots)[:, None]
        mean[0, 0] += tail_mean(n_knots, self.rates)
        return Curve(mean, self.rates)


Parameters = dict[str, Curve]


def shape(model: Model, equation: Equation) -> tuple[int, int, int]:
    return len(equation.exponents), equation.degree + 1, 1 if equation.kind == Kind.PROBIT else model.n_knots


def flatten(parameters: Parameters) -> Array:
    return np.concatenate([part for c in parameters.values() for part in (c.coefficients.ravel(), c.rates)])


def unflatten(model: Model, values: Array) -> Parameters:
    parameters, start = {}, 0
    for name, equation in model.equations.items():
        size = shape(model, equation)
        stop = start + int(np.prod(size))
        parameters[name] = Curve(values[start:stop].reshape(size), values[stop : stop + 2])
        start = stop + 2
    return parameters


def blend(curve: Curve, other: Curve, weight: float) -> Curve:
    """Each quantile moved this share of the way to the other's. Two normalised curves give a normalised one."""
    coefficients = (1 - weight) * curve.coefficients + weight * other.coefficients
    return Curve(coefficients, 1 / ((1 - weight) / curve.rates + weight / other.rates))


def output_shock(model: Model, parameters: Parameters, productivity: Array) -> Array:
    """Output less its mean given the inputs and productivity."""
    return model.data[OUTPUT] - parameters[OUTPUT].over_ranks.knots(model.terms[OUTPUT], productivity)[:, 0]


def normalize(model: Model, parameters: Parameters, productivity: Array) -> tuple[Parameters, Array]:
    """The same model and draws, in the units in which mean output at mean inputs equals productivity.

        new productivity = location + scale * old productivity

    These two are the intercept and the slope of output in old productivity at mean inputs, averaged over ranks. That
    meets assumption 3.4 of Doty (2022).
    """
    location, scale = parameters[OUTPUT].over_ranks.coefficients[0, :, 0]
    if not scale > 0.01:
        raise Failed(
            "output ceased to rise with productivity: the data show no persistent factor that output shares with "
            "the inputs or investment" + ("" if model.persistent else "; try `demand_shocks: persistent`")
        )
    normalized = {}
    for name, curve in parameters.items():
        powers = range(curve.coefficients.shape[1])
        # Old productivity is (new - location) / scale; expand each of its powers.
        expand = [[comb(old, new) * (-location) ** max(old - new, 0) / scale**old for old in powers] for new in powers]
        coefficients, rates = np.array(expand) @ curve.coefficients, curve.rates
        if model.equations[name].remembers:
            coefficients[-1] /= scale
            coefficients[0, 0] -= location * coefficients[-1, 0]
        if model.equations[name].kind == Kind.LAW:
            coefficients, rates = coefficients * scale, rates / scale
            coefficients[0, 0] += location
        normalized[name] = Curve(coefficients, rates)
    return normalized, location + scale * productivity
