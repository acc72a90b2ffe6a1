"""Production functions that are polynomials in log inputs, and so linear in their coefficients."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.estimators.sample import expand
from prodflow.numerics.inference import mean_influence, std_errors
from prodflow.numerics.polynomial import Polynomial

Form = Literal["cobb_douglas", "translog"]
DEGREES = {"cobb_douglas": 1, "translog": 2, "cubic": 3}


class Technology:
    """Log output, less a constant and productivity, is `terms @ coefficients`.

    Terms are in log inputs less their means, so the first coefficients are the elasticities at the mean inputs and do
    not depend on units. Elasticities exist on `rows`: every row that has all inputs.
    """

    def __init__(self, panel: Panel, form: str, inputs: Sequence[str] | None = None) -> None:
        self.panel = panel
        self.inputs = tuple(inputs or panel.spec.inputs)
        x = panel.matrix(self.inputs)
        self.rows: Mask = np.asarray(np.isfinite(x).all(axis=1))
        self.degree = DEGREES[form]
        # Cobb-Douglas needs no centring, and its productivity is then the textbook y - b'x.
        if self.degree > 1 and self.rows.any():
            x = x - x[self.rows].mean(axis=0)
        polynomial = Polynomial(len(self.inputs), self.degree, constant=False)
        self.names = polynomial.names(self.inputs)
        self.terms = polynomial.terms(x)
        self._slopes = [polynomial.derivative(x[self.rows], j) for j in range(len(self.inputs))]
        self.mean_slopes = np.array([slope.sum(axis=0) / max(len(slope), 1) for slope in self._slopes])
        """Inputs by terms: `mean_slopes @ coefficients` are the mean elasticities."""

    def elasticities(self, coefficients: Array) -> dict[str, Array]:
        return {
            name: expand(slope @ coefficients, self.rows) for name, slope in zip(self.inputs, self._slopes, strict=True)
        }

    def mean_elasticities(self, coefficients: Array) -> dict[str, float]:
        return dict(zip(self.inputs, (self.mean_slopes @ coefficients).tolist(), strict=True))

    def std_errors(self, coefficients: Array, influence: Array) -> dict[str, float]:
        """Of the mean elasticities, from the coefficients' influence and from sampling the inputs themselves."""
        total = influence @ self.mean_slopes.T
        if self.degree > 1:
            by_row = np.column_stack([slope @ coefficients for slope in self._slopes])
            total = total + mean_influence(by_row, self.panel.firm[self.rows], self.panel.n_firms)
        return dict(zip(self.inputs, std_errors(total).tolist(), strict=True))
