"""Conditional independence against the proxy estimator, as productivity departs from a first-order Markov process."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Study
from prodflow.simulate.conditional_independence import DESIGNS, simulate

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

MAIN_DESIGNS = ("ar1", "ar2", "switching", "correlated")
INDEPENDENCE = {"method": "conditional_independence", "excluded": "materials", "compare_routes": False}
ESTIMATORS: dict[str, dict[str, Any]] = {
    "investment": INDEPENDENCE | {"signal": "investment"},
    "adjacent_years": INDEPENDENCE | {"signal": "adjacent_years"},
    "acf": {"method": "acf", "proxy": "investment"},
}
FURTHER: dict[str, dict[str, Any]] = {
    "skewed": {"third_moments": INDEPENDENCE | {"signal": "third_moments"}},
    "homothetic": {"homothetic": INDEPENDENCE | {"route": "homothetic"}},
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    simulated = simulate(rng, cell["firms"], cell["years"], cell["design"])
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
    title="Conditional independence against ACF",
    description="Three intermediates, each with its own persistent demand shock. The designs are "
    + "; ".join(f"`{name}`: {text}" for name, text in DESIGNS.items())
    + ". `acf` uses investment as its proxy, which is exact in every design. Every other estimator is "
    "`conditional_independence`, named after its signal or its route to capital and labour. "
    "In Utamaru (2026) the estimator is unbiased in the first three designs and biased upward in the fourth, and ACF's "
    "materials elasticity is biased by up to 63% (0.19). Few of that paper's parameters are known here, so these "
    "designs are of the same kind, but their figures need not match.",
    grid=[
        {"design": MAIN_DESIGNS, "firms": (50, 200, 500), "years": (10, 20, 50)},
        {"design": tuple(FURTHER), "firms": (500,), "years": (50,)},
    ],
    replicate=replicate,
    tables=tables,
    charts=charts,
    cost=0.6,
)
