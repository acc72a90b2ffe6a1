"""Simulated industries that look like the Spanish and Colombian ones, in which several assumptions can fail at once.

Firms differ greatly and lastingly in size, inputs move together and slowly, the materials share varies and persists,
shocks have heavy tails, and firms enter and exit. `moments` gives the figures to which the defaults are calibrated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import MATERIALS_SHARE, Panel
from prodflow.simulate.base import Simulated, long_frame

BURN_IN, FIRST_YEAR, EVENT_YEAR = 12, 2001, 2006
SHARES = {"capital": 0.12, "labor": 0.28, "materials": 0.6}
"""The elasticities of the typical firm, over returns to scale."""
SIZE_SD, SHOCK_SD, PERSISTENCE = 1.65, 0.12, 0.8
EXIT_RATE, INCUMBENTS = 0.14, 0.55
"""The share of firms that leave each year, and of those that are there from the first."""
_ROLES = ("firm", "year", "output", "revenue", *SHARES, "wage_bill", "materials_cost", "investment")


@dataclass(frozen=True)
class Economy:
    """By default firms take prices as given, and set capital and labour before they know this year's productivity."""

    substitution: float = 1.0
    """The elasticity of substitution between labour and materials. At one the technology is Cobb-Douglas, and shares
    vary because firms misjudge what inputs earn. Above one they vary with the mix, and firms make no mistakes."""
    returns_to_scale: float = 1.0
    flexible_labor: bool = False
    markup: float = 1.0
    markup_sd: float = 0.0
    """Of persistent differences in log markups."""
    markdown: float = 1.0
    capital_error_sd: float = 0.0
    """Of an error in measured capital, half of whose variance is permanent."""
    firm_effect_sd: float = 0.0
    """Of a permanent part of productivity."""
    augmenting_sd: float = 0.0
    """Of persistent labour-augmenting productivity."""
    productivity_on_size: float = 0.0
    """The slope of a permanent part of productivity on lasting size."""
    effect: float = 0.0
    capital_lost: float = 0.0
    """What an event does to the log productivity and capital of the firms that are `struck`, from `EVENT_YEAR` on."""


class _Firms:
    def __init__(self, rng: np.random.Generator, economy: Economy, count: int) -> None:
        self.rng, self.economy, self.count = rng, economy, count
        self.states: dict[str, Array] = {}
        self.size = rng.normal(0, SIZE_SD, count)

    def noise(self, sd: float) -> Array:
        """Student's t with six degrees of freedom."""
        return sd * self.rng.standard_t(6, self.count) / np.sqrt(1.5)

    def moving(self, name: str, persistence: float, sd: float) -> Array:
        """This year's value of a stationary AR(1) process with this standard deviation."""
        before = self.states[name] if name in self.states else self.rng.normal(0, sd, self.count)
        self.states[name] = persistence * before + self.noise(sd * np.sqrt(1 - persistence**2))
        return self.states[name]

    def years(self, count: int) -> Iterator[dict[str, Array]]:
        e = self.economy
        productivity, capital_gap, labor_gap = np.zeros((3, self.count))
        struck = np.arange(self.count) % 2
        for year in FIRST_YEAR - BURN_IN + np.arange(count):
            known, treated = productivity, struck * (year >= EVENT_YEAR)
            productivity = self.moving("productivity", PERSISTENCE, 0.18) + self.moving("effect", 1, e.firm_effect_sd)
            productivity += e.effect * treated
            capital_gap = 0.85 * capital_gap + 0.4 * known + self.noise(0.22)
            labor_gap = 0.8 * labor_gap + 0.5 * (productivity if e.flexible_labor else known) + self.noise(0.18)
            capital = 1.05 * self.size + self.moving("intensity", 1, 0.55) + capital_gap - e.capital_lost * treated
            row = self._produce(capital, 0.74 * self.size + labor_gap, productivity)
            error = self.moving("error", 1, e.capital_error_sd) + self.noise(e.capital_error_sd)
            investment = capital + 3 * productivity - 2.3 + self.noise(0.5)
            yield row | {"capital": capital + error / np.sqrt(2), "investment": investment, "struck": struck}

    def _produce(self, capital: Array, labor: Array, productivity: Array) -> dict[str, Array]:
        """Materials meet their first-order condition. Prices are in units that give the typical firm its `SHARES`."""
        e, mistaken = self.economy, self.economy.substitution == 1
        of_capital, of_labor, of_materials = (e.returns_to_scale * share for share in SHARES.values())
        of_both, curvature = of_labor + of_materials, 1 - 1 / e.substitution
        weight = of_materials / of_both
        lasting = e.productivity_on_size * self.size
        # A firm that gains from its size or its productivity sells at a lower price.
        price = self.moving("demand", 0.98, 0.17) - 0.6 * productivity - lasting - (e.returns_to_scale - 1) * self.size
        materials_price = self.moving("materials_price", 0.95, 0.08)
        conduct = self.moving("conduct", 0.9, e.markup_sd)
        wedge = conduct + self.moving("mistake", 0.94, 0.28 * mistaken)
        effective = labor + self.moving("augmenting", 0.9, e.augmenting_sd)
        materials = effective.copy()
        for _ in range(30):
            if mistaken:
                mix, share = weight * materials + (1 - weight) * effective, np.full(self.count, weight)
            else:
                parts = np.log(weight) + curvature * materials, np.log(1 - weight) + curvature * effective
                mix, share = np.logaddexp(*parts) / curvature, np.exp(parts[0] - np.logaddexp(*parts))
            planned = of_capital * capital + of_both * mix + productivity + lasting
            gap = np.log(share / weight) + planned + price - materials - materials_price - wedge
            if np.abs(gap).max() < 1e-10:
                break
            materials = materials + gap / (1 - of_both * share - curvature * (1 - share))
        output, log_markup = planned + self.noise(SHOCK_SD), np.log(e.markup) + wedge
        wage_gap = np.log(e.markup * e.markdown) + conduct + self.moving("wage_gap", 0.9, 0.35 if mistaken else 0.1)
        return {
            "output": output,
            "revenue": output + price,
            "labor": labor,
            "materials": materials,
            "wage_bill": np.log(of_both * (1 - share)) + planned + price - wage_gap,
            "materials_cost": np.log(of_both * share) + planned + price - log_markup,
            "omega": productivity,
            "true:capital": np.full(self.count, of_capital),
            "true:labor": of_both * (1 - share),
            "true:materials": of_both * share,
            "true:markup:materials": log_markup,
            "true:markup:labor": wage_gap,
        }


def simulate(rng: np.random.Generator, economy: Economy | None = None, firms: int = 300, years: int = 10) -> Simulated:
    """`firms` are ever seen. They enter and leave at random, each for at least two years."""
    history = list(_Firms(rng, economy or Economy(), firms).years(BURN_IN + years))[BURN_IN:]
    first = np.where(rng.random(firms) < INCUMBENTS, 0, rng.integers(0, years - 1, firms))
    last = first + rng.geometric(EXIT_RATE, firms)
    seen = np.concatenate([(first <= t) & (t <= last) for t in range(years)])
    frame = long_frame({name: np.array([row[name] for row in history]) for name in history[0]}, FIRST_YEAR).filter(seen)
    truths = [name for name in frame.columns if name.startswith("true:")]
    truth = {name.removeprefix("true:"): float(frame[name].to_numpy().mean()) for name in truths}
    return Simulated(frame.drop(truths), {role: role for role in _ROLES}, truth)


def moments(panel: Panel) -> dict[str, float]:
    """Of a real or simulated industry with one input in each role."""
    inputs, output = panel.matrix(panel.spec.inputs), panel["output"]
    design = np.column_stack([np.ones(len(panel)), inputs])
    persistent: dict[str, Array] = {
        "OLS residual": output - design @ np.linalg.lstsq(design, output, rcond=None)[0],
        "materials share": panel[MATERIALS_SHARE],
    }
    found: dict[str, Any] = {}
    for name, values in zip(panel.spec.inputs, inputs.T, strict=True):
        found |= {f"s.d. of {name}": values.std(), f"s.d. of change in {name}": np.nanstd(values - panel.lag(values))}
    for name, values in persistent.items():
        pairs = np.column_stack([values, panel.lag(values)])[panel.lag_index() >= 0]
        found |= {f"s.d. of {name}": values.std(), f"autocorrelation of {name}": np.corrcoef(pairs.T).item(1)}
    found["correlation of capital and labor"] = np.corrcoef(inputs[:, 0], inputs[:, 1]).item(1)
    return {name: float(value) for name, value in found.items()} | {"years a firm": len(panel) / panel.n_firms}
