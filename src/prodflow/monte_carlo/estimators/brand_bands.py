"""How often does the sampling error of Brand's fitted densities reach the true ones?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from prodflow.errors import NoEstimate
from prodflow.monte_carlo.fitting import fit_one
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.base import Simulated
from prodflow.simulate.brand import DESIGNS, simulate_brand, with_monopsony

YEARS = 4
POSITIONS = (-0.75, 0.0, 0.75, 1.5)
"""Distances from the mean, in true standard deviations."""
TRUE_VALUES = {
    "productivity": pl.col("omega"),
    "shock": pl.col("shock"),
    "productivity_plus_shock": pl.col("omega") + pl.col("shock"),
    "log_markup": pl.col("log_markup"),
    "log_markup_plus_shock": pl.col("log_markup") + pl.col("shock"),
    "measured_log_markup:materials": pl.col("revenue") - pl.col("materials_cost"),
}


def _simulate(rng: np.random.Generator, shock: str, firms: int) -> Simulated:
    design = replace(DESIGNS["endogenous_inputs"], skewed_shock=shock == "exponential")
    return with_monopsony(rng, simulate_brand(rng, design, firms, YEARS))


@cache
def _truth(shock: str) -> dict[str, tuple[float, list[float]]]:
    """Each variable's variance and its density at `POSITIONS`, in the middle years of a million firms."""
    frame = _simulate(np.random.default_rng(0), shock, 1_000_000).frame
    frame = frame.filter(pl.col("year").is_between(pl.col("year").min(), pl.col("year").max(), closed="none"))
    truth, reach = {}, 0.04
    for name, expression in TRUE_VALUES.items():
        values = frame.select(expression).to_series().to_numpy()
        z = (values - values.mean()) / values.std()
        truth[name] = values.var(), [np.mean(abs(z - at) < reach) / (2 * reach * values.std()) for at in POSITIONS]
    return truth


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    panel = _simulate(rng, cell["shock"], cell["firms"]).panel()
    try:
        tables = fit_one(panel, "brand", components=cell["components"]).tables
    except NoEstimate:
        tables = {}
    for name, (variance, densities) in _truth(cell["shock"]).items():
        labels = [f"density at {at:+g} s.d." for at in POSITIONS]
        if "densities" not in tables or (curve := tables["densities"].filter(variable=name)).is_empty():
            yield from (Draw(name, label, np.nan, message="no density") for label in ("variance", *labels))
            continue
        row = tables["distributions"].filter(variable=name).cast({"variance_std_error": pl.Float64})
        yield Draw(name, "variance", row["variance"].item(), variance, row["variance_std_error"].to_numpy()[0])
        x = curve["value"].to_numpy()
        for at, label, truth in zip(POSITIONS, labels, densities, strict=True):
            estimate, *errors = (
                float(np.interp(x.mean() + at * np.sqrt(variance), x, curve[column].to_numpy()))
                for column in ("density", "std_error", "ci_low", "ci_high")
            )
            yield Draw(name, label, estimate, truth, errors[0], errors[1], errors[2])


STUDY = Study(
    title="The sampling error of Brand's densities",
    description="The firms of Brand's table 3 over four years, with gamma-distributed log markups and a wedge on each "
    "flexible input. The output shock is normal, or exponential, which no small mixture of normals can match. "
    "`estimator` names the distribution. Each density is read at four distances from its mean; the true ones are from "
    "a million simulated firms.",
    grid={"shock": ["normal", "exponential"], "components": [2], "firms": [2000]},
    replicate=replicate,
    cost=0.5,
)
