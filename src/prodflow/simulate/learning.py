"""Firms whose own choices move their productivity: exporting, a treatment that they select into, or R&D.

    productivity = persistence * its lag + (effect + interaction * its lag) * last year's choice + innovation

Productive and large firms are more likely to choose it, and those that do invest more. Capital is then correlated with
a term that a plain Markov process leaves in the innovation.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from prodflow.simulate.base import Simulated

BURN_IN = 25
FIRST_YEAR = 2001


@dataclass(frozen=True)
class Learning:
    choice: Literal["exporter", "treated", "rd"] = "exporter"
    """Firms enter and leave exporting. A treatment lasts, and begins within the panel. R&D is often zero."""
    effect: float = 0.08
    interaction: float = 0.0
    rd_elasticity: float = 0.03
    """The effect of log R&D, among the firms that have any."""
    persistence: float = 0.7
    output_type: Literal["gross", "value_added"] = "gross"
    second_stock: bool = False
    labor: bool = True

    @property
    def elasticities(self) -> dict[str, float]:
        stocks = {"capital": 0.15} | ({"knowledge": 0.1} if self.second_stock else {})
        if self.output_type == "value_added":
            return {name: 2 * value for name, value in stocks.items()} | {"labor": 1 - 2 * sum(stocks.values())}
        return stocks | ({"labor": 0.25, "materials": 0.45} if self.labor else {"materials": 0.7})


def simulate_learning(rng: np.random.Generator, economy: Learning, firms: int = 500, years: int = 8) -> Simulated:
    """In logs, but for the dummies. Labour is set a year ahead, and materials satisfy a price taker's condition.

    `start` is the first year in which a treatment has its effect, or 0.
    """
    truth, share = economy.elasticities, economy.elasticities.get("materials", 0.5)
    omega, capital, knowledge, investment, wage, price, cost, chosen, spending = np.zeros((9, firms))
    start, frames, lags = np.zeros(firms, dtype=int), [], []
    for t in range(-BURN_IN, years):
        wage, price, cost = (0.4 * x + rng.normal(0, sd, firms) for x, sd in ((wage, 0.3), (price, 0.2), (cost, 1)))
        knowledge = 0.85 * knowledge + 0.2 * omega + rng.normal(0, 0.3, firms)
        capital = 0.75 * capital + 0.25 * investment + rng.normal(0, 0.15, firms)
        inputs = {"capital": capital, "knowledge": knowledge, "labor": 0.4 * capital + omega - wage}
        gain = economy.effect + economy.interaction * omega + economy.rd_elasticity * spending
        lags.append(omega)
        omega = economy.persistence * omega + gain * chosen + rng.normal(0, 0.15, firms)
        known = omega + sum(value * inputs[name] for name, value in truth.items() if name != "materials")
        gross = economy.output_type == "gross"
        materials = (known + np.log(share) - price) / (1 - share) if gross else 0.5 * capital + 1.5 * omega
        shock = rng.normal(-0.005, 0.1, firms)  # its exponential has mean one
        output = known + share * materials * gross + shock

        appeal = 2 * omega + 0.5 * capital - cost
        if economy.choice == "treated":
            chosen = np.maximum(chosen, (appeal > 1.8) * (t > 0))
            start = np.where((start == 0) & (chosen > 0), FIRST_YEAR + t + 1, start)
        else:
            chosen = (appeal + 1.5 * chosen > 1.5).astype(np.float64)
        spending = rng.normal(0, 1, firms) * (economy.choice == "rd")
        investment = 0.3 * capital + 1.5 * omega + 0.8 * chosen
        if t >= 0:
            row = {"firm": np.arange(firms), "year": FIRST_YEAR + t, "output": output, **inputs, "materials": materials}
            row |= {"cost": materials + price, "price": price, "investment": investment, "omega": omega}
            choice = np.where(chosen > 0, spending, -np.inf) if economy.choice == "rd" else chosen
            frames.append(pl.DataFrame(row | {economy.choice: choice}))
    frame = pl.concat(frames).with_columns(start=pl.Series(np.tile(start, years)))

    optional = (role for role in ("labor", "rd") if role in (*truth, economy.choice))
    columns = {role: role for role in ("firm", "year", "output", "materials", "investment", *optional)}
    columns |= {"revenue": "output", "materials_cost": "cost"} if gross else {}
    stocks = [name for name in truth if name in ("capital", "knowledge")]
    effect = economy.effect + economy.interaction * float(np.mean(lags[1 - years :]))
    return Simulated(frame, columns | {"capital": stocks}, truth | {"effect": effect}, "logs", economy.output_type)
