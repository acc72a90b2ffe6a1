"""Estimators side by side: elasticities and markups, for each industry and across industries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from prodflow.estimation.findings import VERDICTS
from prodflow.report import estimates
from prodflow.report.estimates import FEW_INDUSTRIES, across_industries, distinct, estimators_in
from prodflow.report.figures.axes import CUT_OFF, draw_intervals, fitted, mark_cuts, robust_limits
from prodflow.report.figures.style import COLORS, Chart, new_figure, verdict_style
from prodflow.report.results import Results
from prodflow.report.verdicts import listing

MOST_INDUSTRIES_DRAWN = 12
MOST_INPUTS_ACROSS = 6
ROWS_ON_A_PAGE = 44
TRUTH: dict[str, Any] = {"color": COLORS[1], "linestyle": "--", "linewidth": 1.1, "label": "Truth"}

_EDGES = " A triangle at the edge is an estimate beyond it." + CUT_OFF
_CENTRES = " For {}, the line is the range and the point is only its centre."
_EACH = {
    "elasticities": "Mean elasticities and their sum, with 95% intervals. A line without a point shows bounds.",
    "markups": "Geometric means of markups by the input they come from, with 95% intervals. The grey line is price "
    "equal to marginal cost.",
}


def charts(results: Results) -> Iterator[Chart]:
    for topic, table in (("elasticities", estimates.elasticities(results)), ("markups", estimates.markups(results))):
        industries, labels = distinct(table, "industry"), estimators_in(table, results)
        title, unit = ("Output elasticities", "Elasticity") if topic == "elasticities" else ("Markups", "Markup")
        inputs, ranges = distinct(table, "input"), distinct(table.filter("is_range"), "estimator")
        centres = _CENTRES.format(listing(ranges)) if ranges else ""
        for part, shown in enumerate(_even_parts(inputs, MOST_INPUTS_ACROSS)):
            name = topic + (f"_part{part + 1}" if part else "")
            if len(industries) > FEW_INDUSTRIES:
                yield Chart(
                    name,
                    f"{title} across {len(industries)} industries",
                    "The point is the median industry, the bar holds the middle half, and the line runs from the 10th "
                    "to the 90th percentile. This is spread between industries, not a confidence interval. The "
                    "point's verdict pools those of the industries.",
                    _overview(table, labels, shown, unit),
                )
            if len(industries) <= MOST_INDUSTRIES_DRAWN:
                pages = _even_parts(industries, min(4, max(ROWS_ON_A_PAGE // (len(labels) + 3), 1)))
                for number, page in enumerate(pages, start=1):
                    detail = len(industries) > FEW_INDUSTRIES
                    yield Chart(
                        name + ("_by_industry" if detail else "") + (f"_{number}" if len(pages) > 1 else ""),
                        f"{title} by estimator" + (f" ({number} of {len(pages)})" if len(pages) > 1 else ""),
                        _EACH[topic] + centres + _EDGES,
                        _by_industry(table, page, labels, shown, unit),
                    )


def _even_parts(names: list[str], most: int) -> list[list[str]]:
    parts = np.array_split(np.arange(len(names)), -(-len(names) // most)) if names else []
    return [[names[i] for i in part] for part in parts]


def _grid(n_rows: int, labels: list[str], inputs: list[str], unit: str) -> tuple[Figure, Any]:
    height = 0.8 + n_rows * (0.45 + 0.18 * max(len(labels), 4))
    figure, axes = new_figure(n_rows, len(inputs), height, sharex="col", sharey=True)
    axes[0, 0].set_yticks(
        range(len(labels)), [label if len(label) < 26 else f"{label[:16]}…{label[-8:]}" for label in labels]
    )
    axes[0, 0].set_ylim(len(labels) - 0.4, -0.6)
    for ax, name in zip(axes[0], inputs, strict=True):
        ax.set_title(fitted(name, 72 // len(inputs)), fontsize=8.5)
    for ax in axes.flat:
        ax.grid(axis="y", color="0.92", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(axis="y", length=0)
        ax.tick_params(labelsize=8)
        ax.xaxis.set_major_locator(MaxNLocator(max(2, 10 // len(inputs) + (len(inputs) < 5)), steps=[1, 2, 5, 10]))
        if unit != "Elasticity":
            ax.axvline(1, color="0.6", linewidth=0.8)
    figure.supxlabel(unit, fontsize=9)
    return figure, axes


def _legend(figure: Figure, table: pl.DataFrame) -> None:
    shown = [name for name in VERDICTS if name in table["verdict"]]
    handles = [Line2D([], [], label=name.capitalize(), markersize=4.5, **verdict_style(name)) for name in shown]
    handles += [Line2D([], [], **TRUTH)] if table["truth"].count() > 0 else []
    if handles:
        figure.legend(handles=handles, loc="outside upper right", ncols=len(handles), fontsize=8)


def _mark_truth(ax: Axes, value: Any) -> None:
    if value is not None:
        ax.axvline(value, **TRUTH)


def _points(ax: Axes, points: list[tuple[float, int, str | None]]) -> None:
    """From each one's value, row and verdict."""
    left, right = ax.get_xlim()
    alike: dict[tuple[str | None, str | None], list[tuple[float, int]]] = {}
    for value, y, verdict in points:
        edge = "<" if value < left else ">" if value > right else None
        alike.setdefault((verdict, edge), []).append((min(max(value, left), right), y))
    for (verdict, edge), places in alike.items():
        style = verdict_style(verdict) | ({"marker": edge} if edge else {})
        ax.plot(*zip(*places, strict=True), **style, markersize=4.5, clip_on=False, zorder=3, in_layout=False)


def _by_industry(table: pl.DataFrame, industries: list[str], labels: list[str], inputs: list[str], unit: str) -> Figure:
    figure, axes = _grid(len(industries), labels, inputs, unit)
    table = table.filter(pl.col("industry").is_in(industries))
    for column, name in zip(axes.T, inputs, strict=True):
        rows = table.filter(input=name)
        points = [*rows["estimate"], *rows["truth"].unique()]
        bounds = [*rows["ci_low"], *rows["ci_high"]]
        # A lone interval crowds out no other estimate, so it is shown whole.
        column[0].set_xlim(
            robust_limits(bounds, points)
            if rows.height == 1 and rows["ci_low"].count()
            else robust_limits(points, bounds)
        )
        for ax, industry in zip(column, industries, strict=True):
            own = rows.filter(industry=industry)
            own = own.with_columns(
                y=pl.col("estimator").replace_strict(labels, range(len(labels)), return_dtype=pl.Int64)
            )
            _mark_truth(ax, own["truth"].max())
            for lines in own.drop_nulls(["ci_low", "ci_high"]).partition_by("verdict"):
                color = verdict_style(lines["verdict"][0])["color"]
                draw_intervals(ax, lines["y"], lines["ci_low"], lines["ci_high"], color, 1.1, upright=False)
            _points(ax, own.drop_nulls("estimate").select("estimate", "y", "verdict").rows())
    _legend(figure, table)
    if industries != ["all"]:
        for row_of_axes, industry in zip(axes, industries, strict=True):
            for ax, name in zip(row_of_axes, inputs, strict=True):
                ax.set_title(
                    "\n" + fitted(name, 80 // len(inputs)), fontsize=8.5, pad=3
                )  # the empty line makes room for the industry
            top = blended_transform_factory(figure.transFigure, row_of_axes[0].transAxes)
            above = top + ScaledTranslation(0, 0.2, figure.dpi_scale_trans)
            figure.text(0.01, 1, f"Industry {industry}"[:80], weight="bold", in_layout=False, transform=above)
    return figure


def _overview(table: pl.DataFrame, labels: list[str], inputs: list[str], unit: str) -> Figure:
    figure, axes = _grid(1, labels, inputs, unit)
    summary = across_industries(table)
    for ax, name in zip(axes[0], inputs, strict=True):
        rows = summary.filter(input=name)
        truth = rows.select(pl.col("truth").median()).item()
        ax.set_xlim(robust_limits([*rows["p25"], *rows["p50"], *rows["p75"], truth], [*rows["p10"], *rows["p90"]]))
        _mark_truth(ax, truth)
        for row in rows.to_dicts():
            y = labels.index(row["estimator"])
            ax.plot([row["p10"], row["p90"]], [y, y], color=COLORS[0], linewidth=1)
            mark_cuts(ax, y, row["p10"], row["p90"], COLORS[0], upright=False)
            ax.plot([row["p25"], row["p75"]], [y, y], color=COLORS[5], linewidth=6, solid_capstyle="butt")
        _points(ax, [(row["p50"], labels.index(row["estimator"]), row["verdict"]) for row in rows.to_dicts()])
    _legend(figure, summary)
    return figure
