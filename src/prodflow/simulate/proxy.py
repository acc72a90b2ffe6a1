"""Simulated firms for the regression, proxy and cost-share estimators.

Input demands are log-linear rules, so that a polynomial first stage inverts them exactly and each method's assumptions
can be made to hold, or to fail, one at a time.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.simulate.base import Simulated

BURN_IN = 20
FIRST_YEAR = 2001
ELASTICITIES = {
    "gross": {"capital": 0.15, "labor": 0.3, "materials": 0.5},
    "value_added": {"capital": 0.3, "labor": 0.6},
}
SECOND_ORDER = {("capital", "capital"): 0.03, ("capital", "labor"): -0.05, ("labor", "labor"): 0.04}
COLUMNS = {name: name for name in ("firm", "year", "output", "capital", "labor", "materials")}


@dataclass(frozen=True)
class Economy:
    """By default the assumptions of `op`, `lp`, `acf` and `wooldridge` all hold, for value added."""

    output_type: Literal["gross", "value_added"] = "value_added"
    translog: bool = False
    persistence: float = 0.7
    innovation_sd: float = 0.2
    firm_effect_sd: float = 0.0
    """Of a permanent part of productivity."""
    shock_sd: float = 0.1
    response: float = 1.0
    """How strongly all inputs respond to productivity."""
    materials_on_labor: float = 0.0
    """Above zero, materials depend on labour, which only `acf` allows."""
    materials_price_sd: float = 0.0
    """Of the innovation to a persistent, firm-specific price, which is in the column `price`."""
    price_persistence: float = 0.3
    """Of that price and of wages. Lagged inputs are strong instruments only if it differs from `persistence`."""
    exit: bool = False
    """Firms leave when productivity falls under a threshold that is lower for those with more capital."""
    trend: float = 0.0
    """Yearly growth of everyone's productivity."""
    capital_error_sd: float = 0.0
    """Of an error in measured capital, independent over time."""
    bend: float = 0.0
    """Above zero the law of motion is a cubic: large deviations fade faster, and good ones more slowly."""


def simulate_proxy(
    rng: np.random.Generator, economy: Economy | None = None, firms: int = 500, years: int = 8
) -> Simulated:
    e = economy or Economy()
    truth = ELASTICITIES[e.output_type]
    permanent = rng.normal(0, e.firm_effect_sd, firms)
    markov, wage, price, capital, investment = np.zeros((5, firms))
    active = np.ones(firms, dtype=bool)
    history: list[dict[str, Array]] = []
    for t in range(-BURN_IN, years):
        # The cubic would explode far out, where a normal innovation all but never leads.
        near = np.clip(markov, -1.0, 1.0)
        markov = e.persistence * markov + e.bend * (near**2 / 2 - near**3) + rng.normal(0, e.innovation_sd, firms)
        if e.exit and t > 0:
            active = active & (markov > -0.25 - 0.4 * capital)
        productivity = markov + permanent + e.trend * max(t, 0)
        known = e.response * productivity
        wage = e.price_persistence * wage + rng.normal(0, 0.3, firms)
        price = e.price_persistence * price + rng.normal(0, e.materials_price_sd, firms)
        # What is installed differs from what was bought, by an amount that is known before this year's productivity.
        capital = 0.8 * capital + 0.2 * investment + rng.normal(0, 0.2, firms)
        labor = 0.4 * capital + known - wage + rng.normal(0, 0.1, firms)
        materials = 0.5 * capital + e.materials_on_labor * labor + 1.5 * known - price
        investment = 0.5 * capital + 2 * known
        if t < 0:
            continue
        x = {"capital": capital, "labor": labor, "materials": materials}
        output = productivity + sum(value * x[name] for name, value in truth.items())
        if e.translog:
            output = output + sum(value * x[a] * x[b] for (a, b), value in SECOND_ORDER.items())
        shock = rng.normal(0, e.shock_sd, firms)
        row = {"firm": np.arange(firms), "year": np.full(firms, FIRST_YEAR + t), "output": output + shock, **x}
        row |= {"investment": investment, "wage": wage, "price": price, "omega": productivity, "shock": shock}
        if e.capital_error_sd:
            row["capital"] = capital + rng.normal(0, e.capital_error_sd, firms)
        history.append({name: values[active] for name, values in row.items()})
    frame = pl.DataFrame({name: np.concatenate([row[name] for row in history]) for name in history[0]})
    # Inputs have mean zero, so the translog's first-order coefficients are its mean elasticities.
    return Simulated(frame, COLUMNS | {"investment": "investment"}, dict(truth), "logs", e.output_type)


def simulate_cost_minimizers(
    rng: np.random.Generator, firms: int = 500, years: int = 8, markup: float = 1.2, shock_sd: float = 0.1
) -> Simulated:
    """Constant returns, with Cobb-Douglas weights that differ by firm, and all inputs rented at their optimum."""
    truth = {"capital": 0.2, "labor": 0.3, "materials": 0.5}
    firm, n = np.repeat(np.arange(firms), years), firms * years
    weights = rng.dirichlet(60 * np.array(list(truth.values())), firms)[firm]
    prices = np.array([0.12, 1.0, 1.0]) * rng.lognormal(0, 0.2, (n, 3))
    cost = rng.lognormal(5, 0.7, firms)[firm] * rng.lognormal(0, 0.2, n)
    spending = weights * cost[:, None]
    quantities = spending / prices
    shock = rng.lognormal(-(shock_sd**2) / 2, shock_sd, n)
    frame = pl.DataFrame(
        {
            "firm": firm,
            "year": np.tile(FIRST_YEAR + np.arange(years), firms),
            "output": np.prod(quantities**weights, axis=1) * rng.lognormal(0, 0.3, n) * shock,
            "revenue": markup * cost * shock,
            **dict(zip(truth, quantities.T, strict=True)),
            "wage_bill": spending[:, 1],
            "materials_cost": spending[:, 2],
            "user_cost": prices[:, 0],
        }
    )
    columns = COLUMNS | {name: name for name in ("revenue", "wage_bill", "materials_cost")}
    return Simulated(frame, columns, truth, "levels")


def with_markups(rng: np.random.Generator, simulated: Simulated) -> Simulated:
    """Adds to a Cobb-Douglas panel in logs the wage bill of firms whose log markups have a mean of 0.2 and last."""
    frame = simulated.frame
    firm = frame["firm"].to_numpy()
    log_markup = 0.2 + rng.normal(0, 0.2, firm.max() + 1)[firm] + rng.normal(0, 0.1, len(firm))
    wage_bill = pl.col("output") - pl.col("shock") + np.log(simulated.truth["labor"]) - pl.Series(log_markup)
    columns = simulated.columns | {"revenue": "output", "wage_bill": "wage_bill"}
    truth = simulated.truth | {"markup:labor": 0.2}
    return replace(simulated, frame=frame.with_columns(wage_bill=wage_bill), columns=columns, truth=truth)
