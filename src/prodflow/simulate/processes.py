"""Stochastic processes that the simulated economies share."""

import numpy as np

from prodflow.arrays import Array


def autoregression(innovations: Array, first: float, second: float = 0.0) -> Array:
    """An AR(1) or AR(2) along the first axis, with variance one in every period if the innovations have."""
    correlation = first / (1 - second)
    scale = np.sqrt(1 - first * correlation - second * (first * correlation + second))
    values = innovations.astype(np.float64)
    values[1:2] = correlation * values[:1] + np.sqrt(1 - correlation**2) * values[1:2]
    for t in range(2, len(values)):
        values[t] = first * values[t - 1] + second * values[t - 2] + scale * values[t]
    return values
