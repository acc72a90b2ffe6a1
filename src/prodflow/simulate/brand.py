"""The simulated firms of Brand (2020), section 5, and an economy with monopsony for his appendix D."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import COLUMNS, FIRST_YEAR, SECOND_ORDER

# As in the paper's tables; its text swaps capital and labour.
ELASTICITIES = {"capital": 0.4, "labor": 0.3, "materials": 0.3}
PERIODS = 10


@dataclass(frozen=True)
class Design:
    endogeneity: float = 0.0
    """The paper's E: how capital and labour respond to last year's productivity."""
    materials_noise: Literal["none", "additive", "multiplicative"] = "none"
    law: tuple[float, ...] = (0.0, 1.0, -0.025)
    """Coefficients of the law of motion, the constant first."""
    innovation_sd: float = 0.05
    shock_sd: float = 0.3
    """The paper gives neither this nor the starting values, which are standard normal here."""
    skewed_shock: bool = False
    translog: bool = False


DESIGNS = {
    "baseline": Design(),
    "additive_noise": Design(materials_noise="additive"),
    "endogenous_inputs": Design(0.1, "additive"),
    "nonseparable_noise": Design(0.1, "multiplicative"),
}
"""Those of tables 1 to 4."""


def simulate_brand(
    rng: np.random.Generator, design: Design | None = None, firms: int = 1000, years: int = 3
) -> Simulated:
    """Eqs. 31 to 37 over ten periods, of which the last `years` are kept."""
    d = design or Design()
    productivity, capital, labor = rng.normal(size=(3, firms))
    history = []
    for t in range(years - max(PERIODS, years), years):
        capital = 0.9 * capital + d.endogeneity * productivity + rng.normal(0, 0.5, firms)
        labor = 0.9 * labor + d.endogeneity * productivity + rng.normal(0, 0.5, firms)
        productivity = np.polyval(d.law[::-1], productivity) + rng.normal(0, d.innovation_sd, firms)
        if t < 0:
            continue
        response = productivity * rng.normal(0, 0.1, firms) if d.materials_noise == "multiplicative" else productivity
        materials = 0.4 * labor**2 + 0.4 * capital**2 + response
        if d.materials_noise == "additive":
            materials = materials + rng.normal(0, 0.4, firms)
        x = {"capital": capital, "labor": labor, "materials": materials}
        shock = d.shock_sd * (rng.exponential(size=firms) - 1 if d.skewed_shock else rng.normal(size=firms))
        output = productivity + shock + sum(value * x[name] for name, value in ELASTICITIES.items())
        if d.translog:
            output = output + sum(value * x[a] * x[b] for (a, b), value in SECOND_ORDER.items())
        row = {"firm": np.arange(firms), "year": np.full(firms, FIRST_YEAR + t), "output": output, **x}
        history.append(pl.DataFrame(row | {"omega": productivity, "shock": shock}))
    law = {f"productivity_lag^{power}".removesuffix("^1"): rho for power, rho in enumerate(d.law) if power}
    return Simulated(pl.concat(history), dict(COLUMNS), ELASTICITIES | law | {"shock_variance": d.shock_sd**2})


def with_monopsony(rng: np.random.Generator, simulated: Simulated) -> Simulated:
    """Adds a Cobb-Douglas panel's spending, by eq. 50: right-skewed markups, and a wedge on each flexible input."""
    frame, n = simulated.frame, simulated.frame.height
    log_markup = rng.gamma(2.0, 0.25, n)
    planned = frame["output"].to_numpy() - frame["shock"].to_numpy() - log_markup
    frame = frame.with_columns(
        revenue=pl.col("output"),
        materials_cost=planned + np.log(ELASTICITIES["materials"]) - rng.normal(0, 0.15, n),
        wage_bill=planned + np.log(ELASTICITIES["labor"]) - rng.normal(0.2, 0.25, n),
        log_markup=log_markup,
    )
    columns = simulated.columns | {name: name for name in ("revenue", "materials_cost", "wage_bill")}
    return replace(simulated, frame=frame, columns=columns)
