"""Capital and labour by route: the conditional-independence estimator's two ways to them, beside other estimators."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from prodflow.numerics.inference import NORMAL_CRITICAL
from prodflow.report.estimates import with_verdicts
from prodflow.report.figures.style import COLORS, Chart, new_figure
from prodflow.report.results import Results

METHOD = "conditional_independence"
BENCHMARK = "acf"
# Further out than this, one unidentified estimate would squeeze all others into a point.
SHOWN = (-1.0, 2.0)
FEW_INDUSTRIES = 6


def charts(results: Results) -> Iterator[Chart]:
    table = results.method_table(METHOD, "routes")
    if table.is_empty():
        return
    for (label,), rows in table.partition_by("estimator", as_dict=True).items():
        route = pl.concat_str("route", pl.col("proxy").cast(pl.String), separator=": ", ignore_nulls=True)
        routes = rows.select("industry", "input", "estimate", "std_error", "supported", route=route)
        if (own := with_verdicts(results.table("elasticities"))).height:
            doubted = own.filter(pl.col("verdict") != "passed", estimator=label).select(
                "industry", "input", doubted=True
            )
            routes = routes.join(doubted, on=["industry", "input"], how="left", maintain_order="left")
            routes = routes.with_columns(pl.col("supported").cast(bool) & pl.col("doubted").is_null()).drop("doubted")
        yield _chart(str(label), pl.concat([routes, *_benchmarks(results)], how="vertical_relaxed"), routes, results)


def _benchmarks(results: Results) -> Iterator[pl.DataFrame]:
    for label, method in results.methods.items():
        if method == BENCHMARK:
            rows = with_verdicts(results.table("elasticities")).filter(estimator=label)
            supported = pl.col("verdict").fill_null("passed") == "passed"
            yield rows.select("industry", "input", "estimate", "std_error", supported=supported, route=pl.lit(label))


def _chart(label: str, table: pl.DataFrame, own: pl.DataFrame, results: Results) -> Chart:
    inputs, routes = own["input"].unique(maintain_order=True), table["route"].unique(maintain_order=True)
    industries = table["industry"].unique().sort()
    offsets = dict(zip(industries, np.linspace(-0.35, 0.35, len(industries) + 2)[1:-1], strict=True))
    few = len(industries) <= FEW_INDUSTRIES
    table = table.filter(pl.col("input").is_in(inputs.to_list())).drop_nulls("estimate")
    shown = table.filter(pl.col("estimate").is_between(*SHOWN))

    figure, axes = new_figure(1, len(inputs), height=1.0 + 0.5 * len(routes), sharey=True)
    for axis, name in zip(axes[0], inputs, strict=True):
        for position, route in enumerate(routes):
            color = COLORS[position % len(COLORS)]
            for (supported,), rows in shown.filter(input=name, route=route).group_by("supported", maintain_order=True):
                heights = position + np.array([offsets[industry] for industry in rows["industry"]])
                errors = NORMAL_CRITICAL * rows["std_error"].cast(pl.Float64).to_numpy() if few else None
                look = {"color": color, "mfc": color if supported else "white", "ms": 4.5 if few else 2.5}
                axis.errorbar(rows["estimate"], heights, xerr=errors, fmt="o", lw=0.8, mew=0.7, **look)
            values = table.filter(input=name, route=route)["estimate"].to_numpy()
            if len(values) and not few:
                axis.vlines(np.median(values), position - 0.42, position + 0.42, color="black", lw=1.3, zorder=3)
        axis.axvline(0, color="0.6", lw=0.6, zorder=0)
        low, high = axis.get_xlim()
        axis.set(title=name, xlabel="Elasticity", xlim=(max(low, SHOWN[0] - 0.05), min(high, SHOWN[1] + 0.05)))
    axes[0, 0].set(yticks=range(len(routes)), yticklabels=routes.to_list(), ylim=(len(routes) - 0.5, -0.5))

    hidden = len(table) - len(shown)
    caption = (
        f"One point for each industry, {'with its 95% interval' if few else 'and a bar at the median'}. Hollow points "
        "are doubtful or unusable. If no demand depends on capital or labour directly, the exclusion rows agree."
        + (f" {hidden} estimates outside [{SHOWN[0]:g}, {SHOWN[1]:g}] are not shown." if hidden > 0 else "")
        + (" Simulated data." if results.simulated else "")
    )
    return Chart(f"routes_{label}", f"Capital and labour by route: {label}", caption, figure)
