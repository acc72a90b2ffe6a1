"""An event's effect along the markup, with each estimator marked on it."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from prodflow.analysis.events.conclusions import AT_MARKUP, OF_ESTIMATOR
from prodflow.arrays import Array
from prodflow.report.figures.axes import CUT_OFF, draw_intervals, fitted, mark_cuts, robust_limits
from prodflow.report.figures.captions import along_markup_name
from prodflow.report.figures.style import Chart, new_figure, series_style, verdict_style, with_verdict
from prodflow.report.results import Results


def effects_along_markup(results: Results) -> Iterator[Chart]:
    table = results.table("did_ranges")
    if table.is_empty():
        return
    truth = {row["quantity"]: row["value"] for row in results.table("truth").to_dicts()}
    for (event,), rows in table.drop_nulls(["markup", "low"]).partition_by("event", as_dict=True).items():
        band, narrow = (rows.filter(assumptions=name) for name in AT_MARKUP.values())
        if band.height:
            yield Chart(
                along_markup_name(str(event)),
                f"Why estimators disagree: {event}",
                "A higher markup means a larger elasticity of materials, so more of the change in output is put down "
                "to them and less to productivity. The range holds the effects of all technologies that have a given "
                "markup and meet the assumptions. Each estimator stands at the mean markup that its elasticities "
                "imply, with its 95% interval. A hollow point is doubtful and a cross unusable. A point at the edge "
                "lies beyond it." + CUT_OFF,
                _draw(band, narrow, rows.filter(assumptions=OF_ESTIMATOR), truth.get(f"{event}:productivity")),
            )


def _draw(band: pl.DataFrame, narrow: pl.DataFrame, points: pl.DataFrame, truth: float | None) -> Figure:
    figure, axes = new_figure(height=max(3.4, 0.8 + 0.19 * points.height))
    ax, markups = axes[0, 0], band["markup"].to_numpy()
    ax.set_xlim(_limits(markups, points["markup"]))
    ends = band["ci_low", "ci_high"].to_numpy().ravel()
    ax.set_ylim(_limits(np.concatenate([ends[np.isfinite(ends)], band["low"], band["high"], [0.0]]), points["low"]))
    shown = band.with_columns(pl.col("ci_low", "ci_high").clip(*ax.get_ylim()))
    # The edge keeps a band in sight where the markup is assumed, and it has no width.
    for low, high, color, label in (
        ("ci_low", "ci_high", "0.92", "With sampling error"),
        ("low", "high", "0.78", "Range"),
    ):
        ax.fill_between(markups, shown[low], shown[high], color=color, linewidth=1.5, label=label)
    mark_cuts(ax, markups, band["ci_low"], band["ci_high"], "0.6")
    if narrow.height:
        ax.fill_between(
            *narrow["markup", "low", "high"].to_numpy().T, color="0.55", linewidth=1.5, label="With constant returns"
        )
    ax.axhline(0, color="0.5", linewidth=0.8)
    if truth is not None:
        ax.axhline(truth, color="black", linestyle="--", linewidth=1, label="True effect")
    for i, row in enumerate(points.to_dicts()):
        own, x, y = series_style(i), np.clip(row["markup"], *ax.get_xlim()), np.clip(row["low"], *ax.get_ylim())
        if row["ci_low"] is not None and row["ci_high"] is not None:
            draw_intervals(ax, x, row["ci_low"], row["ci_high"], own["color"], 1)
        style = verdict_style(row["verdict"], own["color"]) | {"color": own["color"]}
        style |= {} if row["verdict"] == "unusable" else {"marker": own["marker"]}
        label = fitted(with_verdict(row["estimator"], row["verdict"]), 28)
        ax.plot(x, y, **style, label=label, clip_on=False, zorder=3)
    ax.set(xlabel="Mean markup", ylabel="Effect on log productivity")
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=8)
    return figure


def _limits(always: Array, points: pl.Series) -> tuple[float, float]:
    """All of the first, and the points that are not wild."""
    low, high = robust_limits([*always, *points])
    shown = np.concatenate([always, points.filter(points.is_between(low, high))])
    margin = 0.07 * np.ptp(shown) or 0.05
    return shown.min() - margin, shown.max() + margin
