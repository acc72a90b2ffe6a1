"""One equation of the Gaussian approximation: a normal regression whose variables are partly latent."""

from itertools import product
from typing import NamedTuple

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimators.doty.approximation.posterior import Posterior, expect
from prodflow.estimators.doty.equations.model import INVESTMENT, Equation, Kind, Model, lagged

OBSERVED = -1


class Part(NamedTuple):
    """A variable of a regression is a sum of these: a true input is the observed one, less its error."""

    variable: int
    """Its position among the regressors, which the response follows."""
    values: Array
    place: int
    """Of the latent variable that multiplies the values, in a row's window, or else `OBSERVED`."""


class NormalEquation:
    """Its parameters are the coefficients and then the log of the shock's s.d. They begin at `start`."""

    def __init__(self, rows: Index, parts: list[Part], start: int) -> None:
        variables, values, places = (np.array(each) for each in zip(*parts, strict=True))
        self.rows, self._values, self._variables = rows, values, variables
        self.own = slice(start, start + int(variables.max()) + 1)
        factors, self._factors = np.unique(np.append(places, OBSERVED), return_inverse=True)
        self.places, self._factors = factors[1:], self._factors[:-1]
        self._by_factor = np.eye(len(factors))[:, self._factors]
        self._by_variable = np.eye(variables.max() + 1)[:, variables]

    def residual(self, parameters: Array) -> Array:
        """The standardised residual by rows: its observed part, and its slope in the latent variable at each place."""
        own = parameters[self.own]
        weights = np.append(-own[:-1], 1) * np.exp(-own[-1])
        return (self._by_factor * weights[self._variables]) @ self._values

    def score(self, parameters: Array, residual: Array, posterior: Posterior, by_row: bool) -> Array:
        """The posterior mean of the score that would hold if the latent variables were observed."""
        band = posterior.band.reshape(posterior.means.size, -1)
        expected = expect(self.rows, self.places, residual, posterior.means.ravel(), band)
        weights = np.exp(-parameters[self.own][-1]) * self._by_variable[:-1]
        if by_row:
            return np.vstack([weights @ (self._values * expected[self._factors]), expected[-1]]).T
        slopes = (self._values @ expected[:-1].T)[np.arange(len(self._factors)), self._factors]
        return np.append(weights @ slopes, expected[-1].sum())

    def products(self, posterior: Posterior) -> Array:
        """The expected cross-products of the regressors and the response."""
        rows, values = self.rows, self._values
        means = np.array([np.ones(len(rows)), *(posterior.window_mean(rows, place) for place in self.places)])
        filled = values * means[self._factors]
        out = filled @ filled.T
        for (a, one), (b, other) in product(enumerate(self.places, start=1), repeat=2):
            left, right = self._factors == a, self._factors == b
            out[np.ix_(left, right)] += values[left] * posterior.window_covariance(rows, one, other) @ values[right].T
        return self._by_variable @ out @ self._by_variable.T


class MeasurementError(NormalEquation):
    """It has mean zero, and is independent of all else and over time."""

    def __init__(self, model: Model, name: str, start: int) -> None:
        super().__init__(np.arange(len(model)), [Part(0, np.ones(len(model)), _error_places(model)[name])], start)


class LatentRegression(NormalEquation):
    """The mean of one of the model's equations, linear in productivity and without regressors above `total_degree`.

    Measurement errors are taken out of the response and the linear terms. Higher terms keep the observed inputs.
    """

    def __init__(self, model: Model, equation: Equation, total_degree: int, start: int) -> None:
        term, power = equation.columns
        kept = (power <= 1) & (equation.exponents.sum(axis=1)[term] + power <= total_degree)
        self.equation, self.term, self.power = equation, term[kept], power[kept]
        used = ~model.censored[equation.rows] if equation.response == INVESTMENT else slice(None)
        rows, response = equation.rows[used], len(self.term)
        law, ones = equation.kind == Kind.LAW, np.ones(len(rows))
        last, now = 0, 1 + len(model.mismeasured)
        places = np.where(self.power, last if law else now, OBSERVED)
        if equation.remembers:
            places[-1] = last
        self.terms = model.terms[equation.name][self.term][:, used]
        parts = list(map(Part, range(response), self.terms, places))
        parts.append(
            Part(response, ones, now) if law else Part(response, model.data[equation.response][rows], OBSERVED)
        )
        for name, place in _error_places(model).items():
            if name == equation.response:
                parts.append(Part(response, -ones, place))
            elif name in equation.variables:
                parts.append(Part(self._column(equation.term(name), 0), -ones, place))
        super().__init__(rows, parts, start)

    def _column(self, term: int, power: int) -> int:
        return int(np.flatnonzero((self.term == term) & (self.power == power))[0])

    def position(self, term: int, power: int) -> int:
        """Of a coefficient, among all the model's parameters."""
        return self.own.start + self._column(term, power)


def _error_places(model: Model) -> dict[str, int]:
    """For each mismeasured input and its lag, where the error stands in a row's window."""
    last = {name: place for place, name in enumerate(model.mismeasured, start=1)}
    return {lagged(name): place for name, place in last.items()} | {n: 1 + len(last) + p for n, p in last.items()}
