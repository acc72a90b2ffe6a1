"""Conditional independence against `acf` and `gnr`, as productivity departs from a first-order Markov process."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Study
from prodflow.simulate.conditional_independence import DESIGNS, INTERMEDIATES, TRUTH, simulate

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

MAIN_DESIGNS = ("ar1", "ar2", "switching", "correlated")
INDEPENDENCE = {"method": "conditional_independence", "compare_routes": False, "shared_shocks": []}
EXCLUSION = INDEPENDENCE | {"excluded": "materials"}
ESTIMATORS: dict[str, dict[str, Any]] = {
    "investment": EXCLUSION | {"signal": "investment"},
    "adjacent_years": EXCLUSION | {"signal": "adjacent_years"},
    "acf": {"method": "acf", "proxy": "investment"},
    "gnr": {"method": "gnr", "labor": "flexible"},
}
FURTHER: dict[str, dict[str, Any]] = {
    "skewed": {"third_moments": EXCLUSION | {"signal": "third_moments"}},
    "homothetic": {"homothetic": INDEPENDENCE | {"route": "homothetic"}},
    "mismeasured": {
        "investment": ESTIMATORS["investment"],
        "measurement_error": EXCLUSION | {"measurement_error": True},
    },
    "routes": {route: INDEPENDENCE | {"route": route} for route in ("exclusion", "labor_share", "timing")}
    | {"known_scale": INDEPENDENCE | {"route": "labor_share", "returns_to_scale": sum(TRUTH.values())}},
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    simulated = simulate(rng, cell["firms"], cell["years"], cell["design"], costs=True)
    panel = simulated.panel()
    for label, options in FURTHER.get(cell["design"], ESTIMATORS).items():
        yield from fit_draws(panel, simulated.truth, label=label, **options)


def tables(outcome: Outcome) -> dict[str, pl.DataFrame]:
    summary = outcome.summary.with_columns(median_bias=pl.col("median") - pl.col("truth"))
    shown = ("design", "estimator", "firms", "years", "bias", "bias_error", "median_bias", "rmse", "coverage", "failed")
    return {
        f"{name}_elasticity": summary.filter(parameter=name).select(shown) for name in ("materials", "capital", "labor")
    }


def charts(outcome: Outcome) -> Iterator[Chart]:
    for parameter in ("materials", "capital"):
        summary = outcome.summary.filter(pl.col("design").is_in(MAIN_DESIGNS), parameter=parameter)
        if len(summary):
            yield _convergence(summary, parameter, "years", held="firms")
            yield _convergence(summary, parameter, "firms", held="years")
    draws = outcome.draws.filter(pl.col("design").is_in(MAIN_DESIGNS))
    if len(draws):
        yield _distributions(draws, "intermediates", INTERMEDIATES)
        yield _distributions(draws, "capital_and_labor", ("capital", "labor"))


def _distributions(draws: pl.DataFrame, name: str, parameters: Sequence[str]) -> Chart:
    """In the largest sample, as in the paper's figures 2, 3 and 11."""
    from prodflow.report.figures.style import COLORS, Chart, new_figure

    firms, years = max(draws.select("firms", "years").rows())
    draws, designs = (
        draws.filter(firms=firms, years=years).drop_nulls("estimate"),
        draws["design"].unique(maintain_order=True),
    )
    figure, axes = new_figure(len(designs), len(parameters), 0.6 + 1.2 * len(designs), sharey=True)
    for row, design in zip(axes, designs, strict=True):
        row[0].set_ylabel(design)
        for axis, parameter in zip(row, parameters, strict=True):
            axis.axvline(TRUTH[parameter], color="0.4", lw=0.7, ls="--")
            for index, label in enumerate(ESTIMATORS):
                values = draws.filter(design=design, estimator=label, parameter=parameter)["estimate"].to_numpy()
                if len(values):
                    low, lower, median, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
                    axis.hlines([index, index], [low, lower], [high, upper], color=COLORS[index], lw=[1, 6])
                    axis.plot(median, index, "|", color="black", ms=9)
    for top, bottom, parameter in zip(axes[0], axes[-1], parameters, strict=True):
        top.set_title(parameter)
        bottom.set_xlabel("Estimate")
    axes[0, 0].set(yticks=range(len(ESTIMATORS)), yticklabels=list(ESTIMATORS), ylim=(len(ESTIMATORS) - 0.5, -0.5))
    caption = (
        f"Simulated data with {firms} firms and {years} years. Bars hold the middle half of the estimates and lines "
        "the middle 90%, with a tick at the median. The dashed line is the truth."
    )
    return Chart(
        f"distribution_{name}", f"The distribution of the estimates: {name.replace('_', ' ')}", caption, figure
    )


def _convergence(summary: pl.DataFrame, parameter: str, along: str, held: str) -> Chart:
    from prodflow.report.figures.style import Chart, new_figure, series_style

    designs = summary["design"].unique(maintain_order=True)
    largest = summary.filter(pl.col(held) == pl.col(held).max()).sort(along)
    statistics = [("bias", "Bias", 0), ("rmse", "RMSE", 0), ("coverage", "Coverage", 0.95)]
    figure, axes = new_figure(len(statistics), len(designs), height=5.4, sharex=True, sharey="row")
    for row, (statistic, name, ideal) in zip(axes, statistics, strict=True):
        row[0].set_ylabel(name)
        for axis, design in zip(row, designs, strict=True):
            axis.axhline(ideal, color="0.6", lw=0.6)
            for index, label in enumerate(ESTIMATORS):
                rows = largest.filter(design=design, estimator=label)
                axis.plot(rows[along], rows[statistic], label=label, ms=3.5, lw=1.1, **series_style(index))
    for top, bottom, design in zip(axes[0], axes[-1], designs, strict=True):
        top.set_title(design)
        bottom.set(xlabel=along.capitalize(), xticks=largest[along].unique())
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(ESTIMATORS))
    caption = f"Simulated data with {largest[held][0]} {held}. The true elasticity is {largest['truth'][0]:.2f}."
    return Chart(f"{parameter}_by_{along}", f"The {parameter} elasticity, by the number of {along}", caption, figure)


STUDY = Study(
    title="Conditional independence against ACF and GNR",
    description="Three intermediates, each with its own persistent demand shock. The designs are "
    + "; ".join(f"`{name}`: {text}" for name, text in DESIGNS.items())
    + ". `acf` uses investment as its proxy, which is exact in every design. For `gnr`, prices put the typical firm "
    "near its first-order conditions. Every other estimator is `conditional_independence` with independent shocks, "
    "named after its signal, its route to capital and labour, or its option. In Utamaru (2026) the estimator is "
    "unbiased in the first three designs and biased upward in the fourth. There, ACF's materials elasticity is biased "
    "by up to 63% (0.19) and GNR's by 0.59. Few of that paper's parameters are known here, so these designs are of the "
    "same kind, but their figures need not match.",
    grid=[
        {"design": MAIN_DESIGNS, "firms": (50, 200, 500), "years": (10, 20, 50)},
        {"design": tuple(FURTHER), "firms": (500,), "years": (50,)},
    ],
    replicate=replicate,
    tables=tables,
    charts=charts,
    cost=2.0,
)
