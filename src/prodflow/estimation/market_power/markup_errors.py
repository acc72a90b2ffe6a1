"""Standard errors of mean markups, from the elasticities, the output shock and the shares together."""

from collections.abc import Mapping

import numpy as np

from prodflow.arrays import Array, only
from prodflow.estimation.base import Fit
from prodflow.estimation.market_power.markups import Markup, total_elasticity
from prodflow.groups import Groups, with_total
from prodflow.numerics.inference import cluster_sum

# The log of an elasticity near zero has a derivative so large that it says nothing about the mean of such logs.
LEAST_ELASTICITY = 0.1


def log_slope(elasticity: Array) -> Array:
    """The derivative of its log, for the error of a sum of such logs; zero where there is no log."""
    positive = elasticity > 0
    count = np.count_nonzero(positive)
    return positive / np.fmax(elasticity, LEAST_ELASTICITY * elasticity[positive].sum() / count if count else 1.0)


class MarkupErrors:
    """Of some of a fit's markups. They are the first axis of every argument and result."""

    def __init__(self, fit: Fit, markups: Mapping[str, Markup]) -> None:
        self._fit, self._markups, self._panel = fit, markups, fit.sample.panel
        self._elasticity = np.array([total_elasticity(fit.elasticities, own.inputs) for own in markups.values()])
        known = np.isfinite(self._elasticity)
        counts = known.sum(axis=1)
        self._mean = only(known, self._elasticity).sum(axis=1) / np.where(counts, counts, np.nan)
        self._error_factor, self._outside = np.array(
            list(map(self._calibrate, markups.values(), self._mean.tolist()))
        ).T

    def _calibrate(self, markup: Markup, mean_elasticity: float) -> tuple[float, float]:
        """A factor that takes the analytic error of the elasticity to the reported one, which may be a bootstrap's.

        Where a method gives no analytic form, the second figure is the elasticity's relative error, which is then
        taken to be independent of the shares.
        """
        fit, inputs = self._fit, markup.inputs
        if fit.errors.sampling is not None and fit.bootstrap.draws is None:
            return 1.0, 0.0
        reported = fit.error_of_sum(inputs)
        if fit.errors.sampling is not None and np.isfinite(reported):
            analytic = fit.analytic_error_of_sum(inputs)
            if np.isfinite(analytic):
                return (reported / analytic if analytic > 0 else 1.0), 0.0
        return 0.0, reported / abs(mean_elasticity) if mean_elasticity else np.nan

    def of_sums(self, weights: Array, groups: Groups | None = None, floor: bool = False) -> Array:
        """The influence of weighted sums of log markups through the estimated parameters, as in `Dependence.of_sums`.

        d log markup = d elasticity / elasticity - d shock
        """
        total = np.zeros((len(weights), *([] if groups is None else [len(groups)]), self._panel.n_firms))
        if (sampling := self._fit.errors.sampling) is None:
            return total
        divisor = self._elasticity
        if floor:
            divisor = np.maximum(divisor, LEAST_ELASTICITY * np.abs(self._mean)[:, None])
        relative = self._error_factor[:, None] * weights / only(weights != 0, divisor, 1.0)
        from_shares = {}
        for place, (label, markup) in enumerate(self._markups.items()):
            if self._error_factor[place] and label in sampling.markups:
                total[place] = self._error_factor[place] * sampling.markups[label].of_sums(weights[place], groups)
            elif self._error_factor[place]:
                from_shares[place] = markup.inputs
        for name in self._fit.elasticities:
            if places := [place for place, inputs in from_shares.items() if name in inputs]:
                total[places] += sampling.elasticities[name].of_sums(relative.take(places, axis=0), groups)
        if sampling.shock is not None and (places := list(from_shares)):
            total[places] -= sampling.shock.of_sums(weights.take(places, axis=0), groups)
        return total

    def mean_logs(self) -> tuple[Array, Array]:
        """The mean log markup and its standard error, over all rows and then in each year.

        A firm's influence on a year's mean is its own deviation from it over the number of rows, plus `of_sums`.
        """
        panel, years = self._panel, self._panel.years
        logs = np.array([own.log for own in self._markups.values()])
        known = np.isfinite(logs)
        counts = with_total(years.sums(known))
        counts = np.where(counts, counts, np.nan)
        means = with_total(years.sums(only(known, logs))) / counts
        # Of the sums of deviations: markups by years by firms.
        influence = self.of_sums(known.astype(np.float64), years, floor=True)
        overall = influence.sum(axis=1)
        overall += cluster_sum(only(known, logs - means[:, :1]).T, panel.firm, panel.n_firms).T
        cells = years.index * panel.n_firms + panel.firm
        for own, deviations in zip(influence, only(known, logs - means.take(years.index + 1, axis=1)), strict=True):
            np.add.at(own.reshape(-1), cells, deviations)
        squares = np.concatenate([np.vecdot(overall, overall)[:, None], np.vecdot(influence, influence)], axis=1)
        return means, np.hypot(np.sqrt(squares) / counts, self._outside[:, None])

    def by_row(self) -> tuple[Array, Array]:
        """What an aggregate over industries needs to know of the error that all markups of one year have in common.

        For each row: the standard error of the log of that year's sales-weighted markup, as far as it comes from the
        estimated parameters, and the row's firm's influence on it.
        """
        panel, years = self._panel, self._panel.years
        amounts = np.exp(panel[panel.spec.sales]) * np.array([own.level for own in self._markups.values()])
        amounts = only(np.isfinite(amounts), amounts)
        totals = years.sums(amounts)
        influence = self.of_sums(amounts, years) / np.where(totals, totals, 1)[..., None]
        errors = np.hypot(np.sqrt(np.vecdot(influence, influence)), self._outside[:, None])
        return errors.take(years.index, axis=1), influence[:, years.index, panel.firm]

    def intervals(self, mean_logs: Array, errors: Array) -> tuple[Array, Array]:
        """The usual intervals, widened to match any robust intervals of the elasticities."""
        fit = self._fit
        lows, highs = (mean_logs + sign * fit.sample.critical_value * errors for sign in (-1, 1))
        for j, (markup, mean) in enumerate(zip(self._markups.values(), self._mean, strict=True)):
            if fit.errors.intervals.keys().isdisjoint(markup.inputs) or not mean > 0:
                continue
            if np.isnan(ends := fit.interval_of_sum(markup.inputs)).any():
                lows[j] = highs[j] = np.nan
            else:
                lowest, highest = (mean_logs[j] + np.log(end / mean) if end > 0 else -np.inf for end in ends)
                lows[j], highs[j] = np.fmin(lows[j], lowest), np.fmax(highs[j], highest)
        return lows, highs
