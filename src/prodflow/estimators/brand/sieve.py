"""Section 4.2: productivity and the shock have separate distributions, though only their sum is seen.

The likelihood is eq. 30, with a mixture of normals as the sieve for each of its three densities: the shock,
productivity given last year's sum, and next year's sum given productivity. The law of motion is the GMM step's.
Expanding it around each component's mean of productivity gives the integral in closed form.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial import Polynomial

from prodflow.arrays import Array, Index
from prodflow.estimators.brand.bands import GmmStep
from prodflow.estimators.brand.motion import Motion
from prodflow.numerics.linear import orthonormal_basis
from prodflow.numerics.newton import STEP

MAX_ROWS = 20_000
"""A larger sample is thinned evenly: the densities gain little from more."""
LOG_VARIANCE = (-5.0, 5.0)
"""Bounds, relative to the residual's variance. Without a floor a component could collapse on one row."""
FLAT = 1e-9
"""Directions with less than this share of the most information, such as a shift of all log weights, change nothing."""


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
class Decomposition:
    """Productivity is its `expected` value in each row plus a draw from `own`, which need not have mean zero."""

    expected: Array
    own: Mixture
    shock: Mixture

    @property
    def productivity(self) -> Mixture:
        """Its density averages the conditional one over the rows, here in 400 groups of similar mean."""
        groups = np.array_split(np.sort(self.expected), min(400, len(self.expected)))
        sizes, centers = np.array([len(group) for group in groups]), np.array([group.mean() for group in groups])
        return Mixture(
            np.outer(sizes / len(self.expected), self.own.weights).ravel(),
            np.add.outer(centers, self.own.means).ravel(),
            np.tile(self.own.variances, len(groups)),
        )


@dataclass(frozen=True)
class Separated:
    parts: Decomposition
    converged: bool
    group: Index
    """Of each row that was used."""
    moved: list[Decomposition]
    """After a small step in each parameter of the likelihood and of the technology."""
    influence: Array
    """Of those parameters."""

    def influence_of(self, figures: Callable[[Decomposition], np.ndarray]) -> np.ndarray:
        return self.influence @ (np.array([figures(parts) for parts in self.moved]) - figures(self.parts)) / STEP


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
        """Minus the mean log likelihood, and its gradient."""
        logs, scores = self.evaluate(parameters, by_row=False)
        return -float(np.mean(logs)), -scores[0] / len(logs)

    def evaluate(self, parameters: Array, by_row: bool) -> tuple[Array, Array]:
        """Each row's log likelihood, and its scores or their sum. Axes are the mixtures' components, then rows."""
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
        gradient, count = [], 1 if by_row else len(peak)
        for axis, (mixture, by_means, by_variances) in enumerate(blocks):
            others = tuple(other for other in range(3 if by_row else 4) if other != axis)
            shares, means, variances = (
                values.sum(axis=others).reshape(self.components, -1).T for values in (share, by_means, by_variances)
            )
            log_weights = shares - count * mixture.weights
            if mixture is shock:
                shift = means.sum(axis=1, keepdims=True) * mixture.weights
                log_weights, means = log_weights - shift * mixture.means, means - shift
            gradient += [log_weights, means, variances * mixture.variances]
        by_expected = by_prior.sum(axis=(0, 1, 2))
        gradient.append(by_expected[:, None] * self.basis if by_row else (by_expected @ self.basis)[None])
        return peak + np.log(likelihood), np.concatenate(gradient, axis=1)


class SieveLikelihood:
    """The likelihood of one motion, in units of its residual's standard deviation."""

    def __init__(self, motion: Motion, components: int, law: Polynomial | None = None) -> None:
        self.motion, self.rows = motion, slice(None, None, -(-len(motion.current) // MAX_ROWS))
        self.unit = unit = float(motion.residual.std())
        earlier, middle, following = (
            (u[self.rows] - motion.center) / unit
            for u in (motion.earlier, motion.lagged, motion.current - motion.shift)
        )
        scaled = ((motion.law if law is None else law)(Polynomial([0.0, unit])) - motion.center) / unit
        basis = orthonormal_basis(np.hstack([np.vander(earlier, 3), motion.controls[self.rows]])) * np.sqrt(len(middle))
        self.likelihood = Likelihood(basis, middle, following, scaled, components)

    def maximize(self) -> tuple[Array, bool]:
        from scipy.optimize import minimize

        basis, middle, components = self.likelihood.basis, self.likelihood.middle, self.likelihood.components
        expected = basis.T @ middle / len(middle)
        unexplained = float(np.var(middle - basis @ expected))
        shock = float(np.clip(self.motion.shock_variance / self.unit**2, 0.05 * unexplained, 0.9 * unexplained))
        steps = np.arange(components) - (components - 1) / 2
        # Components start unequal in spread and slightly in mean: equal ones would stay equal.
        mixtures = [
            np.concatenate([-steps, 0.1 * steps * np.sqrt(variance), np.log(variance) + steps])
            for variance in (unexplained - shock, shock, max(1 - shock, 0.1))
        ]
        bounds = ([(-6.0, 6.0)] * components + [(None, None)] * components + [LOG_VARIANCE] * components) * 3  # type: ignore[operator]
        found = minimize(
            self.likelihood,
            np.concatenate([*mixtures, expected]),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds + [(None, None)] * len(expected),
            options={"maxiter": 400, "ftol": 1e-8, "maxcor": 30},
        )
        return found.x, found.success

    def parts(self, parameters: Array) -> Decomposition:
        mixtures, expected = self.likelihood.unpack(parameters)
        own, shock, _ = (Mixture(m.weights, self.unit * m.means, self.unit**2 * m.variances) for m in mixtures)
        return Decomposition(self.motion.center + self.unit * expected, own, shock)


def separate(step: GmmStep, components: int) -> Separated:
    """The distributions of productivity w and the shock, in the middle one of each three consecutive years.

    With u for output less the technology, this maximises the likelihood of Brand (2020), eq. 30:

        p(next u, u | last u) = integral of p(next u | w) p_shock(u - w) p(w | last u) dw
    """
    motion = step.motion
    sieve = SieveLikelihood(motion, components)
    parameters, converged = sieve.maximize()
    scores, group = sieve.likelihood.evaluate(parameters, by_row=True)[1], step.group[sieve.rows]

    # The scores also move with the technology, and with the law of motion given the technology.
    law, size = motion.law, len(motion.names) - 2
    technologies = [SieveLikelihood(moved, components) for moved in step.moved_motions]
    laws = [SieveLikelihood(motion, components, law + STEP * Polynomial.basis(power)) for power in range(size)]
    centering = [[comb(j, i) * motion.center ** (j - i) if i <= j else 0 for i in range(size)] for j in range(size)]
    earlier = np.hstack([step.influence, step.motion_influence[:, :size] @ np.array(centering)])
    totals = np.vstack([moved.likelihood.evaluate(parameters, by_row=False)[1] for moved in technologies + laws])
    by_group = step.total(scores, group) + earlier @ (totals - scores.sum(axis=0)) / STEP
    # The outer product of the scores stands in for the Hessian, which a spare component leaves indefinite.
    influence = by_group @ np.linalg.pinv(scores.T @ scores, FLAT, hermitian=True)

    moved = [sieve.parts(at) for at in parameters + STEP * np.eye(len(parameters))]
    moved += [other.parts(parameters) for other in technologies]
    return Separated(sieve.parts(parameters), converged, group, moved, np.hstack([influence, step.influence]))
