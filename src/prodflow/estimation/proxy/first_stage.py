"""The first stage: least squares of output on a control function, which separates planned output from the shock."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimation.moments.powers import BLOCK
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.uncertainty.sampling import Dependence
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.newton import RIDGE

NEARLY_SINGULAR = 1e-8
"""With a smaller eigenvalue, the normal equations would lose most digits, so the control function is orthogonalised."""


class FirstStage:
    """Least squares of log output on a control function, which separates planned output from the output shock.

        output = constant + control_function @ a + free @ b + shock

    The control function is a polynomial in the proxy and some inputs, and stands in for productivity. Without `free`
    terms, this is eq. 4 of Doraszelski and Jaumandreu (2024). Those are the terms whose coefficients this stage
    identifies, as labour's in `op` and `lp`, so the control function must not explain them. Both matrices are on the
    sample's rows as they are now. Redundant columns of the control function are dropped.
    """

    def __init__(
        self, sample: Sample, control_function: Array, free: Array | None = None, free_names: Sequence[str] = ()
    ) -> None:
        self.panel, self.rows = sample.panel, sample.mask
        free = np.empty((len(control_function), 0)) if free is None else free
        design = np.vstack([np.ones(len(free)), control_function.T, (free - free.mean(axis=0)).T]).T
        sample.require_size(design.shape[1])
        kept = independent_columns(design, gram := design.T @ design)
        lost = [
            f"`{name}`" for name, keep in zip(free_names, kept[len(kept) - len(free_names) :], strict=True) if not keep
        ]
        if lost:
            raise Failed(
                f"collinear inputs: {', '.join(lost)} must vary given capital, the proxy and the other regressors, or "
                "the first stage cannot identify it"
            )
        self.design = design if kept.all() else design[:, kept]
        self.split = self.design.shape[1] - len(free_names)
        """Where the free terms begin among the columns of `design`."""
        output = self.panel["output"][self.rows]
        self._gram = gram[np.ix_(kept, kept)]
        length = np.sqrt(np.diag(self._gram))
        if np.linalg.eigvalsh(self._gram / np.outer(length, length))[0] < NEARLY_SINGULAR:
            self.design[:, : self.split] = np.linalg.qr(self.design[:, : self.split])[0] * np.sqrt(len(output))
            self._gram = self.design.T @ self.design
        coefficients = np.linalg.solve(self._gram, self.design.T @ output)
        fitted = self.design @ coefficients
        self.free_coefficients = coefficients[self.split :]
        self._firm, self._residuals = sample.firm, output - fitted
        self.shock_variance = float(self._residuals.var())
        self.shock = expand(self._residuals, self.rows)
        self.level = expand(fitted - free @ self.free_coefficients, self.rows)
        """Planned output less the free terms, over the whole panel."""

    def resampled(self, counts: Array) -> Array:
        """The change in all the coefficients, for each row of `counts`, which holds the copies of each firm."""
        size = self.design.shape[1]
        left, right = np.triu_indices(size)
        sums = np.zeros((len(counts), len(left)))
        for start in range(0, len(self.design), BLOCK):
            block, firm = self.design[start : start + BLOCK].T, self._firm[start : start + BLOCK]
            firsts = np.flatnonzero(np.diff(firm, prepend=-1))
            sums += counts[:, firm[firsts]] @ np.add.reduceat(block[left] * block[right], firsts, axis=1).T
        grams = np.empty((len(counts), size, size))
        grams[:, left, right] = grams[:, right, left] = sums
        # The ridge only matters for a dummy that no drawn firm has.
        grams += np.diag(RIDGE * np.diag(self._gram))
        return np.linalg.solve(grams, (counts @ self.influence @ self._gram)[:, :, None])[:, :, 0]

    def influence_in_draw(self, counts: Array, change: Array, derivative: Array) -> Array:
        """In one such draw: the influence of a copy of each firm on `derivative @ coefficients`."""
        gram = (self.design.T * counts[self._firm]) @ self.design + np.diag(RIDGE * np.diag(self._gram))
        loadings = np.linalg.solve(gram, derivative.T).T @ self.design.T
        return cluster_sum((loadings * (self._residuals - self.design @ change)).T, self._firm, len(counts))

    @cached_property
    def influence(self) -> Array:
        """Firms by all the coefficients."""
        scores = cluster_sum(self.design * self._residuals[:, None], self._firm, self.panel.n_firms)
        return np.linalg.solve(self._gram, scores.T).T

    @property
    def free_influence(self) -> Array:
        return self.influence[:, self.split :]

    @cached_property
    def fitted_derivative(self) -> Array:
        """Panel rows by coefficients: the derivative of planned output."""
        return self.design if self.rows.all() else expand(self.design, self.rows)

    @cached_property
    def level_derivative(self) -> Array:
        """The same for `level`, up to a constant."""
        if self.split == self.design.shape[1]:
            return self.fitted_derivative
        return self.fitted_derivative * (np.arange(self.design.shape[1]) < self.split)

    @property
    def shock_dependence(self) -> Dependence:
        return Dependence(-self.influence, self.fitted_derivative)

    @property
    def r_squared(self) -> float:
        return float(1 - self.shock_variance / self.panel["output"][self.rows].var())
