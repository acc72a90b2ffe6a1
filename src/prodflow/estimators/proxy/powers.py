"""Powers of lagged productivity and their derivatives in the technology's coefficients, on real or on virtual rows.

Productivity is linear in the coefficients, so its powers are combinations of a fixed set of monomials in the data.
A square root of those monomials' Gram matrix is a short list of virtual rows with the inner products of the real ones.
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
    """Powers of productivity less its mean; with a shifter, also their products with its powers, within the degree."""

    def __init__(self, productivity: Productivity, degree: int, shifter: Array | None = None) -> None:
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
        return _ladder(self._level - theta @ self._terms, self._degree)

    def _shifted(self, powers: Array) -> Array:
        return powers if self._shifter is None else powers * self._shifter[self._other]

    def values(self, theta: Array) -> Array:
        return self._shifted(self._ladder(theta)[self._own])

    def steepness(self, theta: Array) -> Array:
        """Each power's derivative in productivity."""
        return self._shifted(self._own[:, None] * self._ladder(theta)[self._own - 1])

    def shifter_steepness(self, theta: Array) -> Array:
        assert self._shifter is not None
        return self._ladder(theta)[self._own] * self._other[:, None] * self._shifter[self._other - 1]

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        if self._shifter is not None:
            return self.values(theta), -self.steepness(theta) * self._terms[:, None, :]
        ladder = self._ladder(theta)
        return ladder[1:], ladder[:-1] * -self._own[:, None].astype(np.float64) * self._terms[:, None, :]


@dataclass(frozen=True)
class VirtualPowers:
    """Productivity is `v @ (1, origin - theta)`; `tensors[j - 1]` holds each product of j of the v's."""

    origin: Array
    tensors: list[Array]

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        weights = np.concatenate([[1.0], self.origin - theta])
        gradients = np.empty((len(weights), len(self.tensors), self.tensors[0].shape[1]))
        for j, tensor in enumerate(self.tensors):
            for _ in range(j):
                tensor = weights @ tensor.reshape(len(weights), -1)
            gradients[:, j] = tensor.reshape(len(weights), -1)
        powers = (weights @ gradients.reshape(len(weights), -1)).reshape(gradients.shape[1:])
        return powers, gradients[1:] * -np.arange(1.0, len(powers) + 1)[:, None]


def compression_pays(sources: Sequence[Productivity], degree: int) -> bool:
    n, n_terms = sources[0].terms.shape
    monomials = math.comb(n_terms + 1 + degree, degree)
    return monomials <= MAX_MONOMIALS and monomials * len(sources) * (n_terms + 1) ** (degree - 2) < 2 * n


class Compressor:
    """Makes virtual rows for some fixed variables and for each source's powers, all net of the controls.

    `fixed` and `controls` are variables by rows, and well scaled; the controls include a constant.
    """

    def __init__(self, fixed: Array, sources: Sequence[Productivity], degree: int, controls: Array) -> None:
        self._polynomial, self._layout = _layout(sources[0].terms.shape[1] + 1, degree)
        self._origins, variables = zip(*map(_rebase, sources), strict=True)
        self._data = np.vstack([controls, fixed, *variables])
        self._n_controls, self._n_linear = len(controls), len(controls) + len(fixed)

    def __call__(
        self, counts: Index | None = None, changes: Sequence[tuple[int, Array]] = ()
    ) -> tuple[Array, list[VirtualPowers]]:
        """With `counts` copies of each row, and each change added to the variable at its position.

        Positions run over `fixed`; the next one is the first source's level.
        """
        n_sources, c = len(self._origins), self._n_controls
        size = self._n_linear + n_sources * len(self._polynomial)
        gram = np.zeros((size, size))
        present = np.arange(self._data.shape[1]) if counts is None else np.flatnonzero(counts)
        for start in range(0, len(present), BLOCK):
            rows = present[start : start + BLOCK]
            data = self._data.take(rows, axis=1)
            for position, change in changes:
                data[c + position] += change.take(rows)
            sources = data[self._n_linear :].reshape(n_sources, -1, len(rows))
            block = np.vstack([data[: self._n_linear], *(self._polynomial.terms(v.T).T for v in sources)])
            if counts is not None:
                block *= np.sqrt(counts.take(rows))
            gram += block @ block.T
        net = gram[c:, c:] - gram[c:, :c] @ np.linalg.lstsq(gram[:c, :c], gram[:c, c:], rcond=1e-10)[0]
        length = np.sqrt(np.maximum(np.diag(gram)[c:], 1e-300))
        values, vectors = np.linalg.eigh(net / np.outer(length, length))
        virtual = length[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        monomials = virtual[self._n_linear - c :].reshape(n_sources, len(self._polynomial), -1)
        powers = [
            VirtualPowers(origin, [own[index] for index in self._layout])
            for origin, own in zip(self._origins, monomials, strict=True)
        ]
        return virtual[: self._n_linear - c], powers


def _rebase(productivity: Productivity) -> tuple[Array, Array]:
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
