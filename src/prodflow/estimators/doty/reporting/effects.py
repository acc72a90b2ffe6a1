"""How elasticities, persistence and input demands vary across firms (the paper's sections 6.1.1 to 6.1.3, and D.1).

An effect "at a percentile" of a variable is its mean over the tenth of the rows around that percentile, so the other
variables take the values that go with it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.doty.equations.model import (
    INVESTMENT,
    OUTPUT,
    PRODUCTIVITY,
    RD,
    Equation,
    Model,
    lagged,
    power_slopes,
    rising_powers,
)
from prodflow.estimators.doty.equations.parameters import Parameters
from prodflow.numerics.quantile_spline import knot_ranks, quantile_at

PERCENTILES = np.arange(1, 10) / 10
WINDOW = 0.05
LEFT_OUT = "left_out"

Cell = tuple[str, dict[str, Any], float]
"""A table's name, the labels of one of its rows, and the value there."""


@dataclass(frozen=True)
class Surface:
    """A derivative of one equation, by percentile and knot. It is linear in the coefficients."""

    table: str
    labels: dict[str, Any]
    equation: str
    loadings: Array
    """Percentiles by observed terms by powers of productivity."""

    @property
    def is_flat(self) -> bool:
        """Whether the equation lacks every term by which the derivative could differ between percentiles."""
        return not np.ptp(self.loadings, axis=0).max() > 1e-12

    def values(self, parameters: Parameters) -> Array:
        return np.tensordot(self.loadings, parameters[self.equation].coefficients, 2)


def firm_group(model: Model, law: Equation) -> str:
    """Whom a law of motion describes, and when."""
    firms = "firms with R&D" if law.variables else "firms without R&D" if RD in model.data else "all firms"
    return f"{firms} in {law.period}" if law.period else firms


class Effects:
    """Derivatives of the quantile functions Q, by rank and by percentile of an input x or of productivity w.

        elasticities = dQ_output / dx    (Doty 2022, eq. 17)
        non_neutral_effects = d^2 Q_output / (dx dw)    (eq. 18)
        composition_effects = half the gap between two inputs' non-neutral effects    (in place of eq. 19)
        scale_effects = the mean of all inputs' non-neutral effects
        persistence = dQ_w / d lag(w)
        input_responses = dQ_x / dw

    `productivity` is a draw: posterior means would understate its spread.
    """

    def __init__(self, model: Model, productivity: Array) -> None:
        self.model, self.productivity = model, productivity
        self.surfaces = [*self._technology(), *self._dynamics(), *self._input_responses()]
        self.quantiles = [
            Surface("moments", {"firms": firm_group(model, law)}, law.name, self._loadings(law, PRODUCTIVITY))
            for law in model.laws_of_motion
        ]

    def cells(self, parameters: Parameters) -> Iterator[Cell]:
        ranks = knot_ranks(self.model.n_knots)
        for surface in self.surfaces:
            labels = surface.labels | {LEFT_OUT: self._left_out(surface)}
            for (p, q), value in np.ndenumerate(surface.values(parameters)):
                yield surface.table, labels | {"percentile": PERCENTILES[p], "rank": ranks[q]}, value
        for surface in self.quantiles:
            for moment, values in shape_moments(surface.values(parameters), parameters[surface.equation].rates).items():
                for percentile, value in zip(PERCENTILES, values, strict=True):
                    yield surface.table, surface.labels | {"moment": moment, "percentile": percentile}, value

    def _left_out(self, surface: Surface) -> str | None:
        order = self.model.simplified.get(surface.equation)
        if surface.is_flat:
            return "all variation by percentile"
        return None if order is None else f"terms above order {order}"

    def _loadings(
        self,
        equation: Equation,
        by: str | Array,
        along: Mapping[str, float] | None = None,
        in_productivity: bool = False,
    ) -> Array:
        """For the equation itself, or its derivative `along` a direction of its variables, in productivity, or both."""
        data, state = self.model.at(equation.rows), self.model.state(equation, self.productivity)
        terms = self.model.terms_at(equation, self.productivity)
        if along:
            terms = np.sum([step * equation.terms(data, len(state), name) for name, step in along.items()], axis=0)
        powers = (power_slopes if in_productivity else rising_powers)(state, equation.degree)
        order = np.argsort((data | {PRODUCTIVITY: state})[by] if isinstance(by, str) else by, kind="stable")
        windows = [order[int((p - WINDOW) * len(order)) : int((p + WINDOW) * len(order)) + 1] for p in PERCENTILES]
        present = np.arange(len(powers)) <= equation.degrees[:, None]
        return np.array([terms[:, rows] @ powers[:, rows].T / len(rows) for rows in windows]) * present

    def _technology(self) -> Iterator[Surface]:
        output, inputs, data = self.model.equations[OUTPUT], self.model.inputs, self.model.data
        for name in inputs:
            for by in (name, PRODUCTIVITY):
                yield Surface("elasticities", {"input": name, "by": by}, OUTPUT, self._loadings(output, by, {name: 1}))
            loadings = self._loadings(output, name, {name: 1}, in_productivity=True)
            yield Surface("non_neutral_effects", {"input": name, "by": name}, OUTPUT, loadings)
        # Eq. 16 is no identity, so these are derivatives of productivity's effect on output: in a log input ratio at
        # constant scale and other inputs, and in scale (the sum of the log inputs) at constant ratios.
        for one, other in combinations(inputs, 2):
            loadings = self._loadings(output, data[one] - data[other], {one: 0.5, other: -0.5}, in_productivity=True)
            yield Surface("composition_effects", {"by": f"{one} / {other}"}, OUTPUT, loadings)
        scale, evenly = np.sum([data[name] for name in inputs], axis=0), dict.fromkeys(inputs, 1 / len(inputs))
        loadings = self._loadings(output, scale, evenly, in_productivity=True)
        yield Surface("scale_effects", {"by": "scale"}, OUTPUT, loadings)

    def _dynamics(self) -> Iterator[Surface]:
        for law in self.model.laws_of_motion:
            for by in (PRODUCTIVITY, *law.variables):
                labels = {"firms": firm_group(self.model, law), "by": "R&D" if by == lagged(RD) else by}
                yield Surface("persistence", labels, law.name, self._loadings(law, by, in_productivity=True))
                if law.variables:
                    yield Surface("rd_returns", labels, law.name, self._loadings(law, by, {lagged(RD): 1}))

    def _input_responses(self) -> Iterator[Surface]:
        for name in (INVESTMENT, *self.model.demands):
            loadings = self._loadings(self.model.equations[name], PRODUCTIVITY, in_productivity=True)
            yield Surface("input_responses", {"input": name, "by": PRODUCTIVITY}, name, loadings)


def shape_moments(knots: Array, rates: Array) -> dict[str, Array]:
    """The quantile-based dispersion, skewness (eq. 33) and kurtosis (eq. 34), at the paper's ranks."""
    lowest, low, median, high, highest = (quantile_at(knots, rates, rank / 11) for rank in (1, 2, 5.5, 9, 10))
    dispersion = highest - lowest
    return {
        "dispersion": dispersion,
        "skewness": (highest + lowest - 2 * median) / dispersion,
        "kurtosis": dispersion / (high - low),
    }
