"""The tables of densities and their summaries: productivity, the shock, and markups under monopsony."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimation.market_power.markups import markups
from prodflow.estimators.brand.bands import GmmStep, Smoother
from prodflow.estimators.brand.monopsony import Deconvolved, common_influence, common_part
from prodflow.estimators.brand.sieve import Decomposition, Mixture, Separated, separate
from prodflow.numerics.inference import std_errors, t_critical
from prodflow.numerics.newton import STEP

MIN_ROWS = 100
POINTS = 201
QUANTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9}
BANDS = (
    "In the table `densities`, `ci_low` and `ci_high` show the sampling error of the fitted curve. They leave out the "
    "bias from smoothing, and so are no confidence band for the true density."
)


class DensityTables:
    def __init__(self, step: GmmStep) -> None:
        self.step, self.critical = step, t_critical(len(np.unique(step.group)) - 1)
        self.summaries: list[dict[str, Any]] = []
        self.densities: list[pl.DataFrame] = []

    def add_moments(self, variable: str, mean: float, variance: float) -> dict[str, Any]:
        """A variance below zero stays as it is, with no standard deviation."""
        sd = np.sqrt(variance) if variance >= 0 else np.nan
        row = {"variable": variable, "mean": mean, "variance": variance, "sd": sd}
        self.summaries.append(row := row | dict.fromkeys((*QUANTILES, "variance_std_error"), np.nan))
        return row

    def add(self, variable: str, distribution: Mixture | Deconvolved, influence: Callable[[Array], Array]) -> None:
        """`influence` gives that of the distribution's shape, at some distances from its mean."""
        row = self.add_moments(variable, distribution.mean, distribution.variance)
        if distribution.variance > 0:
            offsets = row["sd"] * np.linspace(-5, 5, POINTS)
            x = distribution.mean + offsets
            density, errors = distribution.density(x), std_errors(influence(offsets))
            below = (np.cumsum(density) - density / 2) / density.sum()
            row |= {name: float(np.interp(level, below, x)) for name, level in QUANTILES.items()}
            row["variance_std_error"], margin = errors[-1], self.critical * errors[:-1]
            if isinstance(distribution, Deconvolved):
                margin += distribution.unrevealed
            band = {"std_error": errors[:-1], "ci_low": np.maximum(density - margin, 0), "ci_high": density + margin}
            self.densities.append(
                pl.DataFrame({"variable": [variable] * POINTS, "value": x, "density": density} | band)
            )

    def add_observed(self, variable: str, values: Array, moves: Array, group: Index) -> None:
        """By a normal kernel, with Silverman's bandwidth. `moves` are the values' derivatives in the technology."""
        counts, edges = np.histogram(values, bins=500)
        kernel = (0.9 * values.std() * len(values) ** -0.2) ** 2

        def influence(offsets: Array) -> Array:
            smoother = Smoother(offsets)
            noise = Mixture(np.ones(1), np.zeros(1), np.array([kernel])).density(smoother.distances)
            moved = np.array([smoother.shape(values + STEP * move, noise) for move in moves])
            through = self.step.influence @ (moved - smoother.shape(values, noise)) / STEP
            return smoother.influence(values, noise, group, self.step) + through

        smoothed = Mixture(counts / len(values), (edges[1:] + edges[:-1]) / 2, np.full(len(counts), kernel))
        self.add(variable, smoothed, influence)
        quantiles = {name: float(np.quantile(values, level)) for name, level in QUANTILES.items()}
        self.summaries[-1] |= {"mean": values.mean(), "variance": values.var(), "sd": values.std()} | quantiles


def add_distributions(panel: Panel, step: GmmStep, components: int, fit: Fit) -> None:
    motion = step.motion
    if len(motion.current) < MIN_ROWS or not motion.residual.std() > 1e-8:
        message = f"not estimated: they need {MIN_ROWS} rows with two lags, and some unexplained variation"
        fit.diagnostics.append(Diagnostic("distributions", message=message))
        return
    separated = separate(step, components)
    if not separated.converged:
        message = "The likelihood of the distributions did not converge. The elasticities do not rest on it."
        fit.flag("not_converged", "note", message, "Lower `components`.")
    tables, moves = DensityTables(step), np.array([moved.lagged - motion.lagged for moved in step.moved_motions]) / STEP
    tables.add_observed("productivity_plus_shock", motion.lagged, moves, step.group)
    tables.add("productivity", separated.parts.productivity, partial(_productivity_influence, separated, step))
    tables.add("shock", separated.parts.shock, partial(_shock_influence, separated))
    fit.diagnostics.append(Diagnostic("monopsony", message=_add_markups(panel, fit, separated, tables)))
    fit.diagnostics.append(Diagnostic("density_bands", message=BANDS))
    fit.tables["distributions"] = pl.DataFrame(tables.summaries).fill_nan(None)
    fit.tables["densities"] = pl.concat(tables.densities)


def _productivity_influence(separated: Separated, step: GmmStep, offsets: Array) -> Array:
    smoother, parts = Smoother(offsets), separated.parts

    def noise(of: Decomposition) -> Array:
        return of.own.density(of.own.mean + smoother.distances)

    through = separated.influence_of(lambda of: smoother.shape(of.expected, noise(of), of.own.variance))
    return through + smoother.influence(parts.expected, noise(parts), separated.group, step)


def _shock_influence(separated: Separated, offsets: Array) -> Array:
    return separated.influence_of(lambda of: np.append(of.shock.density(offsets), of.shock.variance))


def _add_markups(panel: Panel, fit: Fit, separated: Separated, tables: DensityTables) -> str:
    """Returns what there is to say about the result."""
    measures = markups(panel, fit.elasticities, None)
    pairs = [(a, b) for a, b in combinations(measures, 2) if not set(measures[a].inputs) & set(measures[b].inputs)]
    if not pairs:
        return "not estimated: it needs the revenue shares of two flexible inputs"
    names = pairs[0]
    logs = np.array([measures[name].log for name in names])
    rows = np.isfinite(logs).all(axis=0)
    first, second = logs = logs[:, rows]
    if len(first) < MIN_ROWS or not logs.std(axis=1).min() > 1e-8:
        return f"not estimated: it needs {MIN_ROWS} rows with positive elasticities, and shares that vary"
    step, shock, common = tables.step, separated.parts.shock, common_part(first, second)
    group, moved = step.group_of_firm[panel.firm[rows]], (markups(panel, e, None) for e in step.moved_elasticities)
    moves = np.nan_to_num((np.array([[of[name].log[rows] for name in names] for of in moved]) - logs) / STEP)
    for j, (name, values) in enumerate(zip(names, logs, strict=True)):
        tables.add_observed(f"measured_log_markup:{name}", values, moves[:, j], group)
        tables.add_moments(f"wedge:{name}", values.mean() - common.mean, values.var() - common.variance)
    influence = common_influence(common, logs, moves, group, step)
    tables.add("log_markup_plus_shock", common, partial(common.shape_influence, influence=influence))
    t, divisor, markup = common.frequencies, common.divisor(shock), common.less(shock)
    influence = influence - separated.influence_of(
        lambda of: np.append(of.shock.characteristic(t) / divisor, of.shock.variance)
    )
    tables.add("log_markup", markup, partial(markup.shape_influence, influence=influence))
    if not 0 < common.variance <= logs.var(axis=1).min():
        return (
            f"an implied variance is below zero: the wedges of {' and '.join(names)} are not independent of each other "
            "and of the markup, as when technologies differ between firms"
        )
    if common.variance <= shock.variance:
        return (
            "the output shock alone varies more than the two measures have in common, so markups have no density of "
            "their own"
        )
    return f"from {' and '.join(names)}, taking the mean log wedge of {names[0]} to be zero"
