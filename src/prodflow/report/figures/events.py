"""Event studies: one figure for each event and outcome, with the estimators side by side."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from prodflow.report.estimates import event_effects
from prodflow.report.figures.axes import fitted, in_years, period_length
from prodflow.report.figures.captions import event_chart_name
from prodflow.report.figures.style import Chart, new_figure, series_style, with_verdict
from prodflow.report.results import Results

SERIES_IN_A_PANEL = 4


def charts(results: Results) -> Iterator[Chart]:
    did = event_effects(results)
    if did.is_empty():
        return
    yearly = did.filter(pl.col("term") != "post", pl.col("estimate").is_not_null())
    for (event, outcome), rows in yearly.partition_by("event", "outcome", as_dict=True).items():
        source = "the wild cluster bootstrap" if rows["wild_ci_low"].count() else "clustered standard errors"
        yield Chart(
            event_chart_name(str(event), str(outcome)),
            f"Event study: {event}, {outcome}",
            f"Treated less untreated firms, relative to the base year (hollow), with 95% intervals from {source}. "
            "Years after the event are shaded; effects before it should be near zero. An interval at the edge "
            "runs beyond it.",
            _figure(rows.with_columns(year=in_years(rows["term"].cast(pl.Int64))), str(outcome)),
        )


def _figure(rows: pl.DataFrame, outcome: str) -> Figure:
    series = rows.partition_by("estimator")
    panels = np.array_split(np.arange(len(series)), -(-len(series) // SERIES_IN_A_PANEL))
    figure, axes = new_figure(len(panels), 1, 1 + 1.9 * len(panels), sharex=True, sharey=True)
    years = np.append(rows["year"], in_years(rows["reference_year"]))
    step, truth = period_length(years), rows["truth"][0]
    after = years[years >= in_years(rows["first_year"])[0]]
    first, last = years.min() - step / 2, years.max() + step / 2
    start = after.min() - step / 2 if len(after) else last
    in_logs = "in_logs" in rows.columns and bool(rows["in_logs"][0])
    axes[0, 0].set(xlim=(first, last), ylim=_limits(rows))
    axes[0, 0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes[0, 0].ticklabel_format(axis="x", useOffset=False)
    for ax, members in zip(axes[:, 0], panels, strict=True):
        ax.axvspan(start, last, color="0.95", linewidth=0, zorder=0)
        ax.axhline(0, color="0.5", linewidth=0.8)
        shifts = (np.arange(len(members)) - (len(members) - 1) / 2) * 0.15 * step
        lines = [_draw(ax, series[member], shifts[i], i) for i, member in enumerate(members)]
        names = [fitted(_name(series[member]), 26) for member in members]
        if truth is not None:
            lines += ax.plot([start, last], [truth, truth], color="black", linestyle="--", linewidth=1)
            names.append("True mean effect")
        if names != ["Estimate"]:
            ax.legend(lines, names, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        ax.set_ylabel(fitted(f"Effect on {'log ' * in_logs}{outcome}", 30))
    axes[-1, 0].set_xlabel("Year")
    return figure


def _name(rows: pl.DataFrame) -> str:
    return with_verdict(rows["estimator"][0] or "Estimate", rows["verdict"][0])


def _limits(rows: pl.DataFrame) -> tuple[float, float]:
    """Every estimate, and every interval but those many times longer than the rest."""
    estimates, ends = rows.select("estimate").to_numpy(), rows.select("low", "high").to_numpy()
    lengths = np.abs(ends - estimates)
    typical = np.quantile(np.where(np.isfinite(lengths), lengths, 2 * rows.select("std_error").to_numpy()), 0.75)
    shown = np.concatenate([[0], estimates.ravel(), ends[lengths <= 4 * typical], rows["truth"].drop_nulls()])
    margin = max(0.05 * np.ptp(shown), 0.3 * typical)
    return shown.min() - margin, shown.max() + margin


def _draw(ax: Axes, rows: pl.DataFrame, shift: float, index: int) -> Line2D:
    style = series_style(index) | {"linestyle": "none", "markersize": 4.5}
    year, limits = rows["year"].to_numpy() + shift, ax.get_ylim()
    ax.vlines(year, *(np.clip(rows[end].to_numpy(), *limits) for end in ("low", "high")), color=style["color"], lw=1.1)
    ax.plot(in_years(rows["reference_year"])[0] + shift, 0, **style, mfc="white")
    return ax.plot(year, rows["estimate"], **style)[0]
