"""Standard errors of mean markups, from the elasticities, the output shock and the shares together."""

from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimation.base import Fit
from prodflow.estimation.market_power.markups import Markup
from prodflow.numerics.inference import cluster_sum, std_errors

# The log of an elasticity near zero has a derivative so large that it says nothing about the mean of such logs.
LEAST_ELASTICITY = 0.1


def log_slope(elasticity: Array) -> Array:
    """The derivative of its log, for the error of a sum of such logs; zero where there is no log."""
    positive = elasticity > 0
    return positive / np.fmax(elasticity, LEAST_ELASTICITY * elasticity[positive].mean() if positive.any() else 1.0)


class MarkupErrors:
    def __init__(self, fit: Fit, label: str, markup: Markup) -> None:
        self._fit, self._label, self._markup, self._panel = fit, label, markup, fit.sample.panel
        self._elasticity = np.sum([fit.elasticities[name] for name in markup.inputs], axis=0)
        known = np.isfinite(self._elasticity)
        self._mean = float(self._elasticity[known].mean()) if known.any() else np.nan
        self._stretch, self._outside = self._calibrate()

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self._fit.interval_of_sum(self._markup.inputs)

    def _calibrate(self) -> tuple[float, float]:
        """A factor that takes the analytic error of the elasticity to the reported one, which may be a bootstrap's.

        Where a method gives no analytic form, the second figure is the elasticity's relative error, which is then
        taken to be independent of the shares.
        """
        fit, inputs = self._fit, self._markup.inputs
        if fit.errors.sampling is not None and fit.bootstrap.draws is None:
            return 1.0, 0.0
        reported = fit.error_of_sum(inputs)
        if fit.errors.sampling is not None and np.isfinite(reported):
            analytic = fit.analytic_error_of_sum(inputs)
            if np.isfinite(analytic):
                return (reported / analytic if analytic > 0 else 1.0), 0.0
        return 0.0, reported / abs(self._mean) if self._mean else np.nan

    def of_sums(self, weights: Array, groups: Index | None = None, n_groups: int = 1, floor: bool = False) -> Array:
        """Firms by groups: the influence of weighted sums of log markups, through the estimated parameters."""
        sampling, total = self._fit.errors.sampling, np.zeros((self._panel.n_firms, n_groups))
        if sampling is None or not self._stretch:
            return total
        if self._label in sampling.markups:
            return self._stretch * sampling.markups[self._label].of_sums(weights, groups, n_groups)
        divisor = np.maximum(self._elasticity, LEAST_ELASTICITY * abs(self._mean)) if floor else self._elasticity
        relative = np.divide(weights, divisor, out=np.zeros(len(weights)), where=weights != 0)
        for name in self._markup.inputs:
            total += self._stretch * sampling.elasticities[name].of_sums(relative, groups, n_groups)
        return total if sampling.shock is None else total - sampling.shock.of_sums(weights, groups, n_groups)

    def of_mean_logs(self, groups: Index, n_groups: int) -> Array:
        """The standard error of the mean log markup over all rows, and then in each group of them."""
        logs, panel = self._markup.log, self._panel
        known = np.isfinite(logs)
        counts = cluster_sum(known * 1.0, groups, n_groups)
        weights, logs = known / np.maximum(counts, 1)[groups], np.where(known, logs, 0.0)
        deviations = weights * (logs - cluster_sum(weights * logs, groups, n_groups)[groups])
        own = cluster_sum(deviations, panel.firm * n_groups + groups, panel.n_firms * n_groups).reshape(-1, n_groups)
        estimated, total = self.of_sums(weights, groups, n_groups, floor=True), max(counts.sum(), 1)
        overall = cluster_sum(known * (logs - logs.sum() / total), panel.firm, panel.n_firms) + estimated @ counts
        errors = std_errors(np.column_stack([overall / total, own + estimated]))
        return np.where(np.append(counts.sum(), counts) > 0, np.hypot(errors, self._outside), np.nan)

    def by_row(self, sales: Array, year: Index, n_years: int) -> tuple[Array, Array]:
        """What an aggregate over industries needs to know of the error that all markups of one year have in common.

        For each row: the standard error of the log of that year's sales-weighted markup, as far as it comes from the
        estimated parameters, and the row's firm's influence on it.
        """
        amounts = np.nan_to_num(sales * self._markup.level, nan=0.0, posinf=0.0, neginf=0.0)
        totals = cluster_sum(amounts, year, n_years)
        influence = self.of_sums(amounts / np.where(totals != 0, totals, 1)[year], year, n_years)
        return np.hypot(std_errors(influence), self._outside)[year], influence[self._panel.firm, year]

    def interval(self, mean_log: float, error: float, critical: float) -> tuple[float, float]:
        """The usual interval, widened to match any robust intervals of the elasticities."""
        fit, low, high = self._fit, mean_log - critical * error, mean_log + critical * error
        if fit.errors.intervals.keys().isdisjoint(self._markup.inputs) or not self._mean > 0:
            return low, high
        ends = self._ends
        if np.isnan(ends).any():
            return np.nan, np.nan
        lowest, highest = (mean_log + np.log(end / self._mean) if end > 0 else -np.inf for end in ends)
        return float(np.fmin(low, lowest)), float(np.fmax(high, highest))
