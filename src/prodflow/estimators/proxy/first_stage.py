"""The first stage: least squares of output on a control function, which separates planned output from the shock."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.errors import Failed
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
        self._output = output = self.panel["output"][self.rows]
        self._gram = self._design.T @ self._design
        coefficients = np.linalg.solve(self._gram, self._design.T @ output)
        fitted = self._design @ coefficients
        self.free_coefficients = coefficients[self._split :]
        self.shock = expand(output - fitted, self.rows)
        self.level = expand(fitted - free @ self.free_coefficients, self.rows)
        """Planned output less the free terms, over the whole panel."""

    def reweighted(self, counts: Index) -> tuple[Array, Array, Array]:
        """With `counts` copies of each firm: the free coefficients, and `level` (up to a constant) and `shock`."""
        weighted = self._design.T * counts[self.panel.firm[self.rows]]
        # The ridge only matters for a dummy that no drawn firm has.
        gram = weighted @ self._design + np.diag(1e-13 * np.diag(self._gram))
        coefficients = np.linalg.solve(gram, weighted @ self._output)
        free = coefficients[self._split :]
        level = self._design[:, : self._split] @ coefficients[: self._split]
        shock = self._output - level - self._design[:, self._split :] @ free
        return free, expand(level, self.rows), expand(shock, self.rows)

    @cached_property
    def influence(self) -> Array:
        """Firms by all the coefficients."""
        scores = cluster_sum(self._design * self.shock[self.rows, None], self.panel.firm[self.rows], self.panel.n_firms)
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
