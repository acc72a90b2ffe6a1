"""Output and the intermediates, net of capital, labour, controls and years."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.technology import Technology
from prodflow.estimators.conditional_independence.options import IndependenceOptions, independent_groups
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import orthonormal_basis, require_full_rank
from prodflow.numerics.polynomial import Polynomial, standardize

# What is left of a variable is rounding error when it is this small beside the variable.
VANISHED = 1e-7


class Residualizer:
    """Takes group means and some regressors out of any columns; far cheaper than a dummy for each group."""

    def __init__(self, groups: Index, regressors: Array) -> None:
        self._groups, self._sizes = groups, np.maximum(np.bincount(groups), 1)
        self._basis = np.empty((0, len(groups)))
        self._basis = np.ascontiguousarray(orthonormal_basis(self(regressors)).T)

    def __call__(self, columns: Array) -> Array:
        """Residuals, exactly zero in a column that is fully explained."""
        # With each variable contiguous in memory, the sums below are several times faster.
        left = np.array(columns.T, order="C")
        before = np.einsum("ij,ij->i", left, left)
        for values in left:
            values -= (np.bincount(self._groups, values, len(self._sizes)) / self._sizes).take(self._groups)
        if self._basis.size:
            left -= (left @ self._basis.T) @ self._basis
        left[np.einsum("ij,ij->i", left, left) <= VANISHED**2 * before] = 0
        return left.T


class Variables:
    """Arrays over the rows of the sample. Those named `raw_` are as in the panel; the others are residuals."""

    def __init__(self, panel: Panel, options: IndependenceOptions) -> None:
        self.panel, self.signal_level = panel, options.signal_level
        self.names, self.primary_names = panel.spec.materials, panel.spec.capital + panel.spec.labor
        self.shared: Sequence[Sequence[str]] = options.shared_groups
        self.technology = Technology(panel, options.technology, self.names)
        controls, _ = panel.controls(options.controls)
        self.sample = Sample(panel)
        self.sample.require_columns("output", *panel.spec.inputs)
        group = panel.codes(options.effects_by) if options.effects_by else np.zeros(len(panel))
        self.sample.require(f"no usable {options.effects_by}", group)
        self.rows = rows = self.sample.require("no usable control", controls)
        self.firm, self.n, self.n_firms = self.sample.firm, self.sample.n_obs, self.sample.n_firms
        year = np.unique(panel.year[rows] * options.year_effects, return_inverse=True)[1]
        cells, self.cell = np.unique(group[rows] * self.n + year, return_inverse=True)
        demand = Polynomial(len(self.primary_names), options.demand_degree, constant=False)
        self.sample.require_size(
            len(cells) + controls.shape[1] + len(demand) + len(self.technology.names) + 2 * len(self.names)
        )

        self.raw_output, self.raw_terms = panel["output"][rows], self.technology.terms[rows]
        self.raw_primary = panel.matrix(self.primary_names)[rows]
        self.net_of_controls = Residualizer(self.cell, controls[rows])
        require_full_rank(self.net_of_controls(self.raw_primary), self.primary_names)
        self.regressors = np.hstack([controls[rows], demand.terms(standardize(self.raw_primary))])
        self.net = Residualizer(self.cell, self.regressors)
        residuals = self.net(np.column_stack([self.raw_output, self.raw_terms]))
        self.output, self.terms = residuals[:, 0], residuals[:, 1:]
        self.intermediates = self.terms[:, : len(self.names)]
        require_full_rank(self.terms, self.technology.names)
        if not self.output.any():
            raise Failed("output is constant, or explained exactly by capital, labour, the controls and the years")

    def sharing(self, *groups: Sequence[str]) -> Self:
        """The same variables, with a shared demand shock in each of these groups of intermediates."""
        other = copy(self)
        other.shared = groups
        return other

    @property
    def related(self) -> Mask:
        """Intermediates by intermediates: whether their demand shocks may be correlated."""
        related = np.eye(len(self.names), dtype=bool)
        for group in self.shared:
            members = np.isin(self.names, group)
            related |= np.outer(members, members)
        return related

    @property
    def independent_shocks(self) -> int:
        return independent_groups(len(self.names), self.shared)

    def lag(self, values: Array, periods: int = 1) -> Array:
        """NaN where the firm has no such row in the sample."""
        return self.panel.lag(expand(values, self.rows), periods)[self.rows]

    def total(self, values: Array) -> Array:
        """Sums by firm."""
        return cluster_sum(values, self.firm, self.panel.n_firms)

    def mean_influence(self, values: Array) -> Array:
        return self.total(values - values.mean(axis=0)) / self.n
