"""Simulated firms that export, enter and exit, with known markups and markdowns."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import FIRST_YEAR, SECOND_ORDER, Economy, simulate_proxy

YEARS = 6


@dataclass(frozen=True)
class Markets:
    """All in logs."""

    size_sd: float = 0.0
    """Of firms' own prices, which spread their sales."""
    markup_sd: float = 0.15
    exporter_markup: float = 0.1
    markdown: float = 0.3
    markdown_sd: float = 0.2
    cost_error_sd: float = 0.0
    """Of errors in the wage bill and in the cost of materials, independent of each other and over time."""
    inputs_are_costs: bool = False
    """Inputs are measured by their deflated costs, and so have the same errors."""
    labor_bias_sd: float = 0.0
    """Of a lasting difference in technology that moves cost from materials to labour, unknown to the estimator."""


def simulate_traits(rng: np.random.Generator, economy: Economy, markets: Markets, firms: int) -> Simulated:
    """Exporters are larger and more productive. Firms leave after a bad year, and some join late.

    The frame also holds each row's true `omega`, `shock`, `markup` and `elasticity_<input>`.
    """
    sample = simulate_proxy(rng, economy, firms, YEARS)
    frame, firm = sample.frame, sample.frame["firm"].to_numpy()
    size, taste, markup, markdown, bias = rng.standard_normal((5, firms))[:, firm]
    labor_error, materials_error = rng.normal(0, markets.cost_error_sd, (2, len(firm)))
    elasticities = {name: pl.lit(value) for name, value in sample.truth.items()}
    for (one, other), value in SECOND_ORDER.items() if economy.translog else ():
        elasticities[one] += value * pl.col(other)
        elasticities[other] += value * pl.col(one)
    frame = frame.with_columns(
        **{f"elasticity_{name}": value for name, value in elasticities.items()},
        exports=(pl.col("capital") * 3 + pl.col("omega") + 0.5 * taste > 0.6).cast(pl.Int64),
        revenue=pl.col("output") + markets.size_sd * size,
    )
    log_markup = pl.col("exports") * markets.exporter_markup + markets.markup_sd * markup
    cost, bias = pl.col("revenue") - pl.col("shock") - log_markup, markets.labor_bias_sd * bias
    wedge = markets.markdown + markets.markdown_sd * markdown if economy.output_type == "gross" else 0.0
    costs = {"wage_bill": cost + elasticities["labor"].log() + (bias - wedge + labor_error)}
    if economy.output_type == "gross":
        costs["materials_cost"] = cost + elasticities["materials"].log() + (materials_error - 0.6 * bias)
    frame = frame.with_columns(**costs, markup=log_markup.exp())
    if markets.inputs_are_costs:
        frame = frame.with_columns(pl.col("labor") + labor_error, pl.col("materials") + materials_error)
    # Leaving depends on what is known of the year before, so the law of motion holds among those who stay.
    frame = frame.with_columns(quits=pl.col("omega") + rng.normal(0, 0.3, len(firm)) < -0.55)
    left = pl.col("quits").cum_max().shift(fill_value=False).over("firm")
    joins = FIRST_YEAR + rng.integers(-2 * YEARS, YEARS, firms)[firm]
    frame = frame.filter(~left, pl.col("year") >= joins).drop("quits")
    return replace(sample, frame=frame, columns=sample.columns | {name: name for name in ("revenue", *costs)})
