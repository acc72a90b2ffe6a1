"""The one factor behind the intermediates: x_j = a_j f + s_j, where f is productivity scaled to unit variance."""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.estimators.conditional_independence.signals import Instruments
from prodflow.estimators.conditional_independence.variables import Variables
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
        return np.diag(self.shock_covariance)

    @property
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


def fit_factor(variables: Variables, witnesses: Instruments | None = None) -> Factor | None:
    """Least squares on the correlations. None where no real loadings fit them.

    With three intermediates and no witness the fit is exact: a_1 = sqrt(S12 S13 / S23). The covariances within a
    group that shares a shock are left out. If two groups remain, a witness z takes the place of a third intermediate.
    """
    count = len(variables.names)
    if variables.independent_shocks < 3 and (witnesses is None or not witnesses.unrelated.all(axis=0).any()):
        return None
    columns, unrelated = variables.intermediates, np.triu(~variables.related)
    if witnesses is not None:
        columns, unrelated = np.hstack([columns, witnesses.values]), np.hstack([unrelated, witnesses.unrelated])
    spread = np.sqrt(np.square(columns).mean(axis=0))
    columns = columns / spread
    first, second = np.nonzero(unrelated)
    products = columns[:, first] * columns[:, second]
    correlations, identity = products.mean(axis=0), np.eye(len(spread))

    def moments(loadings: Array) -> tuple[Array, Array]:
        jacobian = identity[first] * loadings[second, None] + identity[second] * loadings[first, None]
        return correlations - loadings[first] * loadings[second], -jacobian

    observed = np.zeros_like(identity)
    observed[first, second] = observed[second, first] = correlations
    values, vectors = np.linalg.eigh(observed + np.diag(np.abs(observed).max(axis=0)))
    minimum = minimize(moments, vectors[:, -1] * np.sqrt(values[-1]), max_steps=60)
    # The sign of f is a convention: productivity raises the demand for intermediates.
    loadings = minimum.parameters * (1 if minimum.parameters[:count].sum() >= 0 else -1)
    misfit, jacobian = moments(loadings)
    scores = variables.mean_influence(products)
    influence = gmm.influence(jacobian, np.eye(len(misfit)), scores)
    if not minimum.converged or not np.isfinite(influence).all():
        return None
    statistic, df, _ = gmm.overidentification_test(jacobian, scores + misfit / len(scores))
    scale = spread[:count]
    loadings, covariance = loadings[:count] * scale, variables.intermediates.T @ variables.intermediates / variables.n
    shocks = (covariance - np.outer(loadings, loadings)) * variables.related
    return Factor(loadings, influence[:, :count] * scale, shocks, (statistic, df))
