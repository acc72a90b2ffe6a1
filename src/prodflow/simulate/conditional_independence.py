"""Plants with three intermediates, after the Monte Carlo designs of Utamaru (2026).

The paper's summary gives the materials and capital elasticities, the persistence of the demand shocks and the kind of
each design. All else is chosen here, such that the proxy estimator with investment is valid in the first design.
"""

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import ConfigError
from prodflow.simulate.base import Simulated, long_frame
from prodflow.simulate.processes import autoregression

DESIGNS = {
    "ar1": "productivity is AR(1)",
    "ar2": "productivity is AR(2)",
    "switching": "productivity switches between two hidden regimes",
    "correlated": "AR(1), with correlated electricity and water shocks",
    "skewed": "AR(1), with skewed innovations",
    "homothetic": "expected productivity is a cubic in a CES index of capital and labour",
    "mismeasured": "AR(1), with errors of measurement in the intermediates and demand shocks that last",
    "routes": "AR(1), with every demand depending on capital and labour, so that no exclusion holds",
}
TRUTH = {"capital": 0.20, "labor": 0.30, "materials": 0.30, "electricity": 0.10, "water": 0.05}
INTERMEDIATES = ("materials", "electricity", "water")
RESPONSES = np.array([1.0, 0.8, 0.6])
"""Of each intermediate to productivity."""
DIRECT = np.array([[0.0, 0.3, 0.1], [0.0, 0.1, 0.3]])
"""Of each intermediate to capital and to labour. Only materials meet the exclusion restriction."""
SHOCK_PERSISTENCE = 0.5
CORRELATION = 0.3
MISMEASURED = {"error": 0.15, "shock_persistence": 0.8}
BURN_IN = 40


def simulate(
    rng: np.random.Generator,
    firms: int,
    years: int,
    design: str = "ar1",
    direct: float = 1.0,
    correlation: float = CORRELATION,
    costs: bool = False,
) -> Simulated:
    """With `direct` = 0 no demand has a capital or labour term. `correlation` is that of the design `correlated`.

    `costs` adds revenue and the inputs' costs. Each intermediate's price equals its elasticity, which puts the typical
    firm near its first-order condition. Labour has the same markup as the intermediates, on average.
    """
    if design not in DESIGNS:
        raise ValueError(f"no design `{design}`: choose from {', '.join(DESIGNS)}")
    if not -1 <= correlation <= 1:
        raise ConfigError(f"`correlation` must lie between -1 and 1, but is {correlation:g}")
    shape = (BURN_IN + years, firms)
    productivity = _productivity(rng, shape, design)
    wage = 0.4 * autoregression(rng.normal(size=shape), SHOCK_PERSISTENCE)
    if design == "homothetic":
        capital, labor = (autoregression(rng.normal(size=shape), 0.9) for _ in range(2))
        index = -np.log(0.4 * np.exp(-capital) + 0.6 * np.exp(-labor))
        productivity += 0.3 * index + 0.05 * index**2 - 0.02 * index**3
    else:
        capital = np.zeros(shape)
        for t in range(1, len(capital)):
            stock = 0.85 * np.exp(capital[t - 1]) + np.exp(_investment(capital[t - 1], productivity[t - 1]))
            capital[t] = np.log(stock) + rng.normal(0, 0.1, firms)
        labor = 0.3 * capital + 0.5 * productivity - wage

    innovations = rng.normal(size=(*shape, 3))
    if design == "correlated":
        innovations[..., 2] = correlation * innovations[..., 1] + np.sqrt(1 - correlation**2) * innovations[..., 2]
    primary = np.stack([capital, labor], axis=-1)
    intermediates = direct * primary @ DIRECT + productivity[..., None] * RESPONSES
    if design == "routes":
        intermediates += (0.2 * capital + 0.3 * labor)[..., None] * RESPONSES
    persistence = MISMEASURED["shock_persistence"] if design == "mismeasured" else SHOCK_PERSISTENCE
    intermediates += 0.3 * autoregression(innovations, persistence)
    inputs = np.concatenate([primary, intermediates], axis=-1)
    shock = rng.normal(0, 0.15, shape)
    variables = {name: inputs[..., j] for j, name in enumerate(TRUTH)} | {
        "output": inputs @ np.array(list(TRUTH.values())) + productivity + shock,
        "investment": _investment(capital, productivity),
        "true_productivity": productivity,
        "true_shock": shock,
    }
    roles = {role: role for role in ("firm", "year", "output", "capital", "labor", "investment")}
    if design == "mismeasured":
        variables |= {name: variables[name] + rng.normal(0, MISMEASURED["error"], shape) for name in INTERMEDIATES}
    if costs:
        prices = np.array([TRUTH[name] for name in INTERMEDIATES])
        cost = np.log(np.exp(intermediates) @ prices)
        wage_bill = cost + np.log(TRUTH["labor"] / prices.sum()) + rng.normal(-(0.2**2) / 2, 0.2, shape)
        variables |= {"revenue": variables["output"], "materials_cost": cost, "wage_bill": wage_bill}
        roles |= {role: role for role in ("revenue", "materials_cost", "wage_bill")}
    frame = long_frame({name: values[BURN_IN:] for name, values in variables.items()})
    return Simulated(frame, {**roles, "materials": list(INTERMEDIATES)}, dict(TRUTH))


def _investment(capital: Array, productivity: Array) -> Array:
    """Exact in every design, so that what fails for the proxy estimator is the Markov assumption alone."""
    return -1.9 + 0.7 * capital + 0.8 * productivity


def _productivity(rng: np.random.Generator, shape: tuple[int, int], design: str) -> Array:
    innovations = rng.exponential(size=shape) - 1 if design == "skewed" else rng.normal(size=shape)
    if design == "ar2":
        return 0.4 * autoregression(innovations, 0.5, 0.4)
    if design == "switching":
        regime = rng.choice([-1, 1], shape[1]) * np.cumprod(np.where(rng.random(shape) < 0.025, -1, 1), axis=0)
        return 0.4 * (0.8 * regime + 0.6 * autoregression(innovations, 0.5))
    return 0.4 * autoregression(innovations, 0.85)
