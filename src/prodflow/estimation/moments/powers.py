"""Powers of lagged productivity and their derivatives in the technology's coefficients, on firm-years or compressed
rows.

Compressed rows make a search as fast on a million firm-years as on a hundred, and change no result. Productivity is
linear in the coefficients, so its powers are combinations of a fixed set of monomials in the data. For example,

    (phi - b k)^2 = phi^2 - 2 b (phi k) + b^2 k^2

Regressions and moments use the data only through sums of products, so only through M'M, where M holds those monomials
and the instruments, with a row for each firm-year. Any square matrix R with R'R = M'M therefore gives the same answers,
and has only as many rows as M has columns. The rows of R are the *compressed rows*. They stand for no firm, so standard
errors are computed on the firm-years.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.polynomial import Polynomial

Powers = Callable[[Array], tuple[Array, Array]]
"""Coefficients to the powers (powers by rows) and their derivatives (coefficients by powers by rows)."""

MAX_MONOMIALS = 400
BLOCK = 2048
"""Rows worked on at once: few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Productivity:
    """`level - terms @ theta`, row by row."""

    level: Array
    terms: Array

    def at(self, theta: Array) -> Array:
        return self.level - self.terms @ theta


class RowPowers:
    """Powers of productivity less its mean; with a shifter, also their products with its powers, within the degree.

    With an `error`, each power is joined by its derivative times that error. The first power's products with the
    columns of `interacted` come last.
    """

    def __init__(
        self,
        productivity: Productivity,
        degree: int,
        shifter: Array | None = None,
        error: Array | None = None,
        interacted: Array | None = None,
    ) -> None:
        self._error = error
        self._interacted = None if interacted is None else (interacted - interacted.mean(axis=0)).T
        self._level = productivity.level - productivity.level.mean()
        terms = np.ascontiguousarray(productivity.terms.T)
        self._terms = terms - terms.mean(axis=1, keepdims=True)
        self._degree = degree
        self._shifter = None if shifter is None else _ladder(shifter - shifter.mean(), degree)
        pairs = [
            (own, other) for other in range(1 if shifter is None else degree) for own in range(1, degree - other + 1)
        ]
        self._own, self._other = np.array(pairs).T

    def _ladder(self, theta: Array) -> Array:
        ladder = _ladder(self._level - theta @ self._terms, self._degree)
        if self._error is not None:
            ladder[1:] += np.arange(1.0, self._degree + 1)[:, None] * ladder[:-1] * self._error
        return ladder

    def _shifted(self, powers: Array) -> Array:
        powers = powers if self._shifter is None else powers * self._shifter[self._other]
        return powers if self._interacted is None else np.vstack([powers, powers[0] * self._interacted])

    def values(self, theta: Array) -> Array:
        return self._shifted(self._ladder(theta)[self._own])

    def steepness(self, theta: Array) -> Array:
        """Each power's derivative in productivity."""
        return self._shifted(self._own[:, None] * self._ladder(theta)[self._own - 1])

    def with_steepness(self, theta: Array) -> tuple[Array, Array]:
        """`values` and `steepness` at once."""
        if self._shifter is not None or self._interacted is not None:
            return self.values(theta), self.steepness(theta)
        ladder = self._ladder(theta)
        return ladder[1:], ladder[:-1] * self._own[:, None].astype(np.float64)

    def shifter_steepness(self, theta: Array) -> Array:
        assert self._shifter is not None
        return self._ladder(theta)[self._own] * self._other[:, None] * self._shifter[self._other - 1]

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        values, steepness = self.with_steepness(theta)
        return values, -steepness * self._terms[:, None, :]


@dataclass(frozen=True)
class CompressedPowers:
    """The powers on compressed rows.

    Productivity is `v @ (1, origin - theta)`, with v as in `rebase`. `tensors[j - 1]` holds each product of j of the
    v's, so weighting it j times by `(1, origin - theta)` gives the power j.
    """

    origin: Array
    tensors: list[Array]

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """Also for many points at once, which then lead every array."""
        points, size = theta.shape[:-1], theta.shape[-1] + 1
        weights, product = np.ones((math.prod(points), size)), np.ones((math.prod(points), 1))
        weights[:, 1:] = self.origin - theta
        degree, n_rows = len(self.tensors), self.tensors[0].shape[1]
        gradients = np.empty((degree, len(weights), size, n_rows))
        for j, tensor in enumerate(self.tensors):
            if j:
                product = (product[:, :, None] * weights[:, None]).reshape(len(weights), -1)
            out = gradients[j].reshape(len(weights), -1)
            np.matmul(-(j + 1) * product, tensor.reshape(product.shape[1], -1), out=out)
        # By Euler's theorem, a power of degree j is its gradient times the weights, over j.
        powers = np.vecmat(weights / -np.arange(1.0, degree + 1)[:, None, None], gradients).swapaxes(0, 1)
        slopes = gradients[:, :, 1:].transpose(1, 2, 0, 3)
        return (powers, slopes) if points else (powers[0], slopes[0])


def compression_pays(sources: Sequence[Productivity], degree: int) -> bool:
    n, n_terms = sources[0].terms.shape
    monomials = math.comb(n_terms + 1 + degree, degree)
    return (
        n_terms > 0 and monomials <= MAX_MONOMIALS and monomials * len(sources) * (n_terms + 1) ** (degree - 2) < 2 * n
    )


def compress(
    fixed: Array, sources: Sequence[Productivity], degree: int, controls: Array, error: Array | None = None
) -> tuple[Array, list[CompressedPowers]]:
    """Compressed rows for some fixed variables and for each source's powers, all net of the controls.

    `fixed` and `controls` are variables by rows, and well scaled; the controls include a constant. The first
    source has the `error` of `RowPowers`.
    """
    polynomial, layout = _layout(sources[0].terms.shape[1] + 1, degree)
    origins, variables = zip(*map(rebase, sources), strict=True)
    linear, c = np.vstack([controls, fixed]), len(controls)
    gram = np.zeros((len(linear) + len(sources) * len(polynomial),) * 2)
    for start in range(0, linear.shape[1], BLOCK):
        rows = slice(start, start + BLOCK)
        block = np.vstack([linear[:, rows], *(polynomial.terms(v[:, rows].T).T for v in variables)])
        if error is not None:
            block[len(linear) :][: len(polynomial)] += polynomial.derivative(variables[0][:, rows].T, 0).T * error[rows]
        gram += block @ block.T
    net = gram[c:, c:] - gram[c:, :c] @ np.linalg.lstsq(gram[:c, :c], gram[:c, c:], rcond=1e-10)[0]
    length = np.sqrt(np.maximum(np.diag(gram)[c:], 1e-300))
    values, vectors = np.linalg.eigh(net / np.outer(length, length))
    root = length[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    monomials = root[len(fixed) :].reshape(len(sources), len(polynomial), -1)
    powers = [CompressedPowers(o, [own[index] for index in layout]) for o, own in zip(origins, monomials, strict=True)]
    return root[: len(fixed)], powers


def rebase(productivity: Productivity) -> tuple[Array, Array]:
    """Centred variables led by the least-squares residual, whose powers then lose few digits to cancellation."""
    v = np.ascontiguousarray(np.vstack([productivity.level, productivity.terms.T]))
    v -= v.mean(axis=1, keepdims=True)
    gram = v @ v.T
    origin = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-10)[0]
    v[0] -= origin @ v[1:]
    return origin, v


@cache
def _layout(n_variables: int, degree: int) -> tuple[Polynomial, list[Index]]:
    """The monomials, and for each degree the monomial behind every ordered choice of that many variables."""
    polynomial = Polynomial(n_variables, degree, constant=False)
    position = {tuple(exponents): i for i, exponents in enumerate(polynomial.exponents.tolist())}
    variables = range(n_variables)
    return polynomial, [
        np.array([position[tuple(map(choice.count, variables))] for choice in product(variables, repeat=j)])
        for j in range(1, degree + 1)
    ]


def _ladder(values: Array, degree: int) -> Array:
    """Powers 0 to `degree`, by rows."""
    out = np.empty((degree + 1, len(values)))
    out[0] = 1.0
    for j in range(degree):
        np.multiply(out[j], values, out=out[j + 1])
    return out
