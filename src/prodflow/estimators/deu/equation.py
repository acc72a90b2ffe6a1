"""The instrumental-variables regression on any span of years."""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import Panel
from prodflow.estimation.base import StatisticalTest
from prodflow.estimation.checks.markov import past_inputs, residual_test
from prodflow.estimation.checks.spare import spare_instruments
from prodflow.estimation.sample import Sample
from prodflow.estimation.technology import Technology
from prodflow.estimators.deu.options import DeuOptions
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import LinearFit, independent_columns, orthonormal_basis, regress
from prodflow.numerics.polynomial import Polynomial


@dataclass(frozen=True)
class Window:
    elasticities: Array
    influence: Array
    strength: Array
    """The first-stage F of each input; NaN for capital, which is its own instrument."""
    rows: Mask
    residuals: Array
    """For every row of the panel."""
    full_influence: Array
    """Of the coefficients of all the equation's regressors."""


class WindowEquation:
    """The regressors and instruments on all rows, to be fitted on any span of years (docs/methods/deu.md).

        y = a + bv v + bk k + c1 lag(i) + c2 lag(k) + c3 lag(k)^2 + error

    Here y is output, v a variable input, k capital and i investment, all in logs. lag(v) instruments v, and the other
    regressors instrument themselves.
    """

    def __init__(self, panel: Panel, options: DeuOptions) -> None:
        self.panel = panel
        self.inputs = panel.matrix(panel.spec.inputs)
        self.technology = Technology(panel, "cobb_douglas", scale=options.returns_to_scale)
        capital, flexible = np.hsplit(self.inputs, [len(panel.spec.capital)])
        self.instruments = np.column_stack([capital, panel.lag(flexible)])
        past_capital = panel.lag(stock_polynomial(capital - np.nanmean(capital, axis=0)))
        past_investment = panel.lag(log_investment(panel, options))
        controls, _ = panel.controls(options.controls, options.year_effects)
        self.shifters = np.column_stack([np.ones(len(panel)), past_investment, past_capital, controls])
        self.regressors = np.hstack([self.shifters, self.technology.terms])
        self.sample = Sample(panel)
        self.sample.require_columns("output", *panel.spec.inputs)
        self.sample.keep("no previous year", panel.lag_index() >= 0)
        self.sample.require("no usable input in the previous year", self.instruments, past_capital)
        self.sample.require("no positive investment in the previous year", past_investment)
        self.sample.require("no usable control", controls)
        self.sample.require_size(self.inputs.shape[1] + 4)

    def fit(self, first: int, last: int) -> Window:
        """Two-stage least squares on the years from `first` to `last`, both included."""
        panel, sample = self.panel, Sample(self.panel)
        sample.mask = rows = self.sample.mask & (panel.year >= first) & (panel.year <= last)
        technology, own = self.technology, slice(self.shifters.shape[1], None)
        kept = np.append(independent_columns(self.shifters[rows]), np.ones(len(technology.names), dtype=bool))
        n_shifters = int(kept.sum()) - len(technology.names)
        sample.require_size(n_shifters + self.inputs.shape[1])
        x = self.regressors[rows][:, kept]
        z = np.hstack([x[:, :n_shifters], self.instruments[rows]])
        regression = regress(technology.output[rows], x, ["control"] * n_shifters + technology.names, z)
        coefficients, influence = np.zeros(len(kept)), np.zeros((panel.n_firms, len(kept)))
        coefficients[kept], influence[:, kept] = (
            regression.coefficients,
            regression.influence(sample.firm, panel.n_firms),
        )
        strength = np.append(
            np.full(len(panel.spec.capital), np.nan),
            _conditional_f(regression, x, z, sample.firm, len(panel.spec.flexible)),
        )
        elasticities, errors = technology.expanded(coefficients[own]), technology.expanded_influence(influence[:, own])
        return Window(
            elasticities, errors, strength, rows, technology.output - self.regressors @ coefficients, influence
        )

    def markov_test(self, windows: dict[int, Window]) -> StatisticalTest:
        """Each year's rows are tested at the estimate of that year's window."""
        panel, sample = self.panel, Sample(self.panel)
        sample.mask = rows = self.sample.mask & np.isin(panel.year, list(windows))
        used = orthonormal_basis(np.hstack([self.shifters, self.instruments])[rows])
        spare = spare_instruments(past_inputs(sample, [2]), used, sample.firm)
        residuals, corrections = np.zeros(len(spare)), np.zeros((panel.n_firms, spare.shape[1]))
        for year, window in windows.items():
            own = panel.year[rows] == year
            residuals[own] = window.residuals[rows][own]
            corrections -= window.full_influence @ (self.regressors[rows][own].T @ spare[own])
        return residual_test(sample, spare, residuals, corrections)


def stock_polynomial(capital: Array) -> Array:
    return Polynomial(capital.shape[1], 2, constant=False).terms(capital)


def log_investment(panel: Panel, options: DeuOptions) -> Array:
    """Of the column `investment`, or else of K - (1 - depreciation) lag(K). NaN where that is not positive."""
    if options.investment != "capital_change" and "investment" in panel.spec.columns:
        return panel["investment"]
    capital = panel[panel.spec.capital[0]]
    rate = 1 - (1 - options.depreciation) * np.exp(panel.lag(capital) - capital)
    return capital + np.log(np.where(rate > 0, rate, np.nan))


def _conditional_f(regression: LinearFit, x: Array, z: Array, firm: Index, n_endogenous: int) -> Array:
    """For each of the last regressors, the clustered first-stage F of what the other regressors leave of it."""
    loadings = regression.loadings[:, -n_endogenous:]
    own_part = x @ (regression.loadings.T @ loadings) / np.square(loadings).sum(axis=0)
    basis = orthonormal_basis(z)
    unexplained = own_part - basis @ (basis.T @ own_part)
    # The first-stage coefficient, `loadings @ own_part`, is one by construction; F is its inverse variance.
    variance = np.square(cluster_sum(loadings * unexplained, firm, firm[-1] + 1)).sum(axis=0)
    return 1 / np.maximum(variance, np.finfo(float).tiny)
