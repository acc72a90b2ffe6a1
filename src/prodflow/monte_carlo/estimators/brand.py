"""Tables 1 to 4 of Brand (2020): his estimator and the proxy estimator, when materials have shocks of their own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Published, Study
from prodflow.simulate.brand import DESIGNS, simulate_brand

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

FIRMS = (1000, 2000, 4000)
PARAMETERS = ("capital", "labor", "materials", "productivity_lag", "productivity_lag^2")
INSTRUMENTS = ("capital", "labor", "lag(materials)")

# Mean and standard deviation of each parameter, for each number of firms. The paper calls them DLEU and Panel.
PAPER = {
    ("baseline", "acf"): [
        [(0.4, 0.042), (0.299, 0.043), (0.295, 0.027)],
        [(0.4, 0.029), (0.299, 0.03), (0.296, 0.024)],
        [(0.401, 0.021), (0.3, 0.021), (0.299, 0.013)],
    ],
    ("baseline", "brand"): [
        [(0.402, 0.125), (0.295, 0.126), (0.291, 0.106), (1.001, 0.017), (-0.024, 0.006)],
        [(0.401, 0.085), (0.299, 0.084), (0.296, 0.094), (1.0, 0.012), (-0.025, 0.004)],
        [(0.4, 0.059), (0.3, 0.057), (0.299, 0.047), (1.0, 0.008), (-0.025, 0.003)],
    ],
    ("additive_noise", "acf"): [
        [(0.401, 0.048), (0.302, 0.048), (0.543, 0.347)],
        [(0.403, 0.034), (0.301, 0.035), (0.573, 0.357)],
        [(0.401, 0.03), (0.301, 0.03), (0.593, 0.366)],
    ],
    ("additive_noise", "brand"): [
        [(0.399, 0.145), (0.305, 0.142), (0.27, 0.284), (1.002, 0.02), (-0.024, 0.008)],
        [(0.399, 0.086), (0.298, 0.089), (0.285, 0.187), (1.001, 0.013), (-0.025, 0.005)],
        [(0.403, 0.083), (0.298, 0.077), (0.289, 0.175), (1.0, 0.011), (-0.025, 0.004)],
    ],
    ("endogenous_inputs", "acf"): [
        [(0.612, 0.064), (0.516, 0.065), (0.523, 0.155)],
        [(0.615, 0.045), (0.515, 0.046), (0.524, 0.118)],
        [(0.613, 0.032), (0.513, 0.032), (0.527, 0.075)],
    ],
    ("endogenous_inputs", "brand"): [
        [(0.415, 0.177), (0.325, 0.182), (0.291, 0.174), (0.997, 0.027), (-0.025, 0.01)],
        [(0.408, 0.113), (0.299, 0.106), (0.297, 0.088), (1.0, 0.016), (-0.025, 0.006)],
        [(0.4, 0.063), (0.302, 0.064), (0.3, 0.057), (1.0, 0.01), (-0.025, 0.004)],
    ],
    ("nonseparable_noise", "acf"): [
        [(0.615, 0.067), (0.514, 0.064), (0.519, 0.192)],
        [(0.614, 0.046), (0.515, 0.046), (0.525, 0.109)],
        [(0.614, 0.032), (0.513, 0.032), (0.527, 0.075)],
    ],
    ("nonseparable_noise", "brand"): [
        [(0.431, 0.247), (0.324, 0.215), (0.3, 0.203), (0.996, 0.029), (-0.025, 0.01)],
        [(0.404, 0.11), (0.307, 0.1), (0.299, 0.087), (0.998, 0.017), (-0.025, 0.006)],
        [(0.401, 0.063), (0.302, 0.062), (0.299, 0.056), (1.0, 0.01), (-0.025, 0.004)],
    ],
}


def replicate(cell: Cell, rng: np.random.Generator) -> list[Draw]:
    simulated = simulate_brand(rng, DESIGNS[cell["design"]], cell["firms"])
    panel, truth = simulated.panel(), simulated.truth
    return [
        *fit_draws(panel, truth, "acf", instruments=INSTRUMENTS, markov_degree=2, bootstrap=0),
        *fit_draws(
            panel,
            truth,
            "brand",
            parameters=PARAMETERS,
            instruments=INSTRUMENTS,
            deeper_lags=False,
            distributions=False,
        ),
    ]


def tables(outcome: Outcome) -> dict[str, pl.DataFrame]:
    wanted = ("firms", "estimator", "parameter", "truth", "mean", "paper_mean", "median", "sd", "paper_sd", "coverage")
    shown = {
        f"table_{number}_{design}": outcome.summary.filter(pl.col("design") == design).select(*wanted, "failed")
        for number, design in enumerate(DESIGNS, start=1)
    }
    return {name: table for name, table in shown.items() if table.height}


def charts(outcome: Outcome) -> Iterator["Chart"]:
    from prodflow.report.figures.brand import study_chart

    yield study_chart(outcome.summary)


STUDY = Study(
    title="Brand (2020), tables 1 to 4",
    description="Simulated firms over ten periods, of which the last three are used. In the baseline, materials reveal "
    "productivity; in the other designs they have a shock of their own, which biases the proxy estimator `acf` but not "
    "`brand`. Both are exactly identified, by current capital and labour and lagged materials. The paper gives neither "
    "starting values nor the shock's variance; here they are standard normal and 0.09, so spreads, and the size of the "
    "proxy estimator's bias, need not match.",
    grid={"design": list(DESIGNS), "firms": FIRMS},
    replicate=replicate,
    replications=1000,
    published=[
        Published({"design": design, "firms": firms}, estimator, parameter, {"mean": mean, "sd": sd})
        for (design, estimator), rows in PAPER.items()
        for firms, row in zip(FIRMS, rows, strict=True)
        for parameter, (mean, sd) in zip(PARAMETERS, row, strict=False)
    ],
    tables=tables,
    charts=charts,
    cost=0.3,
)
