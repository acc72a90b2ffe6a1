"""Winsorising, and the sampling error of a winsorised mean."""

import numpy as np

from prodflow.arrays import Array


def winsorize(values: Array, tail: float) -> Array:
    """Each column with that share of its values at either end pulled in to the quantile."""
    low, high = np.quantile(values, [tail, 1 - tail], axis=0)
    return np.clip(values, low, high)


def linearize(design: Array, coefficients: Array, tail: float) -> tuple[Array, Array]:
    """For the winsorised `design @ coefficients`: its rows' derivatives in the coefficients, and their contributions.

    The contributions vary about their mean as each row's influence on the winsorised mean does, the rows' pull on the
    two quantiles included. A quantile's derivative and density come from the rows ranked nearest to it.
    """
    values = design @ coefficients
    if tail == 0 or np.ptp(values) == 0:
        return design, values
    order = np.argsort(values)
    derivative, contribution = design.copy(), winsorize(values, tail)
    reach = max(1, int(tail * len(values) / 2))
    for sign, ranked in ((1, order), (-1, order[::-1])):
        cut = int(np.ceil(tail * (len(values) - 1)))
        near = ranked[max(cut - reach, 0) : cut + reach + 1]
        sparsity = np.ptp(values[near]) * len(values) / (len(near) - 1)
        derivative[ranked[:cut]] = design[near].mean(axis=0)
        contribution[ranked[:cut]] -= sign * tail * sparsity
    return derivative, contribution
