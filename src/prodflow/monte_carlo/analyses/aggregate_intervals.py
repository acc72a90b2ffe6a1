"""Do the intervals of aggregate markups cover the truth?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.analysis.markups.mean_markups import MEANS
from prodflow.monte_carlo.fitting import fit_industries
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import Economy, simulate_proxy

INDUSTRIES, YEARS = 3, 6
MEAN_LOG, SIZE_PREMIUM, SPREAD = 0.15, 0.05, 0.2
"""Of log markups: their mean, their slope in a firm's log size, and their standard deviation at a given size."""
_GROSS = Economy("gross", materials_price_sd=0.3)
DESIGNS = {
    # Least squares cannot separate a shock, so there is none.
    "ols": (replace(_GROSS, response=0.0, shock_sd=0.0), {}),
    "lp": (_GROSS, {"first_stage_controls": ["price"]}),
    "acf": (replace(_GROSS, materials_on_labor=0.5), {"first_stage_controls": ["price"]}),
}


def simulate_industries(rng: np.random.Generator, economy: Economy, firms: int, size_sd: float) -> Simulated:
    """Firms' prices differ, which spreads their sales. Their truth holds the population's means of markups."""
    sample = simulate_proxy(rng, economy, INDUSTRIES * firms, YEARS)
    firm = sample.frame["firm"].to_numpy()
    size, own = rng.normal(0, [[size_sd], [SPREAD]], (2, INDUSTRIES * firms))[:, firm]
    revenue, markup = pl.col("output") + size, MEAN_LOG + SIZE_PREMIUM * size + own
    cost = revenue - pl.col("shock") + np.log(sample.truth["materials"]) - markup
    frame = sample.frame.with_columns(industry=firm % INDUSTRIES, revenue=revenue, materials_cost=cost)
    tilt, half_variance = SIZE_PREMIUM * size_sd**2, ((SIZE_PREMIUM * size_sd) ** 2 + SPREAD**2) / 2
    logs = {"sales_weighted": tilt + half_variance, "unweighted": half_variance}
    logs |= dict.fromkeys(("cost_weighted", "harmonic"), tilt - half_variance)
    columns = sample.columns | {name: name for name in ("industry", "revenue", "materials_cost")}
    truth = {name: float(np.exp(MEAN_LOG + value)) for name, value in logs.items()}
    return replace(sample, frame=frame, columns=columns, truth=truth)


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    method, (economy, given) = cell["method"], DESIGNS[cell["method"]]
    sample = simulate_industries(rng, economy, cell["firms"], cell["size_sd"])
    panel, spec = sample.built()
    table = Fits(panel, spec, fit_industries(panel, spec, method, **given)).table("aggregate_markups")
    for row in (
        table.filter(pl.col("year") == pl.max("year")).unique("scope", keep="first", maintain_order=True).to_dicts()
    ):
        for name, prefix in MEANS.items():
            yield Draw.of_row(row["scope"], name, row, sample.truth[name], name, prefix)


STUDY = Study(
    title="Coverage of the intervals of aggregate markups",
    description="Three industries over six years, each fitted by a method whose assumptions hold. Larger firms have "
    "higher markups, and `size_sd` adds to the spread of log sales. The rows are the last year's means for one "
    "industry and for the economy. The truth is the mean in the population from which the firms are drawn.",
    grid={"method": list(DESIGNS), "firms": [300], "size_sd": [0.0, 1.5]},
    replicate=replicate,
    replications=200,
    cost=0.3,
)
