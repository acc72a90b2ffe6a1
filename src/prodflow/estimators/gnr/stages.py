"""The two stages of Gandhi, Navarro and Rivers (2020), on one polynomial in the log inputs.

Its terms in the static inputs come from the share regression. The others are the constant of integration.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimation.shares.coordinates import Coordinates
from prodflow.estimation.shares.regression import ShareRegression
from prodflow.numerics.inference import mean_influence
from prodflow.numerics.linear import require_full_rank
from prodflow.numerics.polynomial import Polynomial


class Sieve:
    """The production function, as one polynomial in the log inputs z less their `centre` (docs/methods/gnr.md):

        f(k, l, m) = integral of the materials elasticity over m + C(k, l)

    Its terms that hold m come first, as `share_terms`. The share regression fits their derivative in m, so no numerical
    integration is needed. The others, `constant_terms`, make up the constant of integration C.
    """

    def __init__(self, z: Array, centre: Array, coordinates: Coordinates, degree: int, interaction: bool) -> None:
        self.z, self.centre = z - centre, centre
        self.layout = _layout(tuple(coordinates.names), degree, tuple(coordinates.shares), interaction)
        self.names, self.n_share_terms = self.layout.names, len(self.layout.share_maps.T)
        monomials = self.layout.polynomial.terms(self.z).T
        self.basis = monomials[self.layout.basis].T
        """Every derivative is a combination of these: in coordinate j, `basis @ layout.maps[j] @ coefficients`."""
        terms = monomials[self.layout.order].T
        self.share_terms, self.constant_terms = terms[:, : self.n_share_terms], terms[:, self.n_share_terms :]
        self.by_input = np.tensordot(coordinates.matrix.T, self.layout.maps, 1)
        self.mean_slopes = self.basis.mean(axis=0) @ self.by_input
        """Inputs by terms: times the coefficients, the mean elasticities."""

    def elasticities(self, coefficients: Array) -> Array:
        """Inputs by rows."""
        return self.by_input @ coefficients @ self.basis.T


class _Layout(NamedTuple):
    polynomial: Polynomial
    order: Index
    """The polynomial's monomials that are the function's terms."""
    names: list[str]
    basis: Index
    """Those that its derivatives hold."""
    basis_names: list[str]
    maps: Array
    """Coordinates by `basis` by terms: the derivatives."""
    share_maps: Array
    """Their part for the share equations and the share terms."""


@cache
def _layout(names: tuple[str, ...], degree: int, static: tuple[int, ...], interaction: bool) -> _Layout:
    """Integrating raises the degree by one; the constant of integration keeps `degree`."""
    n_inputs = len(names)
    polynomial = Polynomial(n_inputs, max(degree, n_inputs * interaction) + 1)
    exponents, unit = polynomial.exponents, np.eye(n_inputs, dtype=int)
    total, has_static = exponents.sum(axis=1), exponents[:, static].any(axis=1)
    integrated = (exponents[:, None] == 1 + unit[list(static)]).all(axis=2).any(axis=1) & interaction
    from_shares = has_static & (total <= degree + 1) | integrated
    order = np.append(np.flatnonzero(from_shares), np.flatnonzero(~has_static & (total > 0) & (total <= degree)))
    position = {tuple(powers): i for i, powers in enumerate(exponents)}
    maps = np.zeros((n_inputs, len(exponents), len(order)))
    for column, powers in enumerate(exponents[order]):
        for j in np.flatnonzero(powers):
            maps[j, position[tuple(powers - unit[j])], column] = powers[j]
    basis, terms = np.flatnonzero(maps.any(axis=(0, 2))), np.array(polynomial.names(names))
    maps = maps.take(basis, axis=1)
    share_maps = np.ascontiguousarray(maps[list(static), :, : from_shares.sum()])
    return _Layout(polynomial, order, terms[order].tolist(), basis, terms[basis].tolist(), maps, share_maps)


class ShareStage:
    """The first stage of Gandhi, Navarro and Rivers (2020), as in docs/methods/gnr.md:

        log share = log P(k, l, m) - shock
        elasticity = P(k, l, m) / mean(exp(shock))

    P is a polynomial, fitted by nonlinear least squares. Each static input, which is one that firms choose freely each
    year, has such an equation. With several, the shock is that of their total share.

    Arrays cover the rows that have shares. A bootstrap draw follows the solution `start`, and gets no influences.
    """

    def __init__(self, sieve: Sieve, log_shares: Array, firm: Index, n_firms: int, start: Array | None) -> None:
        self.sieve, layout = sieve, sieve.layout
        if start is None:
            require_full_rank(sieve.basis, layout.basis_names)
        exponents = layout.polynomial.exponents[layout.basis]
        regression = ShareRegression(log_shares, sieve.basis, exponents, layout.share_maps)
        minimum = regression.search() if start is None else regression.solve(start)
        self.raw, total = minimum.coefficients, minimum.fitted.sum(axis=0)
        """The regression's coefficients, which are the technology's times `mean_exp_shock`."""
        self.log_share = np.log(np.exp(log_shares).sum(axis=1))
        self.shock = np.log(total) - self.log_share
        exp_shock = np.exp(self.shock)
        self.mean_exp_shock = float(exp_shock.mean())
        self.coefficients = self.raw / self.mean_exp_shock
        if start is None:
            raw = regression.influence(minimum, firm, n_firms)
            # The shock is the log of a polynomial in `basis`, less the log share.
            self.shock_slopes, self.shock_influence = (
                sieve.basis / total[:, None],
                raw @ layout.share_maps.sum(axis=0).T,
            )
            self.mean_influence = mean_influence(exp_shock, firm, n_firms)
            self.mean_influence += self.shock_influence @ (exp_shock @ self.shock_slopes) / len(firm)
            self.influence = (raw - np.outer(self.mean_influence, self.coefficients)) / self.mean_exp_shock
            """Of `coefficients`."""

    def level_influence(self, weights: Array) -> Array:
        """That of weighted sums of y - shock - integral, which the second stage takes as data. Rows by sums."""
        of_integral = self.influence @ (self.sieve.share_terms.T @ weights)
        return -of_integral - self.shock_influence @ (self.shock_slopes.T @ weights)
