"""What the demo's economies share. Arrays are years by firms, and in logs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from prodflow.arrays import Array, Mask
from prodflow.simulate.processes import autoregression

Truth = dict[str, dict[str, float]]
"""By industry and quantity."""

USER_COST = 0.15
DEPRECIATION = 0.1


class Population:
    """The firms of one industry. They enter and leave at random, so that selection biases no estimator."""

    def __init__(self, rng: np.random.Generator, years: range, firms: int, first_id: int) -> None:
        self.rng, self.years, self.shape = rng, years, (len(years), firms)
        self.ids = first_id + np.arange(firms)
        self.entry = np.where(rng.random(firms) < 0.75, 0, rng.integers(1, len(years) - 2, firms))
        self.age = np.arange(len(years))[:, None] - self.entry
        self.lifespan = 2 + rng.geometric(0.03, firms)
        self.active: Mask = (self.age >= 0) & (self.age < self.lifespan)

    def noise(self, sd: float) -> Array:
        return self.rng.normal(0, sd, self.shape)

    def persistent(self, sd: float, first: float, second: float = 0.0) -> Array:
        return sd * autoregression(self.noise(1.0), first, second)

    def chance(self, probability: float) -> Mask:
        return self.rng.random(self.shape) < probability

    def price_index(self, inflation: float, sd: float) -> Array:
        """One path for all firms, starting at zero."""
        changes = self.rng.normal(inflation, sd, (len(self.years), 1))
        return np.cumsum(changes, axis=0) - changes[0]

    def accumulate(self, size: float, rate: Callable[[int, Array], Array], revaluation: Array) -> tuple[Array, Array]:
        """Log capital, and investment in levels. `rate(t, log capital less size)` is investment over capital."""
        capital, investment = np.empty(self.shape), np.empty(self.shape)
        stock = np.exp(self.rng.normal(size, 1.0, self.shape[1]))
        for t in range(len(self.years)):
            capital[t] = np.log(stock)
            investment[t] = stock * rate(t, capital[t] - size)
            stock = ((1 - DEPRECIATION) * stock + investment[t]) * np.exp(revaluation[t])
        return capital, investment

    def frame(self, columns: Mapping[str, ArrayLike]) -> pl.DataFrame:
        """Every firm in every year, with the columns id, year and active."""
        everything = {"id": self.ids, "year": np.array(self.years)[:, None], "active": self.active, **columns}
        return pl.DataFrame(
            {name: np.broadcast_to(values, self.shape).T.ravel() for name, values in everything.items()}
        )


@dataclass(frozen=True)
class CobbDouglas:
    """Constant returns to scale."""

    capital: float
    labor: float
    materials: float

    def planned_output(self, capital: Array, productivity: Array, labor_gap: Array, materials_gap: Array) -> Array:
        """A gap is how far an input's log real price and markup are from normal.

        The level of productivity is such that capital earns its user cost at a firm where all three are zero.
        """
        advantage = productivity - self.labor * labor_gap - self.materials * materials_gap
        return capital + np.log(USER_COST / self.capital) + advantage / self.capital


def csv_bytes(frame: pl.DataFrame) -> bytes:
    return frame.write_csv(float_precision=6).encode()
