"""Doraszelski and Jaumandreu's (2024) merger of two symmetric Bertrand competitors: appendices A and B."""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.errors import ConfigError

OUTPUT_ELASTICITY = 0.8
OWN_PRICE, CROSS_PRICE = -6.0, 2.5
PRODUCTIVITY_VARIANCE = 0.25
_PERCEIVED = OWN_PRICE + CROSS_PRICE * np.arange(2)
LOG_MARKUPS = np.log(_PERCEIVED / (_PERCEIVED + 1))
"""Before and after a merger."""
TRUE_EFFECT = float(LOG_MARKUPS[1] - LOG_MARKUPS[0])


@dataclass(frozen=True)
class Merger:
    """Given its merger status, a firm's log (planned output, variable input, price) is normal."""

    demand_variance: float
    probability: float

    def __post_init__(self) -> None:
        if not (0 < self.probability < 1 and self.demand_variance > 0):
            raise ConfigError("`probability` must lie strictly between 0 and 1, and `demand_variance` be positive")

    @staticmethod
    def equilibrium(merged: Index, omega: Array, demand: Array) -> Array:
        """Firms by (output, input, price): eqs. 27 to 29."""
        beta, market = OUTPUT_ELASTICITY, OWN_PRICE + CROSS_PRICE
        price = (beta * (np.log(beta) - LOG_MARKUPS[merged]) - (1 - beta) * demand + omega) / (
            (1 - beta) * market - beta
        )
        output = demand + market * price
        return np.column_stack([output, (output - omega) / beta, price])

    def draw(self, rng: np.random.Generator, firms: int) -> tuple[Index, Array]:
        merged = (rng.random(firms) < self.probability).astype(np.intp)
        omega, demand = np.sqrt([[PRODUCTIVITY_VARIANCE], [self.demand_variance]]) * rng.standard_normal((2, firms))
        return merged, self.equilibrium(merged, omega, demand)

    def _moments(self) -> tuple[Array, Array]:
        """The mean under each status, and the covariance that they share."""
        means = self.equilibrium(np.arange(2), np.zeros(2), np.zeros(2))
        omega, demand = np.diag(np.sqrt([PRODUCTIVITY_VARIANCE, self.demand_variance]))
        loadings = self.equilibrium(np.zeros(2, dtype=np.intp), omega, demand) - means[0]
        return means, loadings.T @ loadings

    def expected_output(self, outcomes: Array, with_price: bool) -> Array:
        """What an ideal first stage recovers: E[output | input, and price if it is used], eqs. 34 and 35."""
        seen = _observed(with_price)
        means, covariance = self._moments()
        precision = np.linalg.inv(covariance[seen, seen])
        given = [mean[0] + (outcomes[:, seen] - mean[seen]) @ precision @ covariance[seen, 0] for mean in means]
        contrast = precision @ (means[1] - means[0])[seen]
        weight = self._posterior((outcomes[:, seen] - means.mean(axis=0)[seen]) @ contrast)
        return given[0] + weight * (given[1] - given[0])

    def measured_effect(self, with_price: bool) -> float:
        """The limit of the regression of estimated log markups on the merger dummy: eq. 39, by quadrature.

        The log likelihood ratio of a merger is normal, so eq. 38 is an integral in one dimension.
        """
        seen = _observed(with_price)
        means, covariance = self._moments()
        gap = means[1] - means[0]
        contrast = np.linalg.solve(covariance[seen, seen], gap[seen])
        separation = gap[seen] @ contrast
        nodes, weights = np.polynomial.hermite_e.hermegauss(101)
        before, after = (
            np.average(self._posterior(sign * separation / 2 + np.sqrt(separation) * nodes), weights=weights)
            for sign in (-1, 1)
        )
        unexplained = gap[0] - covariance[seen, 0] @ contrast
        return float(TRUE_EFFECT - unexplained * (1 - (after - before)))

    def _posterior(self, log_likelihood_ratio: Array) -> Array:
        odds = log_likelihood_ratio + np.log(self.probability / (1 - self.probability))
        return 0.5 + 0.5 * np.tanh(odds / 2)


def _observed(with_price: bool) -> slice:
    return slice(1, 3 if with_price else 2)
