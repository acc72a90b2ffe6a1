"""The model's equations, and the data they are fitted to.

Each equation is a polynomial in productivity whose coefficients are polynomials in observed variables. Monomials span
the same functions as the paper's Hermite polynomials, so the fitted quantiles are the same.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index, Mask

OUTPUT, INVESTMENT, RD = "output", "investment", "rd"
INITIAL, MOTION, RD_MOTION = "initial productivity", "law of motion", "law of motion with R&D"
EXIT, PERFORMS = "firm exits", "performs R&D"


def lagged(name: str) -> str:
    return f"lagged {name}"


def initial(name: str) -> str:
    """The equation of a dynamic input in a spell's first year."""
    return f"initial {name}"


class Kind(IntEnum):
    QUANTILE = 0
    """Quantiles of an observed variable given this year's productivity."""
    LAW = 1
    """Quantiles of productivity given last year's."""
    PROBIT = 2
    """A yes or no given this year's productivity."""


@dataclass(frozen=True)
class Equation:
    name: str
    kind: Kind
    response: str
    """A variable of the model; empty for a law, whose response is productivity."""
    variables: tuple[str, ...]
    exponents: Index
    """Observed terms by variables. The first term is the constant."""
    degree: int
    """In productivity."""
    applies: Mask
    total_degree: int | None = None

    @cached_property
    def rows(self) -> Index:
        return np.flatnonzero(self.applies)

    @cached_property
    def columns(self) -> tuple[Index, Index]:
        """The observed term and the power of productivity in each regressor."""
        total = self.exponents.sum(axis=1)[:, None] + np.arange(self.degree + 1)
        term, power = np.nonzero(total <= (self.total_degree or total.max()))
        return term, power

    def terms(self, data: Mapping[str, Array], n: int, slope_in: str | None = None) -> Array:
        """Observed terms by rows, or their derivatives in one variable."""
        out = np.ones((len(self.exponents), n))
        for name, powers in zip(self.variables, self.exponents.T, strict=True):
            if name == slope_in:
                out *= powers[:, None]
                powers = np.maximum(powers - 1, 0)
            out *= rising_powers(data[name], powers.max())[powers]
        return out


def rising_powers(values: Array, degree: int) -> Array:
    """Powers 0 to `degree`, by rows."""
    out = np.ones((degree + 1, len(values)))
    for power in range(degree):
        np.multiply(out[power], values, out=out[power + 1])
    return out


@dataclass(frozen=True)
class Model:
    """Rows run by firm and year. A spell is a run of years that the law of motion links."""

    equations: dict[str, Equation]
    data: dict[str, Array]
    """Logs less their `centers`. Censored investment stands at its threshold."""
    centers: dict[str, float]
    inputs: tuple[str, ...]
    demands: tuple[str, ...]
    """The flexible inputs, in the order in which they are chosen."""
    firm: Index
    first: Mask
    """The first row of each spell."""
    censored: Mask
    n_knots: int

    def __len__(self) -> int:
        return len(self.firm)

    @cached_property
    def terms(self) -> dict[str, Array]:
        """For each equation, its observed terms by its own rows."""
        return {name: eq.terms(self.at(eq.rows), len(eq.rows)) for name, eq in self.equations.items()}

    @cached_property
    def elasticity_terms(self) -> dict[str, Array]:
        """For each input, the derivative in it of the output equation's terms."""
        return {name: self.equations[OUTPUT].terms(self.data, len(self), name) for name in self.inputs}

    @property
    def dynamic_inputs(self) -> list[str]:
        return [name for name in self.demands if lagged(name) in self.data]

    @property
    def laws_of_motion(self) -> list[Equation]:
        return [self.equations[name] for name in (MOTION, RD_MOTION) if name in self.equations]

    def at(self, rows: Index) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.data.items()}

    def state(self, equation: Equation, productivity: Array) -> Array:
        """The productivity that an equation conditions on, in its rows."""
        return productivity[equation.rows - (equation.kind == Kind.LAW)]

    def resample(self, counts: Index) -> tuple["Model", Index]:
        """The model on `counts[f]` copies of firm f, and the rows copied. Coefficients keep their meaning."""
        firms = np.split(np.arange(len(self)), np.flatnonzero(np.diff(self.firm)) + 1)
        drawn = [firms[f] for f in np.repeat(np.arange(len(firms)), counts)]
        rows = np.concatenate(drawn)
        resampled = replace(
            self,
            equations={name: replace(eq, applies=eq.applies[rows]) for name, eq in self.equations.items()},
            data=self.at(rows),
            firm=np.repeat(np.arange(len(drawn)), [len(firm) for firm in drawn]),
            first=self.first[rows],
            censored=self.censored[rows],
        )
        return resampled, rows
