"""Output and the intermediates, net of capital, labour, controls and years."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from prodflow.arrays import Array, Index, Mask, take_rows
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

    def __init__(self, groups: Index, regressors: Array | None = None) -> None:
        self._groups, self._sizes, self._basis = groups, np.maximum(np.bincount(groups), 1), None
        if regressors is not None and regressors.size:
            self._basis = orthonormal_basis(self(regressors))

    def __call__(self, *blocks: Array) -> Array:
        """The residuals of these vectors and matrices side by side, exactly zero where a column is fully explained."""
        left = side_by_side(*blocks).T
        before = np.vecdot(left, left)
        for values in left:
            values -= (np.bincount(self._groups, values) / self._sizes).take(self._groups)
        if self._basis is not None:
            left -= (left @ self._basis) @ self._basis.T
        left[np.vecdot(left, left) <= VANISHED**2 * before] = 0
        return left.T


def side_by_side(*blocks: Array) -> Array:
    """Like `np.column_stack`, but with each column contiguous in memory: sums over rows are then much faster."""
    rows = [block.T if block.ndim > 1 else block[None] for block in blocks]
    return np.concatenate(rows, out=np.empty((sum(map(len, rows)), len(blocks[0])))).T


class Variables:
    """Arrays over the rows of the sample. Those named `raw_` are as in the panel; the others are residuals."""

    def __init__(self, panel: Panel, options: IndependenceOptions) -> None:
        self.panel, self.signal_level = panel, options.signal_level
        self.names, self.primary_names = panel.spec.materials, panel.spec.capital + panel.spec.labor
        self._share(options.shared_groups)
        self.technology = Technology(panel, options.technology, self.names)
        controls, _ = panel.controls(options.controls)
        self.sample = Sample(panel)
        self.sample.require_columns("output", *panel.spec.inputs)
        group = panel.codes(options.effects_by) if options.effects_by else np.zeros(len(panel))
        self.sample.require(f"no usable {options.effects_by}", group)
        self.rows = rows = self.sample.require("no usable control", controls)
        self.firm, self.n, self.n_firms = self.sample.firm, self.sample.n_obs, self.sample.n_firms
        year = (panel.time[rows] - panel.time.min()) * options.year_effects
        self.cell = group[rows].astype(np.intp) * (year.max(initial=0) + 1) + year
        demand = Polynomial(len(self.primary_names), options.demand_degree, constant=False)
        taken_out = np.count_nonzero(np.bincount(self.cell)) + controls.shape[1] + len(demand)
        self.sample.require_size(int(taken_out) + len(self.technology.names) + 2 * len(self.names))

        self._firm_weights = self.total(np.ones(self.n)) / self.n
        self.raw_output, self.raw_terms = panel["output"][rows], take_rows(self.technology.terms, rows)
        self.raw_primary, controls = take_rows(panel.matrix(self.primary_names), rows), take_rows(controls, rows)
        self.net_of_controls = Residualizer(self.cell, controls)
        self.primary = self.net_of_controls(self.raw_primary)
        """Net of the controls and years alone."""
        require_full_rank(self.primary, self.primary_names)
        self.regressors = side_by_side(controls, demand.terms(standardize(self.raw_primary)))
        self.net = Residualizer(self.cell, self.regressors)
        residuals = self.net(self.raw_output, self.raw_terms)
        self.output, self.terms = residuals[:, 0], residuals[:, 1:]
        self.intermediates = self.terms[:, : len(self.names)]
        require_full_rank(self.terms, self.technology.names)
        if not self.output.any():
            raise Failed("output is constant, or explained exactly by capital, labour, the controls and the years")

    def _share(self, groups: Sequence[Sequence[str]]) -> None:
        self.shared, self.independent_shocks = groups, independent_groups(len(self.names), groups)
        self.related: Mask = np.eye(len(self.names), dtype=bool)
        """Intermediates by intermediates: whether their demand shocks may be correlated."""
        for group in groups:
            members = np.isin(self.names, group)
            self.related |= np.outer(members, members)
        self.derived: dict[object, Any] = {}
        """What several steps need, computed once."""

    def sharing(self, *groups: Sequence[str]) -> Self:
        """The same variables, with a shared demand shock in each of these groups of intermediates."""
        other = copy(self)
        other._share(groups)
        return other

    def lag(self, values: Array, periods: int = 1) -> Array:
        """NaN where the firm has no such row in the sample."""
        return take_rows(self.panel.lag(expand(values, self.rows), periods), self.rows)

    def total(self, values: Array) -> Array:
        """Sums by firm."""
        return cluster_sum(values, self.firm, self.panel.n_firms)

    def mean(self, values: Array) -> tuple[Array, Array]:
        """The mean of a vector or of each column, and its influence."""
        parts = self.total(values) / self.n
        mean = parts.sum(axis=0)
        return mean, parts - np.multiply.outer(self._firm_weights, mean)
