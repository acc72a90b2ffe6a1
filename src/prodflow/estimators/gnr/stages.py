"""The two stages of Gandhi, Navarro and Rivers (2020), on one polynomial in the log inputs.

Its terms in the static inputs come from the share regression. The others are the constant of integration.
"""

from functools import cache

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.estimation.shares.coordinates import Coordinates
from prodflow.estimation.shares.regression import ShareRegression
from prodflow.numerics.inference import mean_influence
from prodflow.numerics.polynomial import Polynomial


class Sieve:
    """The production function of `gnr`, as one polynomial in the log inputs z (docs/methods/gnr.md):

        f(k, l, m) = integral of the materials elasticity over m + C(k, l)

    Its terms that hold m come first, as `share_terms`. The share regression fits their derivative in m, so no numerical
    integration is needed. The others, `constant_terms`, make up the constant of integration C.
    """

    def __init__(self, z: Array, coordinates: Coordinates, degree: int, interaction: bool = False) -> None:
        self.coordinates, self.z = coordinates, z
        self._polynomial, self._basis, self._order, self.n_share_terms, self.maps = _layout(
            z.shape[1], degree, tuple(coordinates.shares), interaction
        )
        monomials = self._polynomial.terms(z)
        self.basis = monomials[:, self._basis]
        """Every derivative is a combination of these: in coordinate j, `basis @ maps[j] @ coefficients`."""
        self.share_terms = monomials[:, self._order[: self.n_share_terms]]
        self.constant_terms = monomials[:, self._order[self.n_share_terms :]]
        self.by_input = np.einsum("ji,jbc->ibc", coordinates.matrix, self.maps)
        self.mean_slopes = self.basis.mean(axis=0) @ self.by_input
        """Inputs by terms: times the coefficients, the mean elasticities."""

    @property
    def names(self) -> list[str]:
        return np.take(self._polynomial.names(self.coordinates.names), self._order).tolist()

    @property
    def basis_names(self) -> list[str]:
        return np.take(self._polynomial.names(self.coordinates.names), self._basis).tolist()

    def elasticities(self, coefficients: Array) -> Array:
        """Rows by inputs."""
        return self.basis @ (self.by_input @ coefficients).T


@cache
def _layout(
    n_inputs: int, degree: int, static: tuple[int, ...], interaction: bool
) -> tuple[Polynomial, list[int], list[int], int, Array]:
    """Integrating raises the degree by one; the constant of integration keeps `degree`."""
    polynomial = Polynomial(n_inputs, max(degree, n_inputs * interaction) + 1)
    exponents, unit = polynomial.exponents, np.eye(n_inputs, dtype=int)
    total, has_static = exponents.sum(axis=1), exponents[:, static].any(axis=1)
    integrated = (exponents[:, None] == 1 + unit[list(static)]).all(axis=2).any(axis=1) & interaction
    from_shares = has_static & (total <= degree + 1) | integrated
    order = [*np.flatnonzero(from_shares), *np.flatnonzero(~has_static & (total > 0) & (total <= degree))]
    position = {tuple(powers): i for i, powers in enumerate(exponents)}
    maps = np.zeros((n_inputs, len(exponents), len(order)))
    for column, powers in enumerate(exponents[order]):
        for j in np.flatnonzero(powers):
            maps[j, position[tuple(powers - unit[j])], column] = powers[j]
    basis = np.flatnonzero(maps.any(axis=(0, 2)))
    return polynomial, basis.tolist(), order, int(from_shares.sum()), maps[:, basis]


class ShareStage:
    """The first stage of Gandhi, Navarro and Rivers (2020), as in docs/methods/gnr.md:

        log share = log P(k, l, m) - shock
        elasticity = P(k, l, m) / mean(exp(shock))

    P is a polynomial, fitted by nonlinear least squares. Each static input, which is one that firms choose freely each
    year, has such an equation. With several, the shock is that of their total share.
    """

    def __init__(self, sieve: Sieve, log_shares: Array, start: Array | None, solved: Array | None = None) -> None:
        self.sieve = sieve
        maps = sieve.maps[list(sieve.coordinates.shares), :, : sieve.n_share_terms]
        self.regression = ShareRegression(log_shares, sieve.basis, maps)
        if solved is None:
            solved = self.regression.search() if start is None else self.regression.solve(start)
        self.raw = solved
        """The regression's coefficients, which are the technology's times `mean_exp_shock`."""
        self.total = self.regression.fitted(self.raw).sum(axis=1)
        self.shock = np.log(self.total / np.exp(log_shares).sum(axis=1))
        self.mean_exp_shock = float(np.exp(self.shock).mean())
        self.coefficients = self.raw / self.mean_exp_shock

    def linearize(self, panel: Panel, rows: Mask) -> tuple[Array, Array, Array]:
        """In the raw coefficients and then `mean_exp_shock`: their influence, the derivative of `coefficients`, and
        that of each row's shock."""
        firm, exp_shock = panel.firm[rows], np.exp(self.shock)
        shock_slopes = self.sieve.basis @ self.regression.maps.sum(axis=0) / self.total[:, None]
        raw = self.regression.influence(self.raw, firm, panel.n_firms)
        mean = mean_influence(exp_shock, firm, panel.n_firms) + raw @ (exp_shock @ shock_slopes) / len(firm)
        coefficient_slopes = np.column_stack([np.eye(len(self.raw)), -self.coefficients]) / self.mean_exp_shock
        return np.column_stack([raw, mean]), coefficient_slopes, np.pad(shock_slopes, ((0, 0), (0, 1)))
