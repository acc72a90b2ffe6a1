"""Panels from a production function in which productivity is not Hicks-neutral, with Doty's three extensions.

    y = (0.2 + interaction w) k + 0.3 l + 0.5 m + w + (1 + 0.1 l) shock

The shock's spread rises with labour, so the labour elasticity differs between output ranks. Inputs follow decision
rules in capital and productivity w, each with a shock of its own, and capital accumulates from investment.
"""

import numpy as np
import polars as pl

from prodflow.simulate.base import Simulated, long_frame
from prodflow.simulate.processes import autoregression

CAPITAL, LABOR, MATERIALS, PERSISTENCE = 0.2, 0.3, 0.5, 0.85
INNOVATION_SD, SHOCK_SD, DEPRECIATION = 0.15, 0.12, 0.1
BURN_IN = 15


def simulate(
    rng: np.random.Generator,
    firms: int = 3000,
    years: int = 10,
    *,
    interaction: float = 0.1,
    rd_return: float | None = None,
    labor_inertia: float = 0.0,
    exit: bool = False,
    zero_investment: float = 0.0,
    missing: float = 0.0,
    demand_persistence: float = 0.0,
    year_effects: float = 0.0,
    late_persistence: float = PERSISTENCE,
    materials_error: float = 0.0,
    labor_error: float = 0.0,
) -> Simulated:
    """A panel in levels. `interaction` = 0 is Hicks-neutral.

    With `rd_return`, some firms do R&D, the productive ones more, and it has that elasticity in next year's
    productivity. `labor_inertia` is the weight of last year's labour. With `exit`, a firm leaves when its innovation is
    bad for its size and productivity. `zero_investment` and `missing` are the shares of rows whose investment is too
    small to be recorded, and of rows lost at random. `demand_persistence` is the autocorrelation of the shocks to
    labour, materials and investment; their spread does not change with it. `year_effects` is the standard deviation of
    yearly errors in each variable's deflator. `late_persistence` is productivity's in the second half of the years.
    `materials_error` and `labor_error` are the standard deviations of yearly errors in recording those log inputs.
    """

    def noise(sd: float) -> np.ndarray:
        return rng.normal(0, sd, firms)

    shocks: dict[str, np.ndarray] = {}

    def demand_shock(name: str, sd: float) -> np.ndarray:
        kept = demand_persistence if name in shocks else 0.0
        shocks[name] = kept * shocks.get(name, 0.0) + np.sqrt(1 - kept**2) * noise(sd)
        return shocks[name]

    k, w, labor, alive = noise(1.0), noise(0.28), np.zeros(firms), np.ones(firms, dtype=bool)
    frames = []
    for year in range(-BURN_IN, years):
        labor = labor_inertia * labor + (1 - labor_inertia) * (0.6 * k + 0.8 * w) + demand_shock("labor", 0.3)
        m = 0.3 * k + 0.5 * labor + 0.7 * w + demand_shock("materials", 0.25)
        investment = np.log(DEPRECIATION) + 0.9 * k + 1.2 * w + demand_shock("investment", 0.4)
        planned = (CAPITAL + interaction * w) * k + LABOR * labor + MATERIALS * m + w
        logs = {
            "output": planned + (1 + 0.1 * labor) * noise(SHOCK_SD),
            "capital": k,
            "labor": labor,
            "materials": m,
            "investment": investment,
        }
        growth = np.zeros(firms)
        if rd_return is not None:
            performs, rd = 0.3 * k + w + noise(1.0) > 0, 0.4 * k + w + noise(0.8)
            logs["rd"] = np.where(performs, rd, -np.inf)
            growth = np.where(performs, rd_return * rd, 0.0)
        if year >= 0:
            if year_effects:
                logs = {name: values + rng.normal(0, year_effects) for name, values in logs.items()}
            for name, sd in (("materials", materials_error), ("labor", labor_error)):
                if sd:
                    logs[name] = logs[name] + noise(sd)
            levels = {name: np.exp(values) for name, values in logs.items()}
            frame = pl.DataFrame({"firm": np.arange(firms), "year": 2000 + year, **levels, "true_productivity": w})
            frames.append(frame.filter(alive & (rng.random(firms) >= missing)))
        innovation = noise(1.0)
        if exit and year >= 0:
            alive &= innovation > -1.5 - 1.5 * w - 0.2 * k
        k = np.log((1 - DEPRECIATION) * np.exp(k) + np.exp(investment)) + noise(0.1)
        w = (PERSISTENCE if year + 1 < years // 2 else late_persistence) * w + growth + INNOVATION_SD * innovation

    frame = pl.concat(frames)
    recorded = pl.col("investment") >= pl.col("investment").quantile(zero_investment)
    frame = frame.with_columns(investment=pl.when(recorded).then("investment").otherwise(0.0))
    # The estimator measures productivity by its effect on output at mean inputs, which is `unit` times w.
    unit = 1 + interaction * np.log(frame["capital"].to_numpy()).mean()
    truth = {
        "capital": CAPITAL + interaction * frame["true_productivity"].to_numpy().mean(),
        "labor": LABOR,
        "materials": MATERIALS,
        "persistence": PERSISTENCE,
        "innovation_sd": INNOVATION_SD * unit,
        "capital*productivity": interaction / unit,
        "labor*productivity": 0.0,
        "materials*productivity": 0.0,
    }
    responses = {"labor": (1 - labor_inertia) * 0.8, "materials": 0.7, "investment": 1.2}
    truth |= {f"{name}_response": slope / unit for name, slope in responses.items()}
    if demand_persistence:
        truth |= {f"{name}_shock_persistence": demand_persistence for name in shocks}
    if late_persistence != PERSISTENCE:
        change, last = 2000 + years // 2, 1999 + years
        del truth["persistence"]
        truth |= {f"persistence:2001-{change - 1}": PERSISTENCE, f"persistence:{change}-{last}": late_persistence}
    if rd_return is not None:
        truth["rd_return"] = rd_return * unit
    if labor_inertia:
        truth["labor_inertia"] = labor_inertia
    columns = {name: name for name in frame.columns if name != "true_productivity"}
    return Simulated(frame, columns, {name: float(value) for name, value in truth.items()}, scale="levels")


def simulate_plants(
    rng: np.random.Generator, firms: int = 190, years: int = 8, *, materials_error: float = 0.15
) -> Simulated:
    """A Hicks-neutral panel in logs, with about the size, elasticities and shocks of an industry of Spanish plants.

    Its inputs respond only mildly to productivity, and mostly follow lasting shocks of their own. An error in recorded
    materials is then the largest part of the yearly change in output's residual.
    """

    def process(persistence: float, sd: float) -> np.ndarray:
        """`sd` is that of its innovations."""
        return autoregression(rng.normal(size=(years, firms)), persistence) * sd / np.sqrt(1 - persistence**2)

    truth, response = {"capital": 0.08, "labor": 0.26, "materials": 0.66, "persistence": 0.8}, 0.3
    k, w = process(0.99, 0.25), process(truth["persistence"], 0.09)
    labor = 0.6 * k + response * w + process(0.95, 0.17)
    m = 0.3 * k + 0.75 * labor + response * w + process(0.95, 0.22)
    logs = {
        "output": truth["capital"] * k + truth["labor"] * labor + truth["materials"] * m + w + process(0, 0.04),
        "capital": k,
        "labor": labor,
        "materials": m + process(0, materials_error),
        "investment": k + response * w + process(0.4, 0.9) - 2,
    }
    truth |= {f"{name}_response": response for name in ("labor", "materials", "investment")}
    truth |= {f"{name}*productivity": 0.0 for name in ("capital", "labor", "materials")}
    return Simulated(
        long_frame(logs | {"true_productivity": w}), {name: name for name in ("firm", "year", *logs)}, truth
    )
