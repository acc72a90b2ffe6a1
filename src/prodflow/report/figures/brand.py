"""Brand's distributions of productivity, the shock and markups, and his Monte Carlo study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from prodflow.report.figures.axes import fitted
from prodflow.report.figures.style import Chart, new_figure, series_style, with_verdict
from prodflow.report.results import Results
from prodflow.report.verdicts import fits

MAX_INDUSTRIES = 12
COLUMNS = 3
PRODUCTIVITY = {"productivity": "Productivity", "shock": "Shock", "productivity_plus_shock": "Their sum, as observed"}
MARKUPS = {"log_markup": "Markup", "log_markup_plus_shock": "Markup and shock"}
BAND = ("ci_low", "ci_high")
MEASURED = "measured_log_markup:"


def charts(results: Results) -> Iterator[Chart]:
    table = results.method_table("brand", "densities")
    if table.is_empty():
        return
    simulated = " Simulated data." if results.simulated else ""
    for (label,), rows in table.partition_by("estimator", as_dict=True).items():
        estimates = results.table("elasticities").filter(estimator=label)
        ranked = estimates.sort("n_obs", "industry", descending=[True, False], nulls_last=True)["industry"]
        verdicts = dict(fits(results).filter(estimator=label).select("industry", "state").rows())

        figure, note = _densities(rows, PRODUCTIVITY, ranked, verdicts, "Log points from the mean", centered=True)
        yield Chart(
            f"brand_productivity_{label}",
            f"Productivity and the output shock, separated ({label})",
            "Only their sum is observed. Productivity persists and the shock does not, which separates their "
            f"distributions: a sieve likelihood over three years (Brand 2020, section 4.2).{note}{simulated}",
            figure,
        )
        measured = [name for name in rows["variable"].unique(maintain_order=True) if name.startswith(MEASURED)]
        if measured:
            names = MARKUPS | {name: f"Measured from {name.removeprefix(MEASURED)}" for name in measured}
            figure, note = _densities(rows, names, ranked, verdicts, "Log markup", centered=False)
            yield Chart(
                f"brand_markups_{label}",
                f"Markups when firms have power in input markets ({label})",
                "Each input's measure holds the markup, the shock and a wedge of its own. What the two share is "
                "recovered if the wedges are independent and the first has mean zero (Brand 2020, appendix D). A curve "
                "is absent where its implied variance is not positive. The shading of the recovered curves also allows "
                f"for detail that the wedges hide.{note}{simulated}",
                figure,
            )


def _densities(
    table: pl.DataFrame, names: dict[str, str], ranked: pl.Series, verdicts: dict[str, str], label: str, centered: bool
) -> tuple[Any, str]:
    """One panel for each of the largest industries, and what the caption must add."""
    table = table.filter(pl.col("variable").is_in(list(names)))
    present = set(table["industry"])
    industries = sorted([name for name in ranked.unique(maintain_order=True) if name in present][:MAX_INDUSTRIES])
    columns = min(COLUMNS, len(industries))
    rows = -(-len(industries) // columns)
    figure, axes = new_figure(rows, columns, height=max(3.0, 0.8 + 1.6 * rows))
    lines, clipped, banded = {}, False, set(BAND) <= set(table.columns)
    for axis, industry in zip(axes.flat, industries, strict=False):
        ends, peaks = [], []
        for i, (variable, name) in enumerate(names.items()):
            curve = table.filter(industry=industry, variable=variable)
            x, density = curve.select("value", "density").to_numpy().T
            if len(x):
                x = x - (np.average(x, weights=density) if centered else 0)
                [lines[i, name]] = axis.plot(x, density, lw=1.2, **series_style(i) | {"marker": None})
                if banded:
                    low, high = curve.select(BAND).cast(pl.Float64).to_numpy().T
                    axis.fill_between(x, low, high, color=lines[i, name].get_color(), alpha=0.18, lw=0)
                ends += list(np.interp([0.005, 0.995], np.cumsum(density) / density.sum(), x))
                peaks.append(density.max())
        # A shock that is near zero for most firms has a spike that would flatten every other curve.
        top = 1.05 * min(max(peaks), 3 * float(np.median(peaks)))
        clipped = clipped or top < max(peaks)
        axis.set(
            title=fitted(with_verdict(industry, verdicts.get(industry)), 26), xlim=(min(ends), max(ends)), ylim=(0, top)
        )
    for axis in axes.flat[len(industries) :]:
        axis.remove()
    for axis in axes.flat[len(industries) - columns : len(industries)]:
        axis.set_xlabel(label)
    for axis in axes[:, 0]:
        axis.set_ylabel("Density")
    keys = sorted(lines)
    figure.legend([lines[key] for key in keys], [name for _, name in keys], loc="outside upper center", ncols=2)
    note = f" The {len(industries)} largest of {len(present)} industries." if len(present) > len(industries) else ""
    if banded:
        note += (
            " Shaded: two standard errors of each fitted curve. They are not confidence bands, since smoothing can "
            "miss a peak or an edge by far more."
        )
    note += " Narrow peaks run off the top." if clipped else ""
    return figure, note


def study_chart(summary: pl.DataFrame) -> Chart:
    """At the study's largest sample: each estimator's mean and standard deviation, beside the paper's."""
    firms = max(summary["firms"])
    summary = summary.filter(firms=firms)
    designs = summary["design"].unique(maintain_order=True).to_list()
    figure, axes = new_figure(1, 3, height=1.2 + 0.6 * len(designs), sharey=True)
    series = [(estimator, source) for estimator in ("brand", "acf") for source in ("", "paper_")]
    for axis, name in zip(axes[0], ("capital", "labor", "materials"), strict=True):
        axis.axvline(summary.filter(parameter=name)["truth"][0], color="0.5", lw=0.7)
        for i, (estimator, source) in enumerate(series):
            rows = summary.filter(parameter=name, estimator=estimator)
            mean, sd = rows.select(source + "mean", source + "sd").cast(pl.Float64).to_numpy().T
            heights = np.array([designs.index(design) for design in rows["design"]]) + 0.17 * (i - 1.5)
            look = series_style(i // 2) | {"linestyle": "none", "ms": 4, "lw": 0.8, "mfc": "white" if source else None}
            axis.errorbar(mean, heights, xerr=sd, label=estimator + (", paper" if source else ""), **look)
        axis.set(title=name, xlabel="Elasticity")
    labels = [design.replace("_", " ") for design in designs]
    axes[0, 0].set(yticks=range(len(designs)), yticklabels=labels, ylim=(len(designs) - 0.5, -0.5))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return Chart(
        "brand_monte_carlo",
        "Brand's estimator and the proxy estimator in his four designs",
        f"Mean and one standard deviation over replications with {firms:,} firms; the vertical line is the truth. "
        "Simulated data.",
        figure,
    )
