"""Aggregate markups, the sources of their change, and the Olley-Pakes decomposition: one panel for each estimator."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from prodflow.report.estimates import WORST, with_verdicts
from prodflow.report.figures.axes import CUT_OFF, fitted, in_years, mark_cuts, period_length
from prodflow.report.figures.style import Chart, new_figure, series_style, with_verdict
from prodflow.report.results import Results

_PANELS_ACROSS = 3
_SCALES = " Each panel has its own scale."
_LEAST_SPAN = 0.02
"""Of a vertical axis: a constant markup would otherwise be drawn on the scale of its rounding errors."""


def charts(results: Results) -> Iterator[Chart]:
    if levels := _by_estimator(results, "aggregate_markups"):
        series = {"sales_weighted": "By sales", "cost_weighted": "By cost", "harmonic": "Harmonic, by sales"}
        yield Chart(
            "aggregate_markups",
            "Aggregate markups",
            "Averages of firms' markups over all industries with an estimate. Sales weights give the highest where "
            "markups are dispersed. Cost weights and the harmonic mean coincide where firms share one elasticity. The "
            "band is the 95% interval of the sales-weighted mean." + CUT_OFF + _SCALES,
            _panels(levels, series, "Markup"),
        )
    if changes := _by_estimator(results, "markup_decomposition"):
        series = {"change": "Total", "within": "Within firms", "reallocation": "Reallocation", "net_entry": "Net entry"}
        yield Chart(
            "markup_decomposition",
            "Why the aggregate markup changed",
            "Cumulative change in the sales-weighted markup: from firms' own markups, from shifts of sales between "
            "firms, and from firms that join or leave the sample." + _SCALES,
            _panels({label: _cumulated(rows, list(series)) for label, rows in changes.items()}, series, "Change"),
        )
    if productivity := _by_estimator(results, "productivity_decomposition"):
        series = {"aggregate": "Sales-weighted", "unweighted": "Unweighted mean", "covariance": "Covariance"}
        since_start = pl.col("aggregate", "unweighted") - pl.col("unweighted").first()
        yield Chart(
            "productivity_decomposition",
            "Olley-Pakes decomposition of productivity",
            "Sales-weighted log productivity is the unweighted mean, here from its first year, plus the covariance "
            "of productivity and market share. Industries have fixed weights." + _SCALES,
            _panels(
                {label: rows.with_columns(since_start) for label, rows in productivity.items()},
                series,
                "Log productivity",
            ),
        )


def _by_estimator(results: Results, name: str) -> dict[str, pl.DataFrame]:
    """The economy's rows, or the only industry's, in the config's order of estimators."""
    table = with_verdicts(results.economy(name))
    if table.is_empty():
        return {}
    table = table.with_columns(year=in_years(table["year"]))
    found = {str(label): rows for (label,), rows in table.sort("year").partition_by("estimator", as_dict=True).items()}
    return {label: found[label] for label in (*results.methods, *found) if label in found}


def _cumulated(changes: pl.DataFrame, terms: list[str]) -> pl.DataFrame:
    changes = changes.select("year", "verdict", pl.col(terms).cast(pl.Float64))
    start = changes.head(1).with_columns(pl.col("year") - period_length(changes["year"].to_numpy()), pl.col(terms) * 0)
    return pl.concat([start, changes]).with_columns(pl.col(terms).cum_sum())


def _panels(tables: dict[str, pl.DataFrame], series: dict[str, str], unit: str) -> Figure:
    across = min(len(tables), _PANELS_ACROSS)
    down = math.ceil(len(tables) / across)
    figure, axes = new_figure(down, across, height=1.4 + 1.6 * down)
    for axis, (estimator, rows) in zip(axes.flat, tables.items(), strict=False):
        years = rows["year"].to_numpy()
        # A missing year breaks the line.
        gaps = np.flatnonzero(np.diff(years) > 1.5 * period_length(years)) + 1
        for index, (column, label) in enumerate(series.items()):
            values = np.insert(rows[column].cast(pl.Float64).to_numpy(), gaps, np.nan)
            axis.plot(np.insert(years, gaps, years[gaps]), values, label=label, ms=2.5, lw=1.1, **series_style(index))
        low, high = axis.get_ylim()
        if "ci_low" in rows.columns:
            band = rows.select("ci_low", "ci_high").cast(pl.Float64).to_numpy().T
            edges = np.insert(years, gaps, years[gaps]), *np.insert(band, gaps, np.nan, axis=1)
            axis.fill_between(*edges, color=series_style(0)["color"], alpha=0.15, lw=0)
            # As much of the band as leaves the lines readable.
            widest, reach = axis.get_ylim(), max(high - low, 0.1)
            low, high = max(widest[0], low - reach), min(widest[1], high + reach)
        margin = max(_LEAST_SPAN - (high - low), 0) / 2
        axis.set_ylim(low - margin, high + margin)
        if "ci_low" in rows.columns:
            mark_cuts(axis, years, band[0], band[1], series_style(0)["color"])
        axis.set_title(fitted(with_verdict(estimator, rows.select(WORST).item()), 78 // across), fontsize=9)
        axis.xaxis.set_major_locator(MaxNLocator(nbins=9 // across, integer=True, min_n_ticks=1))
        axis.ticklabel_format(useOffset=False)
    for axis in axes.flat[len(tables) :]:
        axis.remove()
    figure.supylabel(unit, fontsize="medium")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(series))
    return figure
