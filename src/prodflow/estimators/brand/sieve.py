"""Section 4.2: productivity and the shock have separate distributions, though only their sum is seen.

The likelihood is eq. 30, with a mixture of normals as the sieve for each of its three densities: the shock,
productivity given last year's sum, and next year's sum given productivity. The law of motion is the GMM step's.
Expanding it around each component's mean of productivity gives the integral in closed form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from prodflow.arrays import Array
from prodflow.estimators.brand.motion import Motion
from prodflow.numerics.linear import orthonormal_basis

MAX_ROWS = 20_000
"""A larger sample is thinned evenly: the densities gain little from more."""
LOG_VARIANCE = (-5.0, 5.0)
"""Bounds, relative to the residual's variance. Without a floor a component could collapse on one row."""


@dataclass(frozen=True)
class Mixture:
    weights: Array
    means: Array
    variances: Array

    @property
    def mean(self) -> float:
        return float(self.weights @ self.means)

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.variances + (self.means - self.mean) ** 2))

    def density(self, x: Array) -> Array:
        normal = np.exp(-0.5 * (x[:, None] - self.means) ** 2 / self.variances) / np.sqrt(2 * np.pi * self.variances)
        return normal @ self.weights

    def characteristic(self, t: Array) -> np.ndarray:
        return np.exp(1j * np.outer(t, self.means) - 0.5 * np.outer(t**2, self.variances)) @ self.weights


@dataclass(frozen=True)
class Separated:
    productivity: Mixture
    shock: Mixture
    converged: bool


class Likelihood:
    """Parameters: three mixtures (log weights, means, log variances), then the mean of productivity on `basis`."""

    def __init__(self, basis: Array, middle: Array, following: Array, law: Polynomial, components: int) -> None:
        self.basis, self.middle, self.following, self.components = basis, middle, following, components
        self.law = [law.deriv(order) for order in range(4)]

    def unpack(self, parameters: Array) -> tuple[list[Mixture], Array]:
        """The mixtures of productivity, of the shock (centred) and of next year's surprise, and productivity's mean."""
        size = 9 * self.components
        mixtures = []
        for which, (log_weights, means, log_variances) in enumerate(parameters[:size].reshape(3, 3, -1)):
            weights = np.exp(log_weights) / np.exp(log_weights).sum()
            mixtures.append(Mixture(weights, means - (weights @ means if which == 1 else 0), np.exp(log_variances)))
        return mixtures, self.basis @ parameters[size:]

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """Minus the mean log likelihood, and its gradient. Axes are the three mixtures' components, then rows."""
        (own, shock, surprise), expected = self.unpack(parameters)
        own_variance, shock_variance = own.variances[:, None, None, None], shock.variances[:, None, None]
        total = own_variance + shock_variance
        prior = expected + own.means[:, None, None, None]
        gap = self.middle - prior - shock.means[:, None, None]
        gain = own_variance / total
        mean, variance = prior + gain * gap, gain * shock_variance
        level, slope, curvature, third = (derivative(mean) for derivative in self.law)
        spread = slope**2 * variance + surprise.variances[:, None]
        miss = self.following - level - curvature * variance / 2 - surprise.means[:, None]
        weights = own.weights[:, None, None, None] * shock.weights[:, None, None] * surprise.weights[:, None]
        logs = np.log(weights) - (np.log(total) + gap**2 / total + np.log(spread) + miss**2 / spread) / 2
        peak = logs.max(axis=(0, 1, 2))
        share = np.exp(logs - peak)
        likelihood = share.sum(axis=(0, 1, 2))
        share /= likelihood

        # The chain rule, backwards: `by_x` is the log likelihood's derivative in x.
        by_forecast, by_spread = share * miss / spread, share * (miss**2 / spread - 1) / spread / 2
        pair, forecast, widening = (values.sum(axis=2, keepdims=True) for values in (share, by_forecast, by_spread))
        by_mean = forecast * (slope + third * variance / 2) + widening * 2 * slope * curvature * variance
        by_variance = forecast * curvature / 2 + widening * slope**2
        by_gap, by_total = by_mean * gain - pair * gap / total, pair * (gap**2 / total - 1) / total / 2
        by_prior, by_gain = by_mean - by_gap, by_mean * gap
        by_own_variance = by_total + by_gain * (1 - gain) / total + by_variance * (1 - gain) ** 2
        by_shock_variance = by_total - by_gain * gain / total + by_variance * gain**2

        blocks = [
            (own, by_prior, by_own_variance),
            (shock, -by_gap, by_shock_variance),
            (surprise, by_forecast, by_spread),
        ]
        gradient = []
        for axis, (mixture, by_means, by_variances) in enumerate(blocks):
            others = tuple(other for other in range(4) if other != axis)
            log_weights, means = share.sum(axis=others) - len(peak) * mixture.weights, by_means.sum(axis=others)
            if mixture is shock:
                log_weights -= means.sum() * mixture.weights * mixture.means
                means = means - means.sum() * mixture.weights
            gradient += [log_weights, means, by_variances.sum(axis=others) * mixture.variances]
        gradient.append(by_prior.sum(axis=(0, 1, 2)) @ self.basis)
        return -float(np.mean(peak + np.log(likelihood))), -np.concatenate(gradient) / len(peak)


def separate(motion: Motion, components: int) -> Separated:
    """The distributions in the middle one of each three consecutive years."""
    from scipy.optimize import minimize

    rows = slice(None, None, -(-len(motion.current) // MAX_ROWS))
    unit = float(motion.residual.std())
    earlier, middle, following = (
        (u[rows] - motion.center) / unit for u in (motion.earlier, motion.lagged, motion.current - motion.shift)
    )
    law = (motion.law(Polynomial([0.0, unit])) - motion.center) / unit
    basis = orthonormal_basis(np.hstack([np.vander(earlier, 3), motion.controls[rows]])) * np.sqrt(len(middle))
    likelihood = Likelihood(basis, middle, following, law, components)

    expected = basis.T @ middle / len(middle)
    unexplained = float(np.var(middle - basis @ expected))
    shock = float(np.clip(motion.shock_variance / unit**2, 0.05 * unexplained, 0.9 * unexplained))
    steps = np.arange(components) - (components - 1) / 2
    # Components start unequal in spread and slightly in mean: equal ones would stay equal.
    mixtures = [
        np.concatenate([-steps, 0.1 * steps * np.sqrt(variance), np.log(variance) + steps])
        for variance in (unexplained - shock, shock, max(1 - shock, 0.1))
    ]
    bounds = ([(-6.0, 6.0)] * components + [(None, None)] * components + [LOG_VARIANCE] * components) * 3  # type: ignore[operator]
    found = minimize(
        likelihood,
        np.concatenate([*mixtures, expected]),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds + [(None, None)] * len(expected),
        options={"maxiter": 400, "ftol": 1e-8, "maxcor": 30},
    )
    (own, noise, _), means = likelihood.unpack(found.x)
    # Productivity's own density averages its conditional one over the rows, here in 400 groups of similar mean.
    groups = np.array_split(np.sort(means), min(400, len(means)))
    sizes, centers = np.array([len(group) for group in groups]), np.array([group.mean() for group in groups])
    productivity = Mixture(
        np.outer(sizes / len(means), own.weights).ravel(),
        motion.center + unit * np.add.outer(centers, own.means).ravel(),
        unit**2 * np.tile(own.variances, len(groups)),
    )
    return Separated(productivity, Mixture(noise.weights, unit * noise.means, unit**2 * noise.variances), found.success)
