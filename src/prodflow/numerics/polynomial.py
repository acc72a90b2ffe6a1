"""Complete polynomial bases, their derivatives and their names."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from prodflow.arrays import Array


class Polynomial:
    """The monomials in `n_variables` of total degree up to `degree`, lowest degree first."""

    def __init__(self, n_variables: int, degree: int, constant: bool = True) -> None:
        self._first = 0 if constant else 1
        self._factors = [f for d in range(degree + 1) for f in combinations_with_replacement(range(n_variables), d)]
        self._position = {factors: i for i, factors in enumerate(self._factors)}
        self.exponents = np.array([[f.count(j) for j in range(n_variables)] for f in self._factors[self._first :]])

    def __len__(self) -> int:
        return len(self.exponents)

    def _monomials(self, x: Array) -> Array:
        out = np.empty((len(x), len(self._factors)), order="F")
        out[:, 0] = 1.0
        for i, factors in enumerate(self._factors[1:], start=1):
            np.multiply(out[:, self._position[factors[:-1]]], x[:, factors[-1]], out=out[:, i])
        return out

    def terms(self, x: Array) -> Array:
        """Rows by monomials, for `x` of rows by variables."""
        return self._monomials(x)[:, self._first :]

    def derivative(self, x: Array, variable: int) -> Array:
        """Each monomial's derivative in one variable."""
        monomials = self._monomials(x)
        out = np.zeros_like(monomials)
        for i, factors in enumerate(self._factors):
            if variable in factors:
                at = factors.index(variable)
                out[:, i] = factors.count(variable) * monomials[:, self._position[factors[:at] + factors[at + 1 :]]]
        return out[:, self._first :]

    def names(self, variables: Sequence[str]) -> list[str]:
        """Such as `constant`, `capital`, `capital^2`, `capital*labor`."""
        return [
            "*".join(name + (f"^{p}" if p > 1 else "") for name, p in zip(variables, powers, strict=True) if p)
            or "constant"
            for powers in self.exponents
        ]


def standardize(x: Array) -> Array:
    """Columns with mean 0 and variance 1, ignoring NaN: a complete polynomial keeps its span and is well scaled."""
    spread = np.nanstd(x, axis=0)
    return (x - np.nanmean(x, axis=0)) / np.where(spread > 1e-12, spread, 1.0)
