"""A distribution given by its quantiles at equally spaced ranks: straight between them, exponential beyond.

`knots` is rows by knots, and is sorted within rows before use, so quantile curves may cross. `rates` holds the lower
and the upper tail's rate. Doty (2022, section 5) prints the upper tail with the wrong sign.
"""

import numpy as np

from prodflow.arrays import Array


def knot_ranks(n_knots: int) -> Array:
    return np.arange(1, n_knots + 1) / (n_knots + 1)


def mean_weights(n_knots: int) -> Array:
    """Weights that integrate over all ranks a function that is straight between the knots and flat beyond."""
    weights = np.ones(n_knots)
    weights[[0, -1]] += 0.5
    return weights / (n_knots + 1)


def tail_mean(n_knots: int, rates: Array) -> float:
    """What the tails add to the mean."""
    return float(1 / rates[1] - 1 / rates[0]) / (n_knots + 1)


def _sorted(knots: Array) -> Array:
    """Few rows cross, and finding them is much quicker than sorting all."""
    crossing = np.flatnonzero((knots[:, 1:] < knots[:, :-1]).any(axis=1))
    knots = knots.copy(order="K")
    knots[crossing] = np.sort(knots[crossing], axis=1)
    return knots


def quantile_at(knots: Array, rates: Array, rank: Array | float) -> Array:
    n, n_knots = knots.shape
    knots = _sorted(knots)
    position = np.broadcast_to(rank, n) * (n_knots + 1)
    inner = np.clip(position, 1, n_knots) - 1
    left = np.minimum(inner.astype(np.intp), n_knots - 2)
    low, high = knots[np.arange(n), left], knots[np.arange(n), left + 1]
    below, above = np.log(np.minimum(position, 1)), np.log(np.minimum(n_knots + 1 - position, 1))
    return low + (inner - left) * (high - low) + below / rates[0] - above / rates[1]


def variance(knots: Array, rates: Array) -> Array:
    knots = _sorted(knots)
    low, high = knots[:, :-1], knots[:, 1:]
    # An equal mixture of one uniform piece for each interval and the two tails.
    means = np.column_stack([(low + high) / 2, knots[:, 0] - 1 / rates[0], knots[:, -1] + 1 / rates[1]])
    within = np.square(high - low).sum(axis=1) / 12 + np.sum(1 / rates**2)
    return means.var(axis=1) + within / means.shape[1]
