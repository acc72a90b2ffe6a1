"""The two stages of Gandhi, Navarro and Rivers (2020), on one polynomial in the log inputs.

Its terms in the static inputs come from the share regression. The others are the constant of integration.
"""

from functools import cache

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.estimators.gnr.coordinates import Coordinates
from prodflow.estimators.gnr.share_regression import ShareRegression
from prodflow.numerics.inference import mean_influence
from prodflow.numerics.polynomial import Polynomial


class Sieve:
    """The production function's terms on the given rows: first those of the share stage, then the constant's."""

    def __init__(self, z: Array, coordinates: Coordinates, degree: int) -> None:
        self.coordinates, self.z = coordinates, z
        self.polynomial, self._order, self.n_share_terms, self.maps = _layout(
            z.shape[1], degree, tuple(coordinates.shares)
        )
        monomials = self.polynomial.terms(z)
        self.basis = monomials[:, : self.maps.shape[1]]
        """Every derivative is a combination of these: in coordinate j, `basis @ maps[j] @ coefficients`."""
        self.share_terms = monomials[:, self._order[: self.n_share_terms]]
        self.constant_terms = monomials[:, self._order[self.n_share_terms :]]
        self._by_input = np.einsum("ji,jbc->ibc", coordinates.matrix, self.maps)
        self.mean_slopes = self.basis.mean(axis=0) @ self._by_input
        """Inputs by terms: times the coefficients, the mean elasticities."""

    @property
    def names(self) -> list[str]:
        names = self.polynomial.names(self.coordinates.names)
        return [names[i] for i in self._order]

    def elasticities(self, coefficients: Array) -> Array:
        """Rows by inputs."""
        return self.basis @ (self._by_input @ coefficients).T


@cache
def _layout(n_inputs: int, degree: int, static: tuple[int, ...]) -> tuple[Polynomial, list[int], int, Array]:
    """Integrating raises the degree by one; the constant of integration keeps `degree`."""
    polynomial = Polynomial(n_inputs, degree + 1)
    exponents = polynomial.exponents
    total, has_static = exponents.sum(axis=1), exponents[:, static].any(axis=1)
    order = [*np.flatnonzero(has_static), *np.flatnonzero(~has_static & (total > 0) & (total <= degree))]
    position = {tuple(powers): i for i, powers in enumerate(exponents)}
    maps = np.zeros((n_inputs, int((total <= degree).sum()), len(order)))
    for column, powers in enumerate(exponents[order]):
        for j in np.flatnonzero(powers):
            maps[j, position[tuple(powers - (np.arange(n_inputs) == j))], column] = powers[j]
    return polynomial, order, int(has_static.sum()), maps


class ShareStage:
    """The static inputs' elasticities and the output shock. With several equations the shock is that of their total."""

    def __init__(self, sieve: Sieve, log_shares: Array, start: Array | None) -> None:
        self.sieve = sieve
        maps = sieve.maps[list(sieve.coordinates.shares), :, : sieve.n_share_terms]
        self.regression = ShareRegression(log_shares, sieve.basis, maps)
        self.raw = self.regression.search() if start is None else self.regression.solve(start)
        """The regression's coefficients, which are the technology's times `mean_exp_shock`."""
        self.total = self.regression.fitted(self.raw).sum(axis=1)
        self.shock = np.log(self.total / np.exp(log_shares).sum(axis=1))
        self.mean_exp_shock = float(np.exp(self.shock).mean())
        self.coefficients = self.raw / self.mean_exp_shock

    def linearize(self, panel: Panel, rows: Mask) -> tuple[Array, Array, Array]:
        """In the raw coefficients and then `mean_exp_shock`: their influence, the derivative of `coefficients`, and
        the derivative of each row's output net of the shock and the share terms."""
        firm, exp_shock = panel.firm[rows], np.exp(self.shock)
        shock_slopes = self.sieve.basis @ self.regression.maps.sum(axis=0) / self.total[:, None]
        raw = self.regression.influence(self.raw, firm, panel.n_firms)
        mean = mean_influence(exp_shock, firm, panel.n_firms) + raw @ (exp_shock @ shock_slopes) / len(firm)
        coefficient_slopes = np.column_stack([np.eye(len(self.raw)), -self.coefficients]) / self.mean_exp_shock
        level_slopes = -self.sieve.share_terms @ coefficient_slopes
        level_slopes[:, :-1] -= shock_slopes
        return np.column_stack([raw, mean]), coefficient_slopes, level_slopes
