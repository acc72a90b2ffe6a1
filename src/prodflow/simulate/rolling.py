"""Firms with one variable input whose elasticity may change over time, under the assumptions of `deu`."""

import numpy as np

from prodflow.simulate.base import Simulated, long_frame
from prodflow.simulate.processes import autoregression

CAPITAL = 0.2


def simulate_rolling(
    rng: np.random.Generator, firms: int, elasticities: list[float], wedge_persistence: float = 0.8
) -> Simulated:
    """One year, from 2000, for each elasticity. Persistent markups give the input its independent variation."""
    shape = (len(elasticities), firms)
    elasticity = np.array(elasticities)[:, None]
    productivity = 0.2 * autoregression(rng.normal(size=shape), 0.8)
    markup = 0.2 + 0.15 * autoregression(rng.normal(size=shape), wedge_persistence)
    capital, investment = rng.normal(size=shape), np.empty(shape)
    for t in range(len(capital)):
        if t:
            capital[t] = np.log(0.9 * np.exp(capital[t - 1]) + np.exp(investment[t - 1])) + rng.normal(0, 0.15, firms)
        investment[t] = -2.2 + 0.9 * capital[t] + 2 * productivity[t]
    cogs = (np.log(elasticity) - markup + CAPITAL * capital + productivity) / (1 - elasticity)
    sales = elasticity * cogs + CAPITAL * capital + productivity + rng.normal(0, 0.1, shape)
    variables = {"sales": sales, "cogs": cogs, "capital": capital, "investment": investment, "log_markup": markup}
    columns = {role: role for role in ("firm", "year", "capital", "investment")}
    truth = {"capital": CAPITAL, "materials": float(elasticity.mean())}
    return Simulated(long_frame(variables), columns | {"revenue": "sales", "materials_cost": "cogs"}, truth)
