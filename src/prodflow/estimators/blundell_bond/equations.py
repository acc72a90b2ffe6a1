"""The stacked equations of difference and system GMM, and their instruments."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Skipped
from prodflow.estimation.sample import Sample
from prodflow.estimation.technology import Technology
from prodflow.estimation.thresholds import MANY_INSTRUMENTS
from prodflow.estimators.blundell_bond.options import BlundellBondOptions
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns, require_full_rank

MOST_INSTRUMENTS = 500


@dataclass(frozen=True)
class Equations:
    sample: Sample
    rows: Index
    """The panel's row behind each equation."""
    n_differenced: int
    y: Array
    x: Array
    names: list[str]
    """Of the first columns of `x`: lagged output, the inputs and their lags. Year effects and controls follow."""
    z: sparse.csr_array
    level_moments: Mask
    """The instruments that are lagged differences, which only a system has."""
    collapsed: bool

    @property
    def firm(self) -> Index:
        return self.sample.panel.firm[self.rows]

    def firm_moments(self, values: Array) -> Array:
        """Each firm's sum of the instruments times `values`."""
        shape = (self.sample.panel.n_firms, len(values))
        return (sparse.csr_array((values, (self.firm, np.arange(len(values)))), shape=shape) @ self.z).toarray()

    def white_noise_covariance(self, between_equations: bool) -> Array:
        """Z'HZ: the moments' covariance, were the errors in levels independent with variance one and no firm effect."""
        panel, n = self.sample.panel, self.n_differenced
        shocks = np.concatenate([self.rows, panel.lag_index()[self.rows[:n]]])
        equations = np.concatenate([np.arange(len(self.rows)), np.arange(n)])
        if not between_equations:
            shocks[n : len(self.rows)] += len(panel)
        signs = np.concatenate([np.ones(len(self.rows)), -np.ones(n)])
        loadings = sparse.csr_array((signs, (shocks, equations)), shape=(2 * len(panel), len(self.rows))) @ self.z
        return (loadings.T @ loadings).toarray()


def build_equations(technology: Technology, options: BlundellBondOptions) -> Equations:
    """The equation of Blundell and Bond (2000) in differences and then, in a system, in levels.

        y = a lag(y) + c'x + d'lag(x) + year effect + firm effect + error

    With w = (y, x), and D for the change since last year, the moments are (docs/methods/blundell_bond.md):

        E[D error * w(t - s)] = 0 for every s >= min_lag
        E[(firm effect + error) * D w(t - min_lag + 1)] = 0
    """
    panel, inputs = technology.panel, technology.inputs
    variables = panel.matrix(["output", *inputs])
    controls = panel.controls(options.controls)[0]
    controls = np.hstack([controls, panel.lag(controls)])
    sample = Sample(panel)
    sample.require_columns("output", *inputs)
    sample.keep("no previous year", panel.lag_index() >= 0)
    sample.require("missing values in the previous year", panel.lag(variables))
    usable = sample.require("no usable control", controls)
    twice = usable & (panel.lag(usable.astype(np.float64)) == 1)
    if not options.system:
        sample.keep("no complete second lag", twice)
    names = ["output_lag", *technology.names, *(f"{name}_lag" for name in technology.names)]
    sample.require_size(len(names))
    differenced, levels = np.flatnonzero(twice), np.flatnonzero(usable & options.system)

    def stacked(values: Array) -> Array:
        return np.concatenate([values[differenced] - values[panel.lag_index()[differenced]], values[levels]])

    if options.center_instruments:
        variables = _centered(variables, panel.year if options.year_effects else np.zeros_like(panel.year))
    lags = range(options.min_lag, min(options.max_lag or np.iinfo(np.intp).max, int(np.ptp(panel.time))) + 1)
    blocks = [_Block(differenced, 0, panel.lag(variables, lag), panel.year) for lag in lags]
    if not any(block.width(collapsed=True) for block in blocks):
        raise Skipped(
            f"too few years: no firm has three years in a row together with a year at least {options.min_lag} before "
            "the last of them (`min_lag`)"
        )
    growth = panel.lag(variables - panel.lag(variables), options.min_lag - 1)
    blocks.append(_Block(levels, len(differenced), growth, panel.year))

    periods = np.column_stack([np.ones(len(panel)), panel.controls((), options.year_effects)[0]])
    shifters = stacked(np.hstack([periods, controls]))
    own = shifters.copy()
    if options.system:
        # Year effects instrument in levels, which implies their moments in differences. Controls instrument only in
        # differences, as they may be related to the firm effect; those that never change are then part of it.
        own[: len(differenced), : periods.shape[1]] = 0
        own[len(differenced) :, periods.shape[1] :] = 0
    kept = independent_columns(own) & independent_columns(shifters)
    shifters, own = shifters[:, kept], own[:, kept]
    raw = np.column_stack([technology.output, technology.terms])
    x = stacked(np.column_stack([panel.lag(raw[:, 0]), raw[:, 1:], panel.lag(raw[:, 1:])]))
    sample.require_size(x.shape[1] + shifters.shape[1])
    require_full_rank(np.hstack([shifters, x]), ["control"] * shifters.shape[1] + names)

    collapsed = options.collapse
    if collapsed is None:
        count = sum(block.width(collapsed=False) for block in blocks) + own.shape[1]
        collapsed = count > min(MANY_INSTRUMENTS * sample.n_firms, MOST_INSTRUMENTS)
    parts = [block.matrix(len(x), collapsed) for block in blocks]
    z = sparse.hstack([sparse.csr_array(own), *parts], format="csr")
    return Equations(
        sample=sample,
        rows=np.concatenate([differenced, levels]),
        n_differenced=len(differenced),
        y=stacked(raw[:, 0]),
        x=np.hstack([x, shifters]),
        names=names,
        z=z,
        level_moments=np.arange(z.shape[1]) >= z.shape[1] - parts[-1].shape[1],
        collapsed=collapsed,
    )


class _Block:
    """One lag of every variable as instruments for some equations: zero where missing, and by year unless collapsed."""

    def __init__(self, rows: Index, offset: int, values: Array, year: Index) -> None:
        values = values[rows]
        equation, self._variable = np.nonzero(np.isfinite(values))
        self._values, self._equation = values[equation, self._variable], equation + offset
        self._by_year = (year[rows][equation] - year.min()) * values.shape[1] + self._variable

    def width(self, collapsed: bool) -> int:
        return int(np.count_nonzero(np.bincount(self._variable if collapsed else self._by_year)))

    def matrix(self, n_equations: int, collapsed: bool) -> sparse.csr_array:
        distinct, column = np.unique(self._variable if collapsed else self._by_year, return_inverse=True)
        return sparse.csr_array((self._values, (self._equation, column)), shape=(n_equations, len(distinct)))


def _centered(values: Array, groups: Index) -> Array:
    group = np.unique(groups, return_inverse=True)[1]
    known = np.isfinite(values)
    sums, counts = (cluster_sum(v, group, group.max() + 1) for v in (np.where(known, values, 0.0), known * 1.0))
    return values - (sums / np.maximum(counts, 1))[group]
