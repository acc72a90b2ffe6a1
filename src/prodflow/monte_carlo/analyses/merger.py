"""A merger raises markups; does a regression of estimated markups find it? Doraszelski and Jaumandreu's figure 2."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Published, Study
from prodflow.numerics.linear import orthonormal_basis
from prodflow.numerics.polynomial import Polynomial, standardize
from prodflow.simulate.merger import LOG_MARKUPS, TRUE_EFFECT, Merger

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

IDEAL = {"with price": True, "without price": False}
"""The first stages that are exact conditional expectations, as in the paper, and whether each sees the price."""


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    model = Merger(cell["demand_variance"], cell["probability"])
    merged, outcomes = model.draw(rng, cell["firms"])
    output = outcomes[:, 0]

    def cubic_fit(variables: Array) -> Array:
        basis = orthonormal_basis(Polynomial(variables.shape[1], 3).terms(standardize(variables)))
        return basis @ (basis.T @ output)

    planned = {"true markup": output} | {name: model.expected_output(outcomes, seen) for name, seen in IDEAL.items()}
    planned["cubic with price"] = cubic_fit(outcomes[:, 1:])
    planned["cubic without price"] = cubic_fit(outcomes[:, 1:2])
    planned["cubic with the merger dummy"] = cubic_fit(np.column_stack([outcomes[:, 1], merged]))
    for name, fitted in planned.items():
        log_markup = LOG_MARKUPS[merged] - (output - fitted)
        effect = log_markup[merged == 1].mean() - log_markup[merged == 0].mean() if np.ptp(merged) else np.nan
        yield Draw(name, "merger_effect", float(effect), TRUE_EFFECT)


def tables(outcome: Outcome) -> dict[str, pl.DataFrame]:
    formula = [
        Merger(row["demand_variance"], row["probability"]).measured_effect(IDEAL[row["estimator"]])
        if row["estimator"] in IDEAL
        else None
        for row in outcome.summary.iter_rows(named=True)
    ]
    table = outcome.summary.with_columns(paper_formula=pl.Series(formula, dtype=pl.Float64)).select(
        *STUDY.axes, "estimator", "truth", "paper_mean", "paper_formula", "mean", simulation_error="bias_error"
    )
    return {"merger_effect": table}


def charts(outcome: Outcome) -> Iterator[Chart]:
    from prodflow.report.figures.style import Chart, new_figure, series_style

    figure, axes = new_figure(1, 2, sharey=True)
    probabilities = np.linspace(0.002, 0.998, 100)
    for axis, (name, with_price) in zip(axes[0], IDEAL.items(), strict=True):
        rows = outcome.summary.filter(estimator=name).sort("demand_variance")
        for index, ((variance,), points) in enumerate(rows.group_by("demand_variance", maintain_order=True)):
            style = series_style(index)
            curve = [Merger(variance, probability).measured_effect(with_price) for probability in probabilities]
            axis.plot(probabilities, curve, **style, markevery=[], markersize=4, label=f"{variance:g}")
            axis.plot(points["probability"], points["mean"], **style | {"linestyle": "none"}, markersize=4)
        axis.axhline(TRUE_EFFECT, color="black", linewidth=0.8)
        axis.axhline(0, color="grey", linewidth=0.5)
        axis.text(0.02, TRUE_EFFECT - 0.004, "true effect", va="top")
        axis.set(title=f"First stage {name}", xlabel="Probability of a merger")
    axes[0, 0].set_ylabel("Measured effect on the log markup")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), title="Demand variance", loc="outside right center")
    caption = (
        "Simulated data. Lines are Doraszelski and Jaumandreu's eq. 39 (left, their figure 2) and its counterpart "
        "without the price (right); markers are the means over simulated samples."
    )
    yield Chart("figure2", "The measured effect of a merger on markups", caption, figure)


STUDY = Study(
    title="The merger example of Doraszelski and Jaumandreu",
    description="A merger raises the markup from 1.2 to 1.4, by 0.1542 in logs. The elasticity is known, so the only "
    "error is the part of planned output that the first stage misses and books as a shock. With the price in the first "
    "stage the measured effect shrinks toward zero; without it, it can be negative; with the merger dummy it is right. "
    "`with price` and `without price` use the exact conditional expectation, as the paper does, and `cubic` the "
    "polynomial of `dlw`. `paper_mean` is a figure that the paper prints, and `paper_formula` evaluates its eq. 39.",
    grid={"demand_variance": [0.01, 0.05, 0.25, 1.25], "probability": [0.1, 0.3, 0.5, 0.7, 0.9], "firms": [20_000]},
    replicate=replicate,
    replications=50,
    published=[
        Published({}, "true markup", "merger_effect", {"mean": 0.1542}),
        Published({"demand_variance": 0.01, "probability": 0.5}, "without price", "merger_effect", {"mean": -0.0508}),
    ],
    tables=tables,
    charts=charts,
    cost=0.03,
)
