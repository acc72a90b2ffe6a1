"""The first stage: least squares of output on a control function, which separates planned output from the shock."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.errors import Failed
from prodflow.estimators.proxy.powers import BLOCK
from prodflow.estimators.sample import Sample, expand
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns


class FirstStage:
    """Output = a constant + `control_function` + `free` terms + shock, on the sample's rows as they are now.

    Both matrices are on those rows. Redundant columns of the control function are dropped. The free terms are those
    whose coefficients this stage identifies, so the control function must not explain them.
    """

    def __init__(
        self, sample: Sample, control_function: Array, free: Array | None = None, free_names: Sequence[str] = ()
    ) -> None:
        self.panel, self.rows = sample.panel, sample.mask
        free = np.empty((len(control_function), 0)) if free is None else free
        design = np.vstack([np.ones(len(free)), control_function.T, (free - free.mean(axis=0)).T]).T
        sample.require_size(design.shape[1])
        kept = independent_columns(design)
        lost = [
            f"`{name}`" for name, keep in zip(free_names, kept[len(kept) - len(free_names) :], strict=True) if not keep
        ]
        if lost:
            raise Failed(
                f"collinear inputs: {', '.join(lost)} constant, or a function of capital, the proxy and the other "
                "regressors, so the first stage cannot identify it"
            )
        self._design = design if kept.all() else design[:, kept]
        self._split = self._design.shape[1] - len(free_names)
        output = self.panel["output"][self.rows]
        self._gram = self._design.T @ self._design
        coefficients = np.linalg.solve(self._gram, self._design.T @ output)
        fitted = self._design @ coefficients
        self.free_coefficients = coefficients[self._split :]
        self._firm, self._residuals = sample.firm, output - fitted
        self.shock = expand(self._residuals, self.rows)
        self.level = expand(fitted - free @ self.free_coefficients, self.rows)
        """Planned output less the free terms, over the whole panel."""

    def resampled(self, counts: Index) -> tuple[Array, Array, Array]:
        """With `counts` copies of each firm: the free coefficients, and the changes in `level` and in `shock`.

        These are on this stage's rows alone, and that in `level` is right up to a constant.
        """
        weights, gram = counts.astype(np.float64).take(self._firm), np.zeros_like(self._gram)
        for start in range(0, len(weights), BLOCK):
            block = self._design[start : start + BLOCK]
            gram += (block.T * weights[start : start + BLOCK]) @ block
        # The ridge only matters for a dummy that no drawn firm has.
        change = np.linalg.solve(
            gram + np.diag(1e-13 * np.diag(self._gram)), (weights * self._residuals) @ self._design
        )
        level = self._design[:, : self._split] @ change[: self._split]
        shock = (
            -level - self._design[:, self._split :] @ change[self._split :] if len(self.free_coefficients) else -level
        )
        return self.free_coefficients + change[self._split :], level, shock

    @cached_property
    def influence(self) -> Array:
        """Firms by all the coefficients."""
        scores = cluster_sum(self._design * self._residuals[:, None], self._firm, self.panel.n_firms)
        return np.linalg.solve(self._gram, scores.T).T

    @property
    def free_influence(self) -> Array:
        return self.influence[:, self._split :]

    @cached_property
    def fitted_derivative(self) -> Array:
        """Panel rows by coefficients: the derivative of planned output."""
        return expand(self._design, self.rows)

    @cached_property
    def level_derivative(self) -> Array:
        """The same for `level`, up to a constant."""
        return self.fitted_derivative * (np.arange(self._design.shape[1]) < self._split)

    @property
    def r_squared(self) -> float:
        return float(1 - self.shock[self.rows].var() / self.panel["output"][self.rows].var())
