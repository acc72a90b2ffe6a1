"""The powers of lagged productivity, which are the regressors of its law of motion, at a trial technology.

`RowPowers` gives their values in each firm-year. A search needs only their sums of products over the firm-years, and
gets those without the rows. Productivity is linear in the coefficients b, so each power is a combination of fixed
monomials in the data. For example,

    (phi - b k)^2 = 1 * phi^2 - 2 b * (phi k) + b^2 * k^2

`MonomialPowers` gives such weights, here (1, -2 b, b^2). If the columns of M are the monomials, then two variables with
the weights u and v have the sum of products u M'M v'. `cross_products` computes M'M once, after which a search is as
fast on a million firm-years as on a hundred.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.polynomial import Polynomial

BLOCK = 1024
"""Rows worked on at once: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Productivity:
    """`level - terms @ theta`, row by row."""

    level: Array
    terms: Array

    def at(self, theta: Array) -> Array:
        return self.level - self.terms @ theta

    def around_least_squares(self) -> tuple[Array, Array]:
        """The least-squares coefficients `origin`, and the centred variables v = (their residual, the terms).

            productivity less its mean = (1, origin - theta) @ v

        Powers of this sum lose few digits, whereas those of `level` and `terms` would nearly cancel.
        """
        v = np.empty((1 + self.terms.shape[1], len(self.level)))
        v[0], v[1:] = self.level, self.terms.T
        v -= v.mean(axis=1, keepdims=True)
        products = v @ v.T
        origin = np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=1e-10)[0]
        v[0] -= origin @ v[1:]
        return origin, v


class Powers(NamedTuple):
    """The derivative of `values[j]` in coefficient i is `steepness[j] * shift[i]`, entry by entry."""

    values: Array
    steepness: Array
    shift: Array


class RowPowers:
    """The powers w, w^2, ... of productivity less its mean, in each firm-year.

    Their `steepness` is the derivative in w, and `shift` is the derivative of w in each coefficient. There are more:

    - A `shifter` s adds the products w^j s^i, up to the same total degree.
    - An `error` u replaces w^j by w^j + j w^(j-1) u, which is (w + u)^j to first order.
    - The variables x that are `interacted` add w x, which come last.
    """

    def __init__(
        self,
        productivity: Productivity,
        degree: int,
        shifter: Array | None = None,
        error: Array | None = None,
        interacted: Array | None = None,
    ) -> None:
        self._degree, self._error = degree, error
        self._interacted = None if interacted is None else (interacted - interacted.mean(axis=0)).T
        n, terms = len(productivity.level), np.ascontiguousarray(productivity.terms.T)
        self._level = productivity.level - productivity.level.sum() / n
        self._shift = terms.sum(axis=1, keepdims=True) / n - terms
        self._orders, self._shifter = np.arange(1.0, degree + 1)[:, None], None
        if shifter is not None:
            self._shifter = from_zero_to(degree, shifter - shifter.mean())
            pairs = [(j, i) for i in range(degree) for j in range(1, degree - i + 1)]
            self._of_productivity, self._of_shifter = np.array(pairs).T

    def _plain(self, theta: Array) -> Array:
        """The powers from zero to the degree."""
        powers = from_zero_to(self._degree, self._level + theta @ self._shift)
        if self._error is not None:
            powers[1:] += self._orders * powers[:-1] * self._error
        return powers

    def _with_products(self, powers: Array) -> Array:
        if self._shifter is not None:
            powers = powers[self._of_productivity - 1] * self._shifter[self._of_shifter]
        return powers if self._interacted is None else np.vstack([powers, powers[0] * self._interacted])

    def __call__(self, theta: Array) -> Powers:
        plain = self._plain(theta)
        return Powers(self._with_products(plain[1:]), self._with_products(self._orders * plain[:-1]), self._shift)

    def shifter_steepness(self, theta: Array) -> Array:
        """The derivative of each w^j s^i in s."""
        assert self._shifter is not None
        j, i = self._of_productivity, self._of_shifter
        return self._plain(theta)[j] * i[:, None] * self._shifter[i - 1]


class MonomialPowers:
    """The same powers, as weights on monomials in the variables v of `Productivity.around_least_squares`.

    With c = (1, origin - theta), the multinomial theorem gives

        w^j = (c @ v)^j = the sum, over exponents e that add up to j, of j! / (e_0! e_1! ...) * c^e * v^e

    `shift` holds the derivatives of these weights, and `steepness[j]` is 1 for the monomials of power j and 0 for the
    others. The monomials have the `exponents`, and stand among `size` columns from the place `first` on.
    """

    def __init__(self, origin: Array, exponents: Index, first: int, size: int) -> None:
        self._origin = origin
        self._factors, places, multiples, members = _multinomial_terms(tuple(map(tuple, exponents.tolist())))
        self._places = np.zeros((len(places), size), dtype=np.intp)
        self._multiples, self._members = np.zeros((len(places), size)), np.zeros((len(members), size))
        own = slice(first, first + len(exponents))
        self._places[:, own], self._multiples[:, own], self._members[:, own] = places, multiples, members

    def __call__(self, theta: Array) -> Powers:
        """Also for many points at once, which then lead `values` and `shift`."""
        c = np.ones((*theta.shape[:-1], theta.shape[-1] + 1))
        c[..., 1:] = self._origin - theta
        weights = c.take(self._factors, axis=-1).prod(axis=-2).take(self._places, axis=-1)
        weights *= self._multiples
        degree = len(self._members)
        return Powers(weights[..., :degree, :], self._members, weights[..., degree:, :])


@cache
def _multinomial_terms(exponents: tuple[tuple[int, ...], ...]) -> tuple[Index, Index, Array, Array]:
    """Every weight of `MonomialPowers`, and every derivative of one, is a multiple of a product of entries of c.

    Returns the factors of each distinct product, filled up with c_0 = 1; which product and which multiple each monomial
    has, in each power and then in each derivative; and which monomials are members of which power.
    """
    e = np.array(exponents)
    degree, unit = int(e.sum(axis=1).max()), np.eye(e.shape[1], dtype=np.intp)
    members = 1.0 * (e.sum(axis=1) == np.arange(1, degree + 1)[:, None])
    multinomial = np.array([math.factorial(sum(own)) / math.prod(map(math.factorial, own)) for own in exponents])
    wanted = np.array([*[e] * degree, *np.maximum(e - unit[1:, None], 0)])[..., 1:]
    distinct, places = np.unique(wanted.reshape(-1, len(unit) - 1), axis=0, return_inverse=True)
    factors = np.array([np.repeat(np.arange(len(unit)), [degree - own.sum(), *own]) for own in distinct]).T
    return factors.copy(), places.reshape(-1, len(e)), np.vstack([members, -e.T[1:]]) * multinomial, members


def cross_products(
    linear: Array, sources: Sequence[Productivity], degree: int, controls: Array, error: Array | None = None
) -> tuple[Array, list[MonomialPowers]]:
    """M'M net of the orthonormal `controls`, and each source's powers as weights on the columns of M.

    Those columns are the `linear` variables and then each source's monomials. `linear` and `controls` are variables
    by rows. The first source has the `error` of `RowPowers`.
    """
    origins, variables = zip(*(source.around_least_squares() for source in sources), strict=True)
    # A source whose terms are zero does not move with the coefficients, and needs only the powers of its level.
    variables = tuple(v if v[1:].any() else v[:1] for v in variables)
    polynomials = [Polynomial(len(v), degree, constant=False) for v in variables]
    *firsts, size = np.cumsum([len(linear), *map(len, polynomials)]).tolist()
    products, on_controls = np.zeros((size, size)), np.zeros((len(controls), size))
    for start in range(0, linear.shape[1], BLOCK):
        rows = slice(start, start + BLOCK)
        monomials = [polynomial.terms(v[:, rows].T).T for polynomial, v in zip(polynomials, variables, strict=True)]
        if error is not None:
            monomials[0] += polynomials[0].derivative(variables[0][:, rows].T, 0).T * error[rows]
        block = np.concatenate([linear[:, rows], *monomials])
        products += block @ block.T
        on_controls += controls[:, rows] @ block.T
    powers = []
    for origin, polynomial, first in zip(origins, polynomials, firsts, strict=True):
        exponents = np.zeros((len(polynomial), 1 + len(origin)), dtype=np.intp)
        exponents[:, : polynomial.exponents.shape[1]] = polynomial.exponents
        powers.append(MonomialPowers(origin, exponents, first, size))
    return products - on_controls.T @ on_controls, powers


def square_root(products: Array) -> Array:
    """R with R R' = M'M, so that a variable with the weights u has the sum of squares of u R. Also for many M'M."""
    length = np.sqrt(np.maximum(products.diagonal(0, -2, -1), 1e-300))[..., None]
    values, vectors = np.linalg.eigh(products / length / length.mT)
    return np.asarray(length * vectors * np.sqrt(np.maximum(values, 0))[..., None, :])


def from_zero_to(degree: int, values: Array) -> Array:
    """The powers of `values`, one in each row."""
    out = np.empty((degree + 1, len(values)))
    out[0], out[1] = 1.0, values
    for j in range(1, degree):
        np.multiply(out[j], values, out=out[j + 1])
    return out
