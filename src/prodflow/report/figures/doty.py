"""The figures of `doty`, for each industry and label: effects by rank, impulse responses, and traces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from prodflow.report import verdicts
from prodflow.report.figures.style import Chart, new_figure, series_style, with_verdict
from prodflow.report.results import Results

# Beyond this many fits only the largest are drawn; the tables hold them all.
MAX_FITS = 10
_ACROSS = 3


@dataclass(frozen=True)
class FigureLayout:
    """One figure: a panel for each value of `panels`, a line for each value of `lines`."""

    name: str
    tables: tuple[str, ...]
    title: str
    caption: str
    unit: str
    panels: tuple[str, ...]
    lines: str
    legend: str = ""
    figures: tuple[str, ...] = ()
    """Columns whose values each get a figure of their own."""


_IMPULSE = "Difference from the same firms under a median innovation, which comes in year 2."
_START = "Rank of initial productivity"
LAYOUTS = (
    FigureLayout(
        "elasticities",
        ("elasticities",),
        "Output elasticities",
        "By the percentile of the input or of productivity, at a low, the middle and a high rank of the output shock.",
        "Elasticity",
        ("input", "by"),
        "rank",
        "Rank of output",
    ),
    FigureLayout(
        "non_neutral",
        ("non_neutral_effects", "composition_effects", "scale_effects"),
        "Non-neutral effects of productivity",
        "How an input, a log ratio of inputs or scale changes the effect of productivity on output; for an input, "
        "that is also the effect of productivity on its elasticity. All are zero if productivity is Hicks-neutral.",
        "Cross derivative",
        ("by",),
        "rank",
        "Rank of output",
    ),
    FigureLayout(
        "persistence",
        ("persistence",),
        "Persistence of productivity",
        "The slope of productivity in last year's, by last year's percentile.",
        "Persistence",
        ("firms", "by"),
        "rank",
        "Rank of the innovation",
    ),
    FigureLayout(
        "moments",
        ("moments",),
        "Shape of next year's productivity",
        "Dispersion is the range between ranks 1/11 and 10/11. Skewness and kurtosis are ratios of such ranges: 0 and "
        "1.47 for a normal distribution.",
        "",
        ("moment",),
        "firms",
    ),
    FigureLayout(
        "input_responses",
        ("input_responses",),
        "Response of inputs to productivity",
        "The slope of each log input in this year's productivity, given the other variables of its equation. "
        "Unless `monotone` is off, its mean cannot fall below 0.05, and the finding `inputs_fall` says if it was held.",
        "Slope",
        ("input",),
        "rank",
        "Rank of demand",
    ),
    FigureLayout(
        "rd_returns",
        ("rd_returns",),
        "Returns to R&D",
        "The elasticity of next year's productivity in R&D, among firms that do some.",
        "Elasticity",
        ("by",),
        "rank",
        "Rank of the innovation",
    ),
    FigureLayout(
        "productivity_impulses",
        ("productivity_impulses",),
        "Impulse response of productivity",
        _IMPULSE,
        "Median log difference",
        ("shock", "firms"),
        "initial_productivity",
        _START,
    ),
    FigureLayout(
        "impulses",
        ("input_impulses",),
        "Impulse response",
        _IMPULSE,
        "Median log difference",
        ("shock", "demand_rank"),
        "initial_productivity",
        _START,
        ("input", "firms"),
    ),
    FigureLayout(
        "misallocation",
        ("misallocation_impulses",),
        "Impulse response of misallocation",
        f"Misallocation is the standard deviation of an input's log marginal product. {_IMPULSE}",
        "Difference in standard deviation",
        ("shock", "input"),
        "initial_productivity",
        _START,
        ("firms",),
    ),
    FigureLayout(
        "labor_adjustment",
        ("labor_adjustment",),
        "Response to a labour shock",
        "Difference from the same firms under a median labour shock, which comes in year 2.",
        "Median log difference",
        ("demand_rank",),
        "shock",
        "Rank of the shock in year 2",
        ("input", "firms"),
    ),
)


def charts(results: Results) -> Iterator[Chart]:
    traces = results.method_table("doty", "trace")
    if traces.is_empty():
        return
    fits = traces.select("industry", "estimator").unique(maintain_order=True)
    note = " Simulated data." if results.simulated else ""
    if len(fits) > MAX_FITS:
        note += f" Only the {MAX_FITS} largest of {len(fits)} fits are drawn; the tables hold them all."
        sizes = results.table("elasticities").group_by("industry", "estimator").agg(pl.col("n_obs").max())
        fits = fits.join(sizes, on=["industry", "estimator"], how="left", maintain_order="left")
        fits = fits.sort("n_obs", descending=True, nulls_last=True, maintain_order=True).head(MAX_FITS)
    states = verdicts.fits(results)
    for fit in fits.select("industry", "estimator").to_dicts():
        state = next(iter(states.filter(**fit)["state"]), None)
        heading = with_verdict(f"{fit['estimator']}, industry {fit['industry']}", state)
        stem, whose = f"{fit['estimator']}_{fit['industry']}", f"({fit['estimator']}, industry {fit['industry']})"
        for layout in LAYOUTS:
            for values, rows in _figure_rows(results, layout, fit):
                named = [value for value in values if value != "all firms"]
                yield Chart(
                    "_".join([stem, layout.name, *named]).replace("R&D", "rd").replace(" ", "_"),
                    f"{layout.title}{': ' if named else ''}{', '.join(named)} {whose}",
                    f"{layout.caption} {_caveats(rows, layout)}{note}",
                    _panels(rows, layout, heading),
                )
        yield Chart(
            f"{stem}_traces",
            f"Traces of the chains {whose}",
            f"The shaded steps are averaged. There a settled chain shows no trend, and chains overlap.{note}",
            _traces(traces.filter(**fit), heading),
        )


def _figure_rows(results: Results, layout: FigureLayout, fit: dict[str, Any]) -> list[tuple[Any, pl.DataFrame]]:
    tables = [table for name in layout.tables if len(table := results.method_table("doty", name))]
    if not tables:
        return []
    rows = pl.concat(tables, how="diagonal_relaxed").filter(**fit).drop_nulls("estimate")
    if rows.is_empty():
        return []
    if layout.lines == "rank":
        ranks = rows["rank"].unique().sort()
        rows = rows.filter(pl.col("rank").is_in([ranks[0], ranks[len(ranks) // 2], ranks[-1]]))
    if layout.name == "elasticities":
        rows = rows.sort(pl.col("by") == "productivity", maintain_order=True)
    if "firms" in layout.figures:
        # Of a law of motion that changes over time, only the first and the last period get figures of their own.
        period = pl.col("firms").str.extract(r" in (\d+)").cast(pl.Int64)
        rows = rows.filter(period.is_null() | (period == period.min()) | (period == period.max()))
    return list(rows.partition_by(layout.figures, as_dict=True).items()) if layout.figures else [((), rows)]


def _is_flat(panel: pl.DataFrame, layout: FigureLayout) -> bool:
    """Whether the model lets nothing differ by percentile. Older tables lack `left_out`, so the numbers tell."""
    if layout.lines != "rank":
        return False
    estimate = pl.col("estimate")
    return bool(panel.select(((estimate.max() - estimate.min()).over("rank") < 1e-9).all()).item())


def _caveats(rows: pl.DataFrame, layout: FigureLayout) -> str:
    sentences = [f"Bands: 1.96 standard deviations; {rows['band'][0]}."]
    if layout.name == "non_neutral" and "bootstrap" not in rows["band"][0]:
        sentences.append("Without the bootstrap, these effects cannot be told from noise.")
    if any(_is_flat(panel, layout) for panel in rows.partition_by(layout.panels)):
        sentences.append(
            "Where the terms by which the effect could differ between percentiles were left out, only its mean at each "
            "rank is drawn. Such a panel does not show that firms are alike."
        )
    left_out = sorted(set(rows["left_out"].drop_nulls())) if "left_out" in rows.columns else []
    if terms := [each for each in left_out if each.startswith("terms")]:
        sentences.append(f"For want of rows, equations behind this figure leave out their {' or '.join(terms)}.")
    return " ".join(sentences)


def _label(column: str, value: Any) -> str:
    if column in ("shock", "demand_rank"):
        return f"{column.removesuffix('_rank')} rank {value:g}"
    return "" if column == "by" or value == "all firms" else str(value)


def _grid(count: int, across: int, heading: str, sharex: bool = True) -> tuple[Figure, list[Any]]:
    down = math.ceil(count / across)
    figure, axes = new_figure(down, across, height=1.0 + 1.7 * down, sharex=sharex and count == down * across)
    figure.suptitle(heading, fontsize="medium")
    for axis in axes.flat[count:]:
        axis.remove()
    return figure, list(axes.flat[:count])


def _panels(rows: pl.DataFrame, layout: FigureLayout, heading: str) -> Figure:
    panels = rows.sort("shock", maintain_order=True) if "shock" in layout.panels else rows
    parts = panels.partition_by(layout.panels, as_dict=True)
    over_time = "year" in rows.columns
    across = 2 if len(parts) == 4 else min(len(parts), _ACROSS)
    figure, axes = _grid(len(parts), across, heading, sharex=over_time)
    for axis, (values, panel) in zip(axes, parts.items(), strict=True):
        flat = _is_flat(panel, layout)
        for index, line in enumerate(panel.partition_by(layout.lines)):
            x = line["year"] if over_time else 100 * line["percentile"]
            style, value = series_style(index), line[layout.lines][0]
            label = f"{value:.2g}" if isinstance(value, float) else value
            low, high = (line[edge].cast(pl.Float64).to_numpy() for edge in ("band_low", "band_high"))
            if flat:
                axis.plot(index, line["estimate"][0], label=label, ms=4, **style)
                axis.vlines(index, low[0], high[0], color=style["color"], alpha=0.3, lw=4)
            else:
                axis.plot(x, line["estimate"], label=label, ms=2.5, lw=1.1, **style)
                axis.fill_between(x, low, high, color=style["color"], alpha=0.15, lw=0)
        if axis.get_ylim()[0] < 0 < axis.get_ylim()[1]:
            axis.axhline(0, color="0.6", lw=0.6, zorder=0)
        axis.set_title(",\n".join(filter(None, map(_label, layout.panels, values))), fontsize="medium")
        by = panel["by"][0] if "by" in panel.columns else "productivity"
        axis.locator_params(nbins=5)
        axis.locator_params(axis="x", integer=True)
        if flat:
            axis.set(xticks=[], xlim=(-1, panel["rank"].n_unique()))
            axis.set_xlabel(f"{by}: mean only,\nvariation left out", fontsize="small")
        elif not over_time or axis in axes[-across:]:
            axis.set_xlabel("Year" if over_time else f"{by}, percentile", fontsize="small")
    figure.supylabel(layout.unit, fontsize="medium")
    handles, labels = axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, title=layout.legend, loc="outside lower center", ncols=len(labels))
    return figure


def _traces(rows: pl.DataFrame, heading: str) -> Figure:
    quantities = rows.partition_by("quantity")
    figure, axes = _grid(len(quantities), _ACROSS, heading)
    averaged = rows.filter("averaged")["step"]
    for axis, quantity in zip(axes, quantities, strict=True):
        for index, chain in enumerate(quantity.partition_by("chain")):
            style = series_style(index) | {"marker": None}
            axis.plot(chain["step"], chain["value"].cast(pl.Float64), lw=0.8, label=str(index + 1), **style)
        axis.axvspan(averaged.min(), averaged.max(), color="0.92", zorder=0)
        axis.set_title(quantity["quantity"][0], fontsize="medium")
        axis.locator_params(nbins=4)
        if axis in axes[-_ACROSS:]:
            axis.set_xlabel("Step", fontsize="small")
    if (chains := rows["chain"].n_unique()) > 1:
        handles, labels = axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, title="Chain", loc="outside lower center", ncols=min(chains, 8))
    return figure
