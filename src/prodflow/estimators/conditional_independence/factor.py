"""The one factor behind the intermediates: x_j = a_j f + s_j, where f is productivity scaled to unit variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.estimators.conditional_independence.signals import Instruments, Signal, build_signal
from prodflow.estimators.conditional_independence.variables import Variables, side_by_side
from prodflow.numerics import gmm
from prodflow.numerics.search import minimize

# No intermediate is weighted as if its demand shock were less than this share of its variance.
LEAST_NOISE = 0.01


@dataclass(frozen=True)
class Factor:
    loadings: Array
    influence: Array
    shock_covariance: Array
    restrictions: tuple[float, int]
    """Hansen's statistic for "one factor explains every covariance", and its degrees of freedom."""

    @property
    def shock_variances(self) -> Array:
        return self.shock_covariance.diagonal()

    @cached_property
    def noise(self) -> Array:
        """The shocks' variances, kept positive for use in weights."""
        return np.maximum(self.shock_variances, LEAST_NOISE * (self.shock_variances + self.loadings**2))

    @property
    def shock_correlations(self) -> Array:
        correlations = self.shock_covariance / np.sqrt(np.outer(self.noise, self.noise))
        np.fill_diagonal(correlations, 1.0)
        return np.clip(correlations, -1, 1)

    def proxy_weights(self, usable: Mask) -> Array:
        """For each column of `usable`, the weights on those intermediates that give f with the least noise."""
        weights = usable * (self.loadings / self.noise)[:, None]
        return weights / (self.loadings @ weights)


def witnessed_factor(variables: Variables, names: Sequence[str]) -> tuple[list[Signal], Factor | None]:
    """Those of the signals that are usable, and the factor with their witnesses."""
    if (key := tuple(names)) not in variables.derived:
        signals = [signal for name in names if (signal := build_signal(variables, name))]
        witnesses = Instruments.joined([signal.witnesses for signal in signals]) if signals else None
        variables.derived[key] = signals, fit_factor(variables, witnesses)
    found: tuple[list[Signal], Factor | None] = variables.derived[key]
    return found


def fit_factor(variables: Variables, witnesses: Instruments | None = None) -> Factor | None:
    """The loadings a that best explain the covariances S of the intermediates. None where no real loadings fit them.

        minimise the sum, over the pairs i and j with unrelated shocks, of (S_ij - a_i a_j)^2 / (S_ii S_jj)

    The `witnesses` of a signal count as further variables, each paired with the intermediates. With three intermediates
    and no witness the fit is exact: a_1 = sqrt(S12 S13 / S23). The covariances within a group that shares a shock are
    left out. If two groups remain, a witness takes the place of a third intermediate.
    """
    count = len(variables.names)
    if variables.independent_shocks < 3 and (witnesses is None or not witnesses.unrelated.all(axis=0).any()):
        return None
    columns, unrelated = variables.intermediates, ~variables.related
    if witnesses is not None:
        columns, unrelated = side_by_side(columns, witnesses.values), np.hstack([unrelated, witnesses.unrelated])
    covariance = columns.T @ columns / variables.n
    spread = np.sqrt(covariance.diagonal())
    first, second = np.nonzero(unrelated & (np.arange(count)[:, None] < np.arange(len(spread))))
    units, identity = spread[first] * spread[second], np.eye(len(spread))
    correlations, scores = (own / units for own in variables.mean(columns[:, first] * columns[:, second]))
    in_first, in_second = identity[first], identity[second]

    def moments(loadings: Array) -> tuple[Array, Array]:
        of_first, of_second = loadings[first], loadings[second]
        return correlations - of_first * of_second, -in_first * of_second[:, None] - in_second * of_first[:, None]

    observed = np.zeros_like(identity)
    observed[first, second] = observed[second, first] = correlations
    minimum = minimize(moments, _start(observed), max_steps=60)
    if not minimum.converged:
        return None
    # The sign of f is a convention: productivity raises the demand for intermediates.
    loadings = minimum.parameters * (1 if minimum.parameters[:count].sum() >= 0 else -1)
    misfit, jacobian = moments(loadings)
    influence = gmm.influence(jacobian, np.eye(len(misfit)), scores)
    if not np.isfinite(influence).all():
        return None
    restrictions = np.nan, 0
    if len(misfit) > len(loadings):
        restrictions = gmm.overidentification_test(jacobian, scores + misfit / len(scores))[:2]
    loadings = (loadings * spread)[:count]
    shocks = (covariance[:count, :count] - loadings[:, None] * loadings) * variables.related
    return Factor(loadings, (influence * spread)[:, :count], shocks, restrictions)


def _start(correlations: Array) -> Array:
    """Loadings from the `correlations` r that the factor must explain; the others are zero.

    Any three variables give a_j^2 = r_jk r_jl / r_kl. This averages over them, with weights (r_jk r_jl r_kl)^2. Where
    some variable has no such three, or a correlation is negative, the first principal component serves.
    """
    pairs = correlations[:, :, None] * correlations[:, None]
    weights = np.square(pairs * correlations).sum(axis=(1, 2))
    if correlations.min() >= 0 and weights.all():
        return np.asarray(np.sqrt((pairs**3 * correlations).sum(axis=(1, 2)) / weights))
    values, vectors = np.linalg.eigh(correlations + np.diag(np.abs(correlations).max(axis=0)))
    return vectors[:, -1] * np.sqrt(values[-1])
