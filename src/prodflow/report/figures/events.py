"""Event studies: one figure for each event and outcome, with the estimators side by side."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from prodflow.arrays import Array
from prodflow.config.events import QUARTERS_FROM
from prodflow.estimation.findings import VERDICTS
from prodflow.report.estimates import event_effects
from prodflow.report.figures.along_markup import effects_along_markup
from prodflow.report.figures.axes import CUT_OFF, draw_intervals, fitted, in_years, period_length
from prodflow.report.figures.captions import event_chart_name
from prodflow.report.figures.style import Chart, new_figure, series_style, verdict_style, with_verdict
from prodflow.report.results import Results

SERIES_IN_A_PANEL = 4
TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
_ENDS = ("low", "high")

Group = list[str | None]
"""The estimators that share a panel."""


def charts(results: Results) -> Iterator[Chart]:
    did = event_effects(results)
    if did.is_empty():
        return
    terms = did.filter(pl.col("term") != "post", pl.col("estimate").is_not_null())
    figures = pl.selectors.by_name("std_error", "low", "high", "band_low", "band_high", require_all=False)
    terms = terms.with_columns(figures.cast(pl.Float64), number=pl.col("term").str.extract(r"(-?\d+)").cast(pl.Int64))
    for (event, outcome), rows in terms.partition_by("event", "outcome", as_dict=True).items():
        draw = _staggered if ":" in rows["term"][0] else _one_start
        figure, caption = draw(rows, str(outcome))
        yield Chart(
            event_chart_name(str(event), str(outcome)),
            f"Event study: {event}, {outcome}",
            f"{caption} Periods of treatment are shaded, and effects before them should be near zero. A hollow point "
            "is doubtful, and a cross is unusable." + CUT_OFF,
            figure,
        )
    yield from effects_along_markup(results)


def _one_start(rows: pl.DataFrame, outcome: str) -> tuple[Figure, str]:
    rows, bases = rows.with_columns(x=in_years(rows["number"])), np.unique(in_years(rows["reference_year"]))
    figure, axes, groups = _panels(rows, outcome, [1])
    _draw_study(axes[:, 0], rows, groups, bases, in_years(rows["first_year"])[0])
    axes[-1, 0].set_xlabel("Year")
    source = "the wild cluster bootstrap" if rows["wild_ci_low"].count() else "clustered standard errors"
    return (
        figure,
        f"Treated less untreated firms, relative to the base year (dotted), with 95% intervals from {source}.",
    )


def _staggered(rows: pl.DataFrame, outcome: str) -> tuple[Figure, str]:
    cohorts, times = (rows.filter(pl.col("term").str.starts_with(kind)) for kind in ("cohort", "event_time"))
    bases = rows["reference_year"].drop_nulls().unique()
    figure, axes, groups = _panels(rows, outcome, [2, 1])
    # An archive may withhold every term of one kind.
    if times.height:
        _draw_study(axes[:, 0], times.with_columns(x="number"), groups, bases.to_numpy(), 0)
    if cohorts.height:
        years = in_years(cohorts["number"])
        _set_time_axis(axes[0, 1], years, period_length(years), 3)
        for ax, group in zip(axes[:, 1], groups, strict=True):
            _draw_series(ax, cohorts.with_columns(x=years), group, period_length(years))
    for ax in axes[:, [not times.height, not cohorts.height]].flat:
        ax.set_xticks([])
        ax.text(0.5, 0.5, "withheld", ha="center", color="0.4", transform=ax.transAxes)
    unit = "Quarters" if rows["first_year"][0] >= QUARTERS_FROM else "Periods"
    axes[-1, 0].set_xlabel(f"{unit} since the start of treatment")
    axes[-1, 1].set_xlabel("Cohort (start of treatment)")
    base = "the reference period (dotted)" if len(bases) else "the last untreated period"
    return figure, (
        f"The change among treated firms since {base}, less that among comparison firms."
        + (" Before the start, each point is the change from one period to the next." if not len(bases) else "")
        + " Thick lines are 95% intervals for one effect."
        + (" Thin lines form a 95% band for all effects of a panel at once." if rows["band_low"].count() else "")
        + (" A point without a line has too few clusters for an interval." if rows["low"].has_nulls() else "")
    )


def _panels(rows: pl.DataFrame, outcome: str, widths: list[int]) -> tuple[Figure, Any, list[Group]]:
    """A row of axes for each group of estimators."""
    names = rows["estimator"].unique(maintain_order=True).to_list()
    groups = [list(own) for own in np.array_split(np.array(names, dtype=object), -(-len(names) // SERIES_IN_A_PANEL))]
    height = 1 + 1.9 * len(groups)
    figure, axes = new_figure(len(groups), len(widths), height, sharex="col", sharey=True, width_ratios=widths)
    axes[0, 0].set_ylim(_limits(rows))
    in_logs = "in_logs" in rows.columns and bool(rows["in_logs"][0])
    for row, group in zip(axes, groups, strict=True):
        row[0].set_ylabel(fitted(f"Effect on {'log ' * in_logs}{outcome}", 30))
        lines, labels = [], []
        for i, name in enumerate(group):
            verdict = min(_of(rows, name)["verdict"].fill_null("passed"), key=VERDICTS.index)
            lines.append(Line2D([], [], **_point_style(i, verdict)))
            labels.append(fitted(with_verdict(name or "Estimate", verdict), 26))
        if rows["truth"][0] is not None:
            lines.append(Line2D([], [], **TRUTH))
            labels.append("True mean effect")
        if labels != ["Estimate"]:
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 5 if len("".join(labels)) < 60 else 3}
            row[0].legend(lines, labels, fontsize=8, borderaxespad=0.1, columnspacing=1, handletextpad=0.3, **place)
    return figure, axes, groups


def _draw_study(axes: Iterable[Axes], rows: pl.DataFrame, groups: list[Group], bases: Array, start: float) -> None:
    places = np.append(rows["x"], bases)
    step, truth = period_length(places), rows["truth"][0]
    last = places.max() + step / 2
    treated = places[places >= start].min(initial=places.max() + step) - step / 2
    for ax, group in zip(axes, groups, strict=True):
        _set_time_axis(ax, places, step, 9)
        ax.axvspan(treated, last, color="0.95", linewidth=0, zorder=0)
        for base in bases:
            ax.axvline(base, color="0.4", linestyle=":", linewidth=1, zorder=1)
        _draw_series(ax, rows, group, step)
        if truth is not None:
            ax.plot([treated, last], [truth, truth], **TRUTH)


def _set_time_axis(ax: Axes, places: Array, step: float, most_ticks: int) -> None:
    ax.set_xlim(places.min() - step / 2, places.max() + step / 2)
    if step > 1 and len(distinct := np.unique(places)) <= most_ticks + 1:
        ax.set_xticks(distinct)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(most_ticks + 1, integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False)


def _limits(rows: pl.DataFrame) -> tuple[float, float]:
    """Every estimate, and every interval but those many times longer than the rest."""
    outer = [pl.coalesce(pl.selectors.by_name(f"band_{end}", require_all=False), end).alias(end) for end in _ENDS]
    estimates, ends = rows.select("estimate").to_numpy(), rows.select(outer).to_numpy()
    lengths = np.abs(ends - estimates)
    known = np.where(np.isfinite(lengths), lengths, 2 * rows.select("std_error").to_numpy())
    typical = np.nanquantile(known, 0.75) if np.isfinite(known).any() else 0
    shown = np.concatenate([[0], estimates.ravel(), ends[lengths <= 4 * typical], rows["truth"].drop_nulls()])
    margin = max(0.05 * np.ptp(shown), 0.3 * typical) or 0.05
    return shown.min() - margin, shown.max() + margin


def _of(rows: pl.DataFrame, estimator: str | None) -> pl.DataFrame:
    return rows.filter(pl.col("estimator").cast(pl.String).eq_missing(estimator))


def _point_style(index: int, verdict: str | None) -> dict[str, Any]:
    own = series_style(index)
    shape = {} if verdict == "unusable" else {"marker": own["marker"]}
    return verdict_style(verdict, own["color"]) | shape | {"markersize": 4.5}


def _draw_series(ax: Axes, rows: pl.DataFrame, group: Group, step: float) -> None:
    ax.axhline(0, color="0.5", linewidth=0.8)
    widths = {"band_": 0.7, "": 1.9} if ":" in rows["term"][0] else {"": 1.1}
    for i, name in enumerate(group):
        own = _of(rows, name).with_columns(pl.col("x") + (i - (len(group) - 1) / 2) * 0.18 * step)
        for prefix, width in widths.items():
            draw_intervals(ax, own["x"], own[f"{prefix}low"], own[f"{prefix}high"], series_style(i)["color"], width)
        for alike in own.partition_by("verdict"):
            ax.plot(alike["x"], alike["estimate"], **_point_style(i, alike["verdict"][0]))
