"""Complete polynomial bases, their derivatives and their names."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement, groupby

import numpy as np

from prodflow.arrays import Array, Index


class Polynomial:
    """The monomials in `n_variables` of total degree up to `degree`, lowest degree first."""

    def __init__(self, n_variables: int, degree: int, constant: bool = True) -> None:
        self._first = 0 if constant else 1
        exponents, self._runs, self._lowered = _layout(n_variables, degree)
        self.exponents, self._exponents = exponents[self._first :], exponents

    def __len__(self) -> int:
        return len(self.exponents)

    def _monomials(self, x: Array) -> Array:
        """Monomials by rows."""
        out = np.empty((len(self._exponents), len(x)))
        out[0] = 1.0
        for variable, lower, higher in self._runs:
            np.multiply(out[lower], out[1 + variable] if lower.start else x[:, variable], out=out[higher])
        return out

    def terms(self, x: Array) -> Array:
        """Rows by monomials, for `x` of rows by variables."""
        return self._monomials(x)[self._first :].T

    def derivative(self, x: Array, variable: int) -> Array:
        """Each monomial's derivative in one variable."""
        lowered = self._monomials(x)[self._lowered[variable, self._first :]]
        lowered *= self.exponents[:, variable, None]
        return lowered.T

    def names(self, variables: Sequence[str]) -> list[str]:
        """Such as `constant`, `capital`, `capital^2`, `capital*labor`."""
        return [
            "*".join(name + (f"^{p}" if p > 1 else "") for name, p in zip(variables, powers, strict=True) if p)
            or "constant"
            for powers in self.exponents.tolist()
        ]


@cache
def _layout(n_variables: int, degree: int) -> tuple[Index, list[tuple[int, slice, slice]], Index]:
    """The exponents; runs of monomials that are one variable times an earlier run; and each monomial's place once a
    variable is taken out of it, which is that of the constant if it lacks the variable."""
    variables = range(n_variables)
    factors = [f for d in range(degree + 1) for f in combinations_with_replacement(variables, d)]
    place, runs = {f: i for i, f in enumerate(factors)}, []
    for (_, variable), run in groupby(factors[1:], key=lambda f: (len(f), f[0])):
        first, *others = run
        lower, higher = (slice(place[f], place[f] + 1 + len(others)) for f in (first[1:], first))
        runs.append((variable, lower, higher))
    exponents = np.array([[f.count(j) for j in variables] for f in factors])
    exponents.flags.writeable = False
    lowered = [[place[f[: f.index(j)] + f[f.index(j) + 1 :]] if j in f else 0 for f in factors] for j in variables]
    return exponents, runs, np.array(lowered)


def standardize(x: Array) -> Array:
    """Columns with mean 0 and variance 1, ignoring NaN: a complete polynomial keeps its span and is well scaled."""
    mean, std = (np.nanmean, np.nanstd) if np.isnan(x).any() else (np.mean, np.std)
    spread = std(x, axis=0)
    return np.asarray((x - mean(x, axis=0)) / np.where(spread > 1e-12, spread, 1.0))
