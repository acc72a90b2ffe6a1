"""Firms that satisfy the first-order conditions of Gandhi, Navarro and Rivers, in each market of the 2009 paper.

Capital and labour follow rules of thumb that respond to last year's productivity. Static inputs maximise profit given
planned log revenue `q + (f + productivity + demand - q) / markup`, which nests all five markets.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.simulate.base import Simulated
from prodflow.simulate.processes import autoregression

Form = Literal["cobb_douglas", "ces", "translog"]
Market = Literal["price_taking", "common_markup", "firm_markups", "revenue_common_markup", "revenue_firm_markups"]

RETURNS_TO_SCALE = 0.95
BURN_IN = 8


@dataclass(frozen=True)
class Economy:
    technology: Form = "translog"
    market: Market = "price_taking"
    labor: Literal["predetermined", "flexible", "static"] = "predetermined"
    """Chosen a year ahead; after seeing productivity but with inertia; or like materials."""
    intermediates: Literal["one", "three", "three_one_share"] = "one"
    """With three, the data hold either each one's cost or only their total share."""
    shock_sd: float = 0.1
    expects_shock: bool = False
    """Whether firms allow for the mean of exp(shock), as in the 2020 paper, or plan on a shock of zero (2009)."""

    @property
    def central_elasticities(self) -> dict[str, float]:
        """The elasticities where every log input is zero."""
        three = {"materials": 0.35, "electricity": 0.1, "water": 0.05}
        # Static inputs with returns near one would swing so far that a translog's elasticities turn negative.
        others = {"capital": 0.35, "labor": 0.1} if self.labor == "static" else {"capital": 0.15, "labor": 0.3}
        return others | ({"materials": 0.5} if self.intermediates == "one" else three)

    @property
    def curvature(self) -> float:
        """The CES exponent. The translog is the second-order expansion of a CES, here one of complements."""
        return {"cobb_douglas": 0.0, "ces": 0.3, "translog": -0.25}[self.technology]

    def produce(self, x: Array) -> tuple[Array, Array]:
        """Log output before productivity, and the elasticities, for rows of log inputs."""
        central = np.array(list(self.central_elasticities.values()))
        if self.technology == "ces":
            parts = central / RETURNS_TO_SCALE * np.exp(self.curvature * x)
            total = parts.sum(axis=1)
            return RETURNS_TO_SCALE / self.curvature * np.log(total), RETURNS_TO_SCALE * parts / total[:, None]
        bend = x @ (self.curvature * (np.diag(central) - np.outer(central, central) / RETURNS_TO_SCALE))
        return x @ central + 0.5 * (bend * x).sum(axis=1), central + bend


def simulate(economy: Economy, firms: int, years: int, rng: np.random.Generator) -> Simulated:
    """A balanced panel in logs. `omega`, `shock` and `log_markup` ride along as the truth by row."""
    names = list(economy.central_elasticities)
    static = np.arange(1 if economy.labor == "static" else 2, len(names))
    central_prices = np.log(list(economy.central_elasticities.values()))[static]

    def process(persistence: float, sd: float, *shape: int) -> Array:
        return sd * autoregression(rng.standard_normal((BURN_IN + years + 1, firms, *shape)), persistence)

    productivity, tastes, wages = process(0.6, 0.2), process(0.85, 1.0), process(0.9, 0.3)
    relative_prices = process(0.9, 0.25, len(static))
    x = 0.5 * rng.standard_normal((firms, 1)) * np.ones(len(names))
    investment = x[:, 0] + np.log(0.2)
    frames, elasticities = [], []
    for t, year in enumerate(range(-BURN_IN, years), start=1):
        previous, omega, taste = productivity[t - 1], productivity[t], tastes[t]
        x[:, 0] = np.logaddexp(x[:, 0] + np.log(0.8), investment) + 0.2 * rng.standard_normal(firms)
        if economy.labor != "static":
            seen = omega if economy.labor == "flexible" else previous
            x[:, 1] = 0.5 * x[:, 1] + 0.2 * x[:, 0] + 0.7 * seen - wages[t]
        log_markup, demand = _market_power(economy.market, year, omega, taste)
        input_prices = central_prices + relative_prices[t] + 0.2 * np.sin(1.3 * year) - log_markup.mean()
        revenue, potential, elasticity = _optimize(economy, x, static, input_prices, omega + demand, log_markup)
        # Taste lasts longer than productivity, so it weighs more in investment than in revenue. Only that lets
        # investment tell the two apart.
        prospects = omega + 0.4 * taste * (economy.market != "price_taking")
        investment = np.log(0.2) + 0.5 * x[:, 0] + 0.1 * x[:, 1] + prospects
        if year < 0:
            continue
        shock = economy.shock_sd * rng.standard_normal(firms)
        costs = {f"{names[j]}_cost": x[:, j] + price for j, price in zip(static, input_prices.T, strict=True)}
        intermediates_cost = np.logaddexp.reduce([costs[f"{name}_cost"] for name in names[2:]])
        observed = {
            "output": (revenue if economy.market.startswith("revenue") else potential + omega) + shock,
            "revenue": revenue + shock,
            "share": intermediates_cost - revenue - shock,
            "investment": investment,
        }
        hidden = {"omega": omega, "shock": shock, "log_markup": log_markup}
        inputs = dict(zip(names, x.T.copy(), strict=True))
        frames.append(
            pl.DataFrame({"firm": np.arange(firms), "year": 2001 + year} | inputs | observed | costs | hidden)
        )
        elasticities.append(elasticity)

    frame = pl.concat(frames)
    truth = dict(zip(names, np.concatenate(elasticities).mean(axis=0).tolist(), strict=True))
    truth |= {"returns_to_scale": RETURNS_TO_SCALE, "mean_log_markup": float(frame["log_markup"].to_numpy().mean())}
    if economy.technology == "ces":
        truth["delta"] = economy.curvature
    return Simulated(frame, _columns(economy, names[2:]), truth)


def _market_power(market: Market, year: int, omega: Array, taste: Array) -> tuple[Array, Array]:
    """The log markup, and the level of demand in units of productivity."""
    if market == "price_taking":
        return np.zeros_like(omega), np.zeros_like(omega)
    if market.endswith("common_markup"):
        return np.full_like(omega, 0.25 + 0.05 * np.cos(year)), 0.15 * taste
    return 0.3 + 0.07 * taste + 0.05 * omega, 0.15 * taste * (market == "firm_markups")


def _optimize(
    economy: Economy, x: Array, static: Index, prices: Array, advantage: Array, log_markup: Array
) -> tuple[Array, Array, Array]:
    """Solve the first-order conditions for `x[:, static]`, in place: planned log revenue, f and the elasticities.

    In section 4.4 demand is relative to the market's size q, which in equilibrium is the mean of log revenue.
    """
    passthrough = np.exp(-log_markup)
    expected_shock = economy.shock_sd**2 / 2 * economy.expects_shock
    size = 0.0
    for _ in range(500):
        potential, elasticity = economy.produce(x)
        revenue = size + passthrough * (potential + advantage - size)
        own = np.maximum(elasticity[:, static], 1e-6)
        gap = (revenue - log_markup + expected_shock)[:, None] + np.log(own) - prices - x[:, static]
        excess = float(revenue.mean()) - size if economy.market == "revenue_firm_markups" else 0.0
        if max(np.abs(gap).max(), abs(excess)) < 1e-8:
            return revenue, potential, elasticity
        # Newton's step for a CES of the same curvature, shortened far from the solution.
        slope = (passthrough[:, None] - economy.curvature / RETURNS_TO_SCALE) * own
        stiffness = 1 - economy.curvature
        common = (slope * gap).sum(axis=1) / np.maximum(stiffness - slope.sum(axis=1), 0.02)
        step = (gap + common[:, None]) / stiffness
        x[:, static] += step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
        size += excess
    raise RuntimeError("the simulated first-order conditions did not converge")


def _columns(economy: Economy, intermediates: list[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {name: name for name in ("firm", "year", "output", "capital", "labor", "investment")}
    columns |= {"revenue": "revenue", "materials": intermediates}
    if economy.intermediates == "three":
        columns["materials_cost"] = [f"{name}_cost" for name in intermediates]
    else:
        columns["materials_share"] = "share"
    if economy.labor == "static":
        columns["wage_bill"] = "labor_cost"
    return columns
