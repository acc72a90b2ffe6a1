"""The model's equations, and the data they are fitted to.

Each equation is a polynomial in productivity whose coefficients are polynomials in observed variables. Monomials span
the same functions as the paper's Hermite polynomials, so the fitted quantiles are the same.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index, Mask

OUTPUT, INVESTMENT, RD, PRODUCTIVITY = "output", "investment", "rd", "productivity"
INITIAL, MOTION, RD_MOTION = "initial productivity", "law of motion", "law of motion with R&D"
EXIT, PERFORMS, SHARE = "firm exits", "performs R&D", "share of revenue"
# The least mean slope in productivity of a demand that must rise with it. The paper's for materials is 0.19 to 0.30.
LEAST_RESPONSE = 0.05


def lagged(name: str) -> str:
    return f"lagged {name}"


PAST = lagged(PRODUCTIVITY)


def initial(name: str) -> str:
    """The equation of a variable that depends on its own lag, in the years that have none."""
    return f"initial {name}"


def second_year(name: str) -> str:
    """The equation of a variable that depends on two of its own lags, in the years that have one."""
    return f"second year's {name}"


AFTER_ZERO = "investment after a year without"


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
    """A variable of the model, or productivity for a law."""
    variables: tuple[str, ...]
    exponents: Index
    """Observed terms by variables. The first term is the constant. `PAST`, if it is a variable, is the last term."""
    degrees: Index
    """For each term, the highest power of productivity that multiplies it."""
    applies: Mask
    period: str = ""
    """The years of a law of motion that changes over time."""

    @property
    def degree(self) -> int:
        return int(self.degrees.max())

    @property
    def order(self) -> int:
        """The highest degree of a regressor, in all variables and productivity together."""
        return int((self.exponents.sum(axis=1) + self.degrees).max())

    @property
    def remembers(self) -> bool:
        """Whether last year's productivity enters beside this year's."""
        return PAST in self.variables

    @cached_property
    def rows(self) -> Index:
        return np.flatnonzero(self.applies)

    @cached_property
    def columns(self) -> tuple[Index, Index]:
        """The observed term and the power of productivity in each regressor."""
        term, power = np.nonzero(np.arange(self.degree + 1) <= self.degrees[:, None])
        return term, power

    def term(self, variable: str) -> int:
        """The position of the term that is this variable alone."""
        return int(np.flatnonzero((self.exponents == [each == variable for each in self.variables]).all(axis=1))[0])

    def up_to(self, total_degree: int) -> "Equation":
        """Without the regressors whose degree, in all variables and productivity together, is higher."""
        room = total_degree - self.exponents.sum(axis=1)
        return replace(self, exponents=self.exponents[room >= 0], degrees=np.minimum(self.degrees, room)[room >= 0])

    def terms(self, data: Mapping[str, Array], n: int, slope_in: str | None = None) -> Array:
        """Observed terms by rows, or their derivatives in one variable."""
        out = np.ones((len(self.exponents), n))
        for name, powers in zip(self.variables, self.exponents.T, strict=True):
            if name == slope_in:
                out *= powers[:, None]
                powers = np.maximum(powers - 1, 0)
            out *= rising_powers(data[name], powers.max())[powers]
        return out


def power_slopes(values: Array, degree: int) -> Array:
    """The derivatives of `rising_powers`."""
    return np.roll(rising_powers(values, degree), 1, axis=0) * np.arange(degree + 1)[:, None]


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
    """Logs less their `centers` and any year and industry effects. Censored investment stands at its threshold."""
    centers: dict[str, float]
    inputs: tuple[str, ...]
    demands: tuple[str, ...]
    """The flexible inputs, in the order in which they are chosen."""
    firm: Index
    first: Mask
    """The first row of each spell."""
    censored: Mask
    n_knots: int
    dynamic_inputs: tuple[str, ...] = ()
    persistent: bool = False
    """Whether the demand shocks are AR(1)."""
    tied: tuple[str, ...] = ()
    """The inputs whose mean elasticities must sum to the mean of `data[SHARE]`."""
    mismeasured: tuple[str, ...] = ()
    """The inputs that are observed with an error. The equations hold for their true values: see `less`."""
    rising: tuple[str, ...] = ()
    """The equations whose mean slope in productivity must be at least `LEAST_RESPONSE`."""
    simplified: dict[str, int] = field(default_factory=dict)
    """For each equation that had too few rows for all its terms, the highest order that it keeps."""

    def __len__(self) -> int:
        return len(self.firm)

    @cached_property
    def terms(self) -> dict[str, Array]:
        """For each equation, its observed terms by its own rows. `PAST` stands at one: see `terms_at`."""
        data = self.data | {PAST: np.ones(len(self))}
        return {
            name: eq.terms({each: data[each][eq.rows] for each in eq.variables}, len(eq.rows))
            for name, eq in self.equations.items()
        }

    def terms_at(self, equation: Equation, productivity: Array) -> Array:
        """An equation's terms, with last year's productivity filled in."""
        terms = self.terms[equation.name]
        return np.vstack([terms[:-1], productivity[equation.rows - 1]]) if equation.remembers else terms

    @cached_property
    def elasticity_terms(self) -> dict[str, Array]:
        """For each input, the derivative in it of the output equation's terms."""
        return {name: self.equations[OUTPUT].terms(self.data, len(self), name) for name in self.inputs}

    def elasticity_loadings(self, inputs: Iterable[str], productivity: Array) -> Array:
        """Terms by powers: what each coefficient of output adds to the sum of these inputs' mean elasticities."""
        powers = rising_powers(productivity, 1).T / len(self)
        return np.sum([self.elasticity_terms[name] @ powers for name in inputs], axis=0)

    @property
    def mean_share(self) -> float:
        return float(np.nanmean(self.data[SHARE]))

    @property
    def laws_of_motion(self) -> list[Equation]:
        return [eq for eq in self.equations.values() if eq.kind == Kind.LAW and eq.name != INITIAL]

    def explaining(self, response: str) -> list[Equation]:
        """The equations of one variable. They apply to different rows."""
        return [equation for equation in self.equations.values() if equation.response == response]

    def at(self, rows: Index) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.data.items()}

    def less(self, errors: Array) -> "Model":
        """The model on the true inputs, given the errors of the mismeasured ones as inputs by rows."""
        data = dict(self.data)
        for name, error in zip(self.mismeasured, errors, strict=True):
            data[name] = data[name] - error
            data[lagged(name)] = np.where(self.first, 0.0, np.roll(data[name], 1))
        return replace(self, data=data, mismeasured=()) if self.mismeasured else self

    def state(self, equation: Equation, productivity: Array) -> Array:
        """The productivity that an equation conditions on, in its rows."""
        return productivity[equation.rows - (equation.kind == Kind.LAW)]

    def some_rows(
        self, equation: Equation, productivity: Array, about: int, slope_in: str | None = None
    ) -> tuple[Array, Array]:
        """The terms, or their slopes, and the state in evenly spaced rows: enough for the mean of a smooth function."""
        every = slice(None, None, len(equation.rows) // about + 1)
        rows = equation.rows[every]
        if slope_in:
            terms = equation.terms(self.at(rows) | {PAST: productivity[rows - 1]}, len(rows), slope_in)
        else:
            terms = self.terms[equation.name][:, every]
            terms = np.vstack([terms[:-1], productivity[rows - 1]]) if equation.remembers else terms
        return terms, productivity[rows - (equation.kind == Kind.LAW)]

    def resample(self, firms: Index) -> tuple["Model", Index]:
        """The model on these firms, each a firm of its own, and the rows copied. Coefficients keep their meaning."""
        own = np.split(np.arange(len(self)), np.flatnonzero(np.diff(self.firm)) + 1)
        drawn = [own[firm] for firm in firms]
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
