"""The model behind `blundell_bond`: a firm effect, AR(1) productivity, and inputs that adjust slowly to both."""

import numpy as np

from prodflow.simulate.base import Simulated, long_frame
from prodflow.simulate.processes import autoregression

TRUTH = {"capital": 0.35, "labor": 0.6, "persistence": 0.5}
MOMENTUM = {"capital": (1.3, -0.6), "labor": (1.0, -0.5)}
"""Each input's coefficients on its two lags. With one lag only, lagged instruments could not tell an input's current
from its lagged value, and the unrestricted equation would not be identified."""
BURN_IN = 50


def simulate_firm_effects(
    rng: np.random.Generator,
    firms: int = 1000,
    years: int = 8,
    shock_sd: float = 0.1,
    lagged_labor: float = 0.0,
    young: bool = False,
) -> Simulated:
    """Value added, from firms long past their start.

    Three things can break the model: a transitory shock (`shock_sd`) invalidates `min_lag: 2`, an effect of
    `lagged_labor` on output the common factor, and `young` firms, still growing toward their size, the system.
    """
    burn_in = 1 if young else BURN_IN
    shape = (burn_in + years, firms)
    effect = 0.3 * rng.standard_normal(firms)
    omega = 0.15 * autoregression(rng.standard_normal(shape), TRUTH["persistence"])
    inputs = {}
    for name, (first, second) in MOMENTUM.items():
        values = 0.2 * rng.standard_normal(shape)
        for year in range(2, shape[0]):
            values[year] += first * values[year - 1] + second * values[year - 2] + 0.5 * (omega[year] + effect)
        inputs[name] = values
    output = sum(TRUTH[name] * values for name, values in inputs.items()) + effect + omega
    output += 0.02 * np.arange(shape[0])[:, None] + shock_sd * rng.standard_normal(shape)
    output[1:] += lagged_labor * inputs["labor"][:-1]
    frame = long_frame({name: values[burn_in:] for name, values in {"output": output, **inputs}.items()})
    return Simulated(frame, {name: name for name in frame.columns}, dict(TRUTH), output_type="value_added")
