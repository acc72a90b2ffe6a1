"""Production functions that are polynomials in log inputs, and so linear in their coefficients."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.estimation.sample import expand
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.numerics.inference import cluster_sum, std_errors
from prodflow.numerics.polynomial import Polynomial

Form = Literal["cobb_douglas", "translog"]
DEGREES = {"cobb_douglas": 1, "translog": 2, "cubic": 3}


class Technology:
    """The production function f, as a polynomial in the log inputs x:

        output = constant + terms @ coefficients + productivity + shock

    Cobb-Douglas has the terms x. A translog adds their squares and products, and takes x less its means, so that the
    first coefficients are the elasticities of `free_inputs` at the mean inputs, and do not depend on units. An
    elasticity is the derivative of f in a log input. Elasticities exist on `rows`: every row that has all inputs.

    With a `scale`, the function is homogeneous of that degree. The terms are then in the other inputs' ratios to one
    capital stock, the `base`, and `output` is net of `offset`, which is `scale` times that stock.
    """

    def __init__(
        self, panel: Panel, form: str, inputs: Sequence[str] | None = None, scale: float | None = None
    ) -> None:
        self.panel, self.scale = panel, scale
        self.inputs = tuple(inputs or panel.spec.inputs)
        x = panel.matrix(self.inputs)
        self.rows: Mask = np.asarray(np.isfinite(x).all(axis=1))
        self.degree = DEGREES[form]
        # Cobb-Douglas needs no centring, and its productivity is then the textbook y - b'x.
        if self.degree > 1 and self.rows.any():
            x = x - x[self.rows].mean(axis=0)
        self._x, self._full = x, Polynomial(len(self.inputs), self.degree, constant=False)
        self._place = 0 if scale is None else _base_place(panel, self.inputs)
        self.base = self.inputs[self._place]
        self.free_inputs = tuple(name for name in self.inputs if scale is None or name != self.base)
        self.polynomial = (
            self._full if scale is None else Polynomial(len(self.free_inputs), self.degree, constant=False)
        )
        self.names, self.all_names = self.polynomial.names(self.free_inputs), self._full.names(self.inputs)
        self.terms = self.polynomial.terms(self._arguments(x))
        self.offset = np.zeros(len(x)) if scale is None else scale * x[:, self._place]
        self.at_zero = (scale or 0.0) * np.eye(len(self.inputs))[self._place]
        """The elasticities where all coefficients are zero."""

    def _arguments(self, x: Array) -> Array:
        return x if self.scale is None else np.delete(x, self._place, axis=1) - x[:, [self._place]]

    @cached_property
    def output(self) -> Array:
        return self.panel["output"] - self.offset

    @cached_property
    def _slopes(self) -> list[Array]:
        """For each input, `rows` by terms; a single row where all are the same."""
        if self.degree == 1:
            slopes = list(np.eye(len(self.free_inputs))[:, None])
        else:
            x = self._arguments(self._x[self.rows])
            slopes = [self.polynomial.derivative(x, j) for j in range(len(self.free_inputs))]
        if self.scale is not None:
            slopes.insert(self._place, -np.sum(slopes, axis=0))
        return slopes

    @cached_property
    def slopes(self) -> dict[str, Array]:
        """For each input, the panel's rows by terms: the derivative of its elasticity in the coefficients."""
        return {name: expand(slope, self.rows) for name, slope in zip(self.inputs, self._slopes, strict=True)}

    @cached_property
    def mean_slopes(self) -> Array:
        """Inputs by terms: the same for the mean elasticities."""
        return np.array([slope.sum(axis=0) / max(len(slope), 1) for slope in self._slopes])

    def elasticities(self, coefficients: Array) -> dict[str, Array]:
        parts = zip(self.inputs, self._slopes, self.at_zero, strict=True)
        return {name: expand(slope @ coefficients + at_zero, self.rows) for name, slope, at_zero in parts}

    def mean_elasticities(self, coefficients: Array) -> dict[str, float]:
        return dict(zip(self.inputs, (self.mean_slopes @ coefficients + self.at_zero).tolist(), strict=True))

    def resampled_means(self, coefficients: Array, counts: Array) -> Array:
        """Draws by inputs: the mean elasticities, for each draw's coefficients and copies of each firm."""
        if self.degree == 1:
            return coefficients @ self.mean_slopes.T + self.at_zero
        firm, n_firms = self.panel.firm[self.rows], self.panel.n_firms
        sums = [np.sum(counts @ cluster_sum(slope, firm, n_firms) * coefficients, axis=1) for slope in self._slopes]
        return np.column_stack(sums) / (counts @ np.bincount(firm, minlength=n_firms))[:, None] + self.at_zero

    def residual(self, coefficients: Array) -> Array:
        """Productivity plus the output shock."""
        return self.output - self.terms @ coefficients

    @cached_property
    def _expansion(self) -> Array:
        """From the coefficients of `names` to those of `all_names`, read off a few arbitrary points."""
        points = np.random.default_rng(0).standard_normal((3 * len(self._full), len(self.inputs)))
        own = self.polynomial.terms(self._arguments(points))
        return np.round(np.linalg.lstsq(self._full.terms(points), own, rcond=None)[0])

    def expanded(self, coefficients: Array) -> Array:
        """The coefficients of `all_names`. Further entries after the technology's own are passed through."""
        if self.scale is None:
            return coefficients
        full = self.expanded_influence(coefficients)
        full[..., self._place] += self.scale
        return full

    def expanded_influence(self, influence: Array) -> Array:
        if self.scale is None:
            return influence
        own, rest = np.split(influence, [len(self.names)], axis=-1)
        return np.concatenate([own @ self._expansion.T, rest], axis=-1)

    def dependence(self, influence: Array) -> dict[str, Dependence]:
        """Of each elasticity, from the coefficients' influence."""
        slopes = self.slopes.values() if self.degree > 1 else self._slopes
        return {name: Dependence.on(influence, slope) for name, slope in zip(self.inputs, slopes, strict=True)}

    def std_errors(self, coefficients: Array, influence: Array) -> Array:
        """Of the mean elasticities."""
        return std_errors(Sampling(self.dependence(influence)).of_means(self.panel, self.elasticities(coefficients)))

    def resting_on(self, name: str) -> tuple[str, ...]:
        """The inputs whose elasticities move with that of one of the `free_inputs`."""
        return (name,) if self.scale is None else (self.base, name)


def _base_place(panel: Panel, inputs: Sequence[str]) -> int:
    """That of the stock which varies most, so that the order of the stocks changes no weight, error or test.

    It is judged on the frame, which a bootstrap draw shares with its sample.
    """
    stocks = [name for name in inputs if name in panel.spec.capital]
    if len(stocks) < 2:
        return 0
    return inputs.index(max(stocks, key=lambda name: float(np.nanvar(panel.frame[name].to_numpy()))))
