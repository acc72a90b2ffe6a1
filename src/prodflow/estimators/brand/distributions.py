"""The tables of densities and their summaries: productivity, the shock, and markups under monopsony."""

from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.brand.monopsony import Deconvolved, common_part
from prodflow.estimators.brand.motion import Motion
from prodflow.estimators.brand.sieve import Mixture, separate
from prodflow.estimators.markups import markups

MIN_ROWS = 100
POINTS = 201
QUANTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9}


class Tables:
    def __init__(self) -> None:
        self.summaries: list[dict[str, Any]] = []
        self.densities: list[pl.DataFrame] = []

    def add_moments(self, variable: str, mean: float, variance: float) -> dict[str, Any]:
        """A variance below zero stays as it is, with no standard deviation."""
        sd = np.sqrt(variance) if variance >= 0 else np.nan
        row = {"variable": variable, "mean": mean, "variance": variance, "sd": sd} | dict.fromkeys(QUANTILES, np.nan)
        self.summaries.append(row)
        return row

    def add(self, variable: str, distribution: Mixture | Deconvolved) -> None:
        row = self.add_moments(variable, distribution.mean, distribution.variance)
        if distribution.variance > 0:
            x = distribution.mean + row["sd"] * np.linspace(-5, 5, POINTS)
            density = distribution.density(x)
            below = (np.cumsum(density) - density / 2) / density.sum()
            row |= {name: float(np.interp(level, below, x)) for name, level in QUANTILES.items()}
            self.densities.append(
                pl.DataFrame({"value": x, "density": density}).select(pl.lit(variable).alias("variable"), pl.all())
            )

    def add_observed(self, variable: str, values: Array) -> None:
        """By a normal kernel, with Silverman's bandwidth, on a fine histogram."""
        counts, edges = np.histogram(values, bins=500)
        kernel = (0.9 * values.std() * len(values) ** -0.2) ** 2
        self.add(variable, Mixture(counts / len(values), (edges[1:] + edges[:-1]) / 2, np.full(len(counts), kernel)))
        quantiles = {name: float(np.quantile(values, level)) for name, level in QUANTILES.items()}
        self.summaries[-1] |= {"mean": values.mean(), "variance": values.var(), "sd": values.std()} | quantiles


def add_distributions(panel: Panel, motion: Motion, components: int, fit: Fit) -> None:
    if len(motion.current) < MIN_ROWS or not motion.residual.std() > 1e-8:
        message = f"not estimated: they need {MIN_ROWS} rows with two lags, and some unexplained variation"
        fit.diagnostics.append(Diagnostic("distributions", message=message))
        return
    separated = separate(motion, components)
    if not separated.converged:
        fit.warnings.append("The likelihood of the distributions did not converge: lower `components`.")
    tables = Tables()
    tables.add_observed("productivity_plus_shock", motion.lagged)
    tables.add("productivity", separated.productivity)
    tables.add("shock", separated.shock)
    fit.diagnostics.append(Diagnostic("monopsony", message=_add_markups(panel, fit, separated.shock, tables)))
    fit.tables["distributions"] = pl.DataFrame(tables.summaries).fill_nan(None)
    fit.tables["densities"] = pl.concat(tables.densities)


def _add_markups(panel: Panel, fit: Fit, shock: Mixture, tables: Tables) -> str:
    """Returns what there is to say about the result."""
    measures = markups(panel, fit.elasticities, None)
    pairs = [(a, b) for a, b in combinations(measures, 2) if not set(measures[a].inputs) & set(measures[b].inputs)]
    if not pairs:
        return "not estimated: it needs the revenue shares of two flexible inputs"
    names = pairs[0]
    logs = np.array([measures[name].log for name in names])
    first, second = logs = logs[:, np.isfinite(logs).all(axis=0)]
    if len(first) < MIN_ROWS or not logs.std(axis=1).min() > 1e-8:
        return f"not estimated: it needs {MIN_ROWS} rows with positive elasticities, and shares that vary"
    common = common_part(first, second)
    for name, values in zip(names, logs, strict=True):
        tables.add_observed(f"measured_log_markup:{name}", values)
        tables.add_moments(f"wedge:{name}", values.mean() - common.mean, values.var() - common.variance)
    tables.add("log_markup_plus_shock", common)
    tables.add("log_markup", common.less(shock))
    if not 0 < common.variance <= logs.var(axis=1).min():
        return (
            f"an implied variance is below zero: the wedges of {' and '.join(names)} are not independent of each other "
            "and of the markup, as when technologies differ between firms"
        )
    if common.variance <= shock.variance:
        return (
            "the shock alone varies more than the two measures have in common, so markups have no density of their own"
        )
    return f"from {' and '.join(names)}, taking the mean log wedge of {names[0]} to be zero"
