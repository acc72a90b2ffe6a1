"""The distribution of markups across industries, one curve for each estimator."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.ticker import PercentFormatter

from prodflow.analysis.markups.markup_distribution import ONE, headline_markups
from prodflow.analysis.pooling import pooled
from prodflow.report import estimates
from prodflow.report.figures.axes import fitted, robust_limits
from prodflow.report.figures.style import Chart, new_figure, series_style, with_verdict
from prodflow.report.results import Results

CURVES_IN_A_PANEL = 5


def charts(results: Results) -> Iterator[Chart]:
    table = headline_markups(estimates.markups(results, median=True))
    if table["industry"].n_unique() < 2:
        return
    labels = estimates.estimators_in(table, results)
    panels = np.array_split(np.array(labels, dtype=object), -(-len(labels) // CURVES_IN_A_PANEL))
    figure, axes = new_figure(len(panels), 1, 1.2 + 2 * len(panels), sharex=True)
    bulk = [np.quantile(table.filter(estimator=label)["estimate"], [0.02, 0.25, 0.5, 0.75, 0.98]) for label in labels]
    left, right = robust_limits([*np.concatenate(bulk), 1.0], table["truth"])
    truth = table.unique("industry")["truth"].drop_nulls().sort().to_numpy()
    for ax, panel in zip(axes[:, 0], panels, strict=True):
        ax.axvline(1, color="0.6", linewidth=0.8)
        curves = [(truth, "Truth", {"color": "0.75", "linewidth": 3.5})] if len(truth) else []
        for index, label in enumerate(panel):
            own = table.filter(estimator=label)
            values = np.sort(own["estimate"].to_numpy())
            verdict = own.select(pooled(pl.col("verdict"), pl.col("estimate").is_not_null() * 1.0)["verdict"]).item()
            name = fitted(with_verdict(label, verdict), 36)
            name += f"\nmedian {np.median(values):.2f}; {np.mean(values > ONE):.0%} above one"
            curves.append((values, name, series_style(index) | {"marker": None, "linewidth": 1.4}))
        lines = []
        for values, _, style in curves:
            shares = np.arange(len(values) + 1) / len(values)
            steps = np.clip([left, *values, right], left - 1, right + 1)
            lines += ax.step(steps, [*shares, 1], where="post", **style)
        # Handles are passed because matplotlib would hide a label that starts with an underscore.
        ax.legend(lines, [name for _, name, _ in curves], loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
        ax.set(xlim=(left, right), ylim=(-0.02, 1.02), ylabel="Industries at or below")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    axes[-1, 0].set_xlabel("Median markup of the industry")
    inputs = " or ".join(estimates.distinct(table, "input"))
    yield Chart(
        "markup_cdf",
        "Distribution of markups across industries",
        f"The share of industries whose median markup, from {inputs}, is at or below each value. Left of the vertical "
        "line, price is below marginal cost.",
        figure,
    )
