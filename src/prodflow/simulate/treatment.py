"""Firms that an event reaches by region, and whose productivity, markups or capital it may change."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from prodflow.simulate.base import Simulated

BURN_IN, YEARS, FIRST_YEAR, START = 20, 8, 2001, 2005
ELASTICITIES = {"capital": 0.15, "labor": 0.3, "materials": 0.5}
PERSISTENCE = 0.7
OPTIONS: dict[str, dict[str, Any]] = {"dlw": {"extra_instruments": ["materials_price"]}, "gnr": {"degree": 1}}
"""Of two methods that suit these firms. Without that instrument, `dlw` can take the price for productivity."""


@dataclass(frozen=True)
class Treatment:
    """All in logs. By default nothing happens."""

    productivity: float = 0.0
    markup: float = 0.0
    capital: float = 0.0
    """Lasting shifts from the start on."""
    gap: float = 0.0
    """By which the treated regions are more productive in every year."""
    spillover: float = 0.0
    """A shift in the productivity of the `neighbour` regions, which are half of the untreated."""
    regional_sd: float = 0.0
    """Of the part of productivity's innovation that a region's firms share."""
    regions: int = 40
    treated_regions: int = 20
    staggered: bool = False
    """The treated regions start in three successive years."""


def simulate_treatment(rng: np.random.Generator, treatment: Treatment, firms: int = 500) -> Simulated:
    """Labour is set a year ahead, and materials satisfy their first-order condition at the firm's own price.

    Untreated firms take prices as given. `start` is each firm's first treated year, or 0, and `treated` says whether it
    has begun. The output shock has a standard deviation of 0.1.
    """
    b, region = ELASTICITIES, np.arange(firms) % treatment.regions
    hit = region < treatment.treated_regions
    start, neighbour = hit * (START + treatment.staggered * (region % 3 - 1)), ~hit & (region % 2 == 0)
    markov, stock, wage, price = np.zeros((4, firms))
    frames = []
    for year in range(FIRST_YEAR - BURN_IN, FIRST_YEAR + YEARS):
        wage, price = (0.3 * own + rng.normal(0, 0.3, firms) for own in (wage, price))
        stock = 0.8 * stock + 0.3 * markov + rng.normal(0, 0.25, firms)
        treated = hit & (year >= start)
        capital = stock + treatment.capital * treated
        labor = 0.4 * capital + markov - wage
        shared = rng.normal(0, treatment.regional_sd, treatment.regions)[region]
        markov = PERSISTENCE * markov + shared + rng.normal(0, 0.15, firms)
        omega = markov + treatment.gap * hit + treatment.productivity * treated
        omega += treatment.spillover * neighbour * (year >= START)
        known = omega + b["capital"] * capital + b["labor"] * labor
        materials = (known + np.log(b["materials"]) - treatment.markup * treated - price) / (1 - b["materials"])
        output = known + b["materials"] * materials + rng.normal(-0.005, 0.1, firms)
        row = {"firm": np.arange(firms), "year": year, "region": region, "output": output, "omega": omega}
        row |= {"capital": capital, "labor": labor, "materials": materials, "materials_price": price}
        row |= {"materials_cost": materials + price, "start": start, "treated": treated * 1, "neighbour": neighbour}
        frames.append(pl.DataFrame(row))
    roles = ("firm", "year", "region", "output", *b, "materials_price", "materials_cost")
    return Simulated(pl.concat(frames[BURN_IN:]), {role: role for role in roles} | {"revenue": "output"}, dict(b))
