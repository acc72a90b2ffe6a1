"""The bias of `conditional_independence` as the shocks to electricity and water become correlated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Study
from prodflow.numerics.inference import NORMAL_CRITICAL
from prodflow.simulate.conditional_independence import INTERMEDIATES, simulate

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

SHARED_SHOCKS = {"independent": [], "default": None, "shared": ["electricity", "water"]}
OPTIONS: dict[str, Any] = {"signal": "investment", "excluded": "materials", "compare_routes": False}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    simulated = simulate(rng, cell["firms"], cell["years"], "correlated", correlation=cell["correlation"])
    panel = simulated.panel()
    for label, shared in SHARED_SHOCKS.items():
        yield from fit_draws(
            panel, simulated.truth, "conditional_independence", label, INTERMEDIATES, shared_shocks=shared, **OPTIONS
        )


def charts(outcome: Outcome) -> Iterator[Chart]:
    from prodflow.report.figures.style import Chart, new_figure, series_style

    firms, years = max(outcome.summary.select("firms", "years").rows())
    summary = outcome.summary.filter(firms=firms, years=years).sort("correlation")
    figure, axes = new_figure(1, len(INTERMEDIATES), sharex=True, sharey=True)
    for axis, name in zip(axes[0], INTERMEDIATES, strict=True):
        axis.axhline(0, color="0.6", lw=0.6)
        for index, label in enumerate(SHARED_SHOCKS):
            rows = summary.filter(parameter=name, estimator=label).select("correlation", "bias", "bias_error")
            correlation, bias, error = rows.cast(pl.Float64).to_numpy().T
            axis.errorbar(
                correlation, bias, NORMAL_CRITICAL * error, label=label, ms=3.5, lw=1.1, **series_style(index)
            )
        axis.set(title=name, xlabel="Correlation")
    axes[0, 0].set_ylabel("Bias")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(SHARED_SHOCKS))
    caption = f"Simulated data with {firms} firms and {years} years. Bars are 95% intervals for the simulation's error."
    yield Chart(
        "bias_by_correlation", "Bias, by the correlation of the shocks to electricity and water", caption, figure
    )


STUDY = Study(
    title="Conditional independence when two demand shocks are correlated",
    description="The fourth design of Utamaru (2026), whose figure 15 finds that the materials elasticity is biased "
    "upward as the shocks to electricity and water become correlated. `independent` assumes that they are not, as the "
    "paper does. `shared` allows for it with `shared_shocks`, and `default` does so where a test rejects independence.",
    grid={"correlation": (0.0, 0.05, 0.1, 0.2, 0.3, 0.4), "firms": (200,), "years": (50,)},
    replicate=replicate,
    charts=charts,
    cost=0.15,
)
