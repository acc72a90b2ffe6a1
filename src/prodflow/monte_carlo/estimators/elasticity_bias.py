"""How unobserved demand biases a proxy estimator's elasticity: Doraszelski and Jaumandreu's figures 1 and 3."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from prodflow.monte_carlo.study import Cell, Draw, Outcome, Published, Study
from prodflow.simulate.elasticity_bias import Economy, relative_bias

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

FIGURES = {"cost_minimizing": 1, "responsive": 3}
DEMAND = {"demand_persistence": [-0.3, 0.0, 0.3, 0.6], "demand_variance": [0.0, 0.25, 0.5, 1.0]}


def _economy(cell: Cell) -> Economy:
    return Economy(cell["capital_rule"], cell["demand_persistence"], cell["demand_variance"])


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    moments = _economy(cell).sample_moments(rng, cell["firms"])
    yield Draw("dlw", "relative_bias", relative_bias(moments), 0.0)
    yield Draw("dynamic_panel", "relative_bias", relative_bias(moments, first_stage=False), 0.0)


def tables(outcome: Outcome) -> dict[str, pl.DataFrame]:
    dlw, dynamic = (outcome.summary.filter(estimator=name) for name in ("dlw", "dynamic_panel"))
    moments = [_economy(row).population_moments() for row in dlw.iter_rows(named=True)]
    table = dlw.select(
        *STUDY.axes,
        "paper_mean",
        paper_formula=pl.Series([relative_bias(m) for m in moments]),
        paper_formula_no_constant=pl.Series([relative_bias(m, constant=False) for m in moments]),
        dlw="mean",
        simulation_error="bias_error",
        dynamic_panel=dynamic["mean"],
    )
    return {"relative_bias": table}


def charts(outcome: Outcome) -> Iterator[Chart]:
    from prodflow.report.figures.style import Chart, new_figure, series_style

    for rule, number in FIGURES.items():
        rows = outcome.summary.filter(estimator="dlw", capital_rule=rule).sort("demand_persistence")
        if rows.is_empty():
            continue
        figure, axes = new_figure()
        axis = axes[0, 0]
        variances = np.linspace(0, 1, 80) ** 2 * max(1.0, *rows["demand_variance"])
        for index, ((persistence,), points) in enumerate(rows.group_by("demand_persistence", maintain_order=True)):
            style = series_style(index)
            curve = [relative_bias(Economy(rule, persistence, v).population_moments()) for v in variances]
            axis.plot(variances, curve, **style, markevery=[], markersize=4, label=f"{persistence:g}")
            axis.plot(points["demand_variance"], points["mean"], **style | {"linestyle": "none"}, markersize=4)
        axis.axhline(0, color="grey", linewidth=0.5)
        axis.set(xlabel="Variance of the innovation to demand", ylabel="Relative bias of the variable elasticity")
        figure.legend(title="Demand persistence", loc="outside right center")
        caption = (
            f"Simulated data. Lines are Doraszelski and Jaumandreu's eq. 16 at the parameters of their figure "
            f"{number}, with a constant in the regression; markers are the means over simulated samples."
        )
        yield Chart(f"figure{number}", f"Bias of the elasticity with {rule.replace('_', '-')} capital", caption, figure)


STUDY = Study(
    title="The elasticity bias of Doraszelski and Jaumandreu",
    description="Demand shifts that the first stage cannot see end up in the second stage's error, and capital, chosen "
    "in view of them, is no longer a valid instrument. The figures are the error of the variable input's elasticity "
    "as a share of its true value, 0.8, by two-stage least squares with persistence known. Capital is "
    "`cost_minimizing` (the paper's figure 1), `responsive` (figure 3), or `unresponsive` to productivity and demand. "
    "`paper_mean` is the zero of propositions 1 and 3. `paper_formula` evaluates eq. 16 with a constant in the "
    "regression, as in the simulation; the paper writes it without one, which matters where capital's mean is not "
    "zero.",
    grid=[
        {"capital_rule": list(FIGURES), **DEMAND, "firms": [20_000]},
        {"capital_rule": ["unresponsive"], "demand_persistence": [0.3], "demand_variance": [0.25], "firms": [20_000]},
    ],
    replicate=replicate,
    replications=50,
    published=[
        Published(where, "dlw", "relative_bias", {"mean": 0.0})
        for where in ({"demand_variance": 0.0}, {"capital_rule": "unresponsive"})
    ],
    tables=tables,
    charts=charts,
    cost=0.01,
)
