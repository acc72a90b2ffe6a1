"""The compiled Metropolis-Hastings sampler of productivity, one spell after another.

A row's quantiles are polynomials in productivity, so their coefficients are tabulated once for a spell and then serve
every proposal. Crossing quantiles are read in sorted order, which keeps each density positive and proper.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from prodflow.arrays import Array, Index
from prodflow.numerics.quantile_kernel import compiled

# What an equation says about a row. LINKED marks the exit rule where the next year follows: it then acts on that link.
SILENT, OBSERVED, CENSORED, YES, NO, LINKED, LAW = range(7)
# Every so many sweeps a whole spell moves at once, which single years do slowly when productivity persists.
SPELL_MOVES = 5
# A survivor's innovation has a rank above its probability of exit. Below it the log density falls at this rate rather
# than to nothing, so that a draw stranded there by new parameters finds its way back. It must be steep: EM
# would take any leak for a heavier tail, and build on it.
CUTOFF_STEEPNESS = 1e6

inlined = njit(inline="always")


@inlined
def _polynomial(table: Array, at: int, n_powers: int, w: float) -> float:
    value = table[np.uint64(at + n_powers - 1)]
    for power in range(n_powers - 2, -1, -1):
        value = value * w + table[np.uint64(at + power)]
    return value


@inlined
def _bracket(table: Array, at: int, n_knots: int, n_powers: int, w: float, value: float) -> tuple[int, float, float]:
    """How many knots lie below `value`, and its distance to the nearest one below and above."""
    count, below, above = 0, 1e300, 1e300
    for q in range(n_knots):
        gap = value - _polynomial(table, at + q * n_powers, n_powers, w)
        count += gap > 0
        # A knot on the wrong side is thrown far away by arithmetic: a branch here would be mispredicted half the time.
        below = min(below, max(gap, 1e100 - 1e200 * gap))
        above = min(above, max(-gap, 1e200 * gap))
    return count, below, above


@inlined
def _log_density(bracket: tuple[int, float, float], n_knots: int, rates: Array, e: int) -> float:
    """Less the constant log(knots + 1). `rates` holds the two rates and then their logs."""
    count, below, above = bracket
    if count == 0:
        return rates[e, 2] - rates[e, 0] * above
    if count == n_knots:
        return rates[e, 3] - rates[e, 1] * below
    return -math.log(below + above)


@inlined
def _log_rank(bracket: tuple[int, float, float], n_knots: int, rates: Array, e: int) -> float:
    count, below, above = bracket
    if count == 0:
        return -math.log(n_knots + 1) - rates[e, 0] * above
    within = -math.expm1(-rates[e, 1] * below) if count == n_knots else below / (below + above)
    return math.log((count + within) / (n_knots + 1))


@compiled
def _normal_cdf(index: float) -> float:
    return 0.5 * math.erfc(-index / math.sqrt(2.0)) + 1e-300


@compiled
def sample_spells(
    bounds: Index,
    productivity: Array,
    roles: NDArray[np.int8],
    responses: Array,
    terms: Array,
    offsets: Index,
    coefficients: Array,
    each_knot: tuple[int, ...],
    each_power: tuple[int, ...],
    rates: Array,
    exit_rule: int,
    moves: Array,
    hurdles: Array,
) -> int:
    """Update `productivity` in the spells between `bounds`, and return how many one-year proposals were accepted.

    `roles` and `responses` are rows by equations. Equation e owns `terms[:, offsets[e]:offsets[e + 1]]` and the same
    slice of `coefficients` (a row holds knots by powers). `moves` holds proposed changes and `hurdles` standard
    exponential draws, both as passes by the rows of these spells. Only the lengths of `each_knot` and `each_power`
    matter: a tuple's length is known to the compiler, which then unrolls the innermost loops.
    """
    n_equations, longest, accepted = roles.shape[1], 0, 0
    for s in range(len(bounds) - 1):
        longest = max(longest, bounds[s + 1] - bounds[s])
    n_knots, n_powers = len(each_knot), len(each_power)
    width = n_knots * n_powers
    table = np.empty(longest * n_equations * width)
    law = np.empty(longest, np.intp)
    # Log densities of each year's data (`fit`) and of its productivity given the last (`link`).
    fit, link, new_fit, new_link = np.empty(longest), np.empty(longest), np.empty(longest), np.empty(longest)

    for s in range(len(bounds) - 1):
        start, years = bounds[s], bounds[s + 1] - bounds[s]
        for t in range(years):
            for e in range(n_equations):
                if roles[start + t, e] == LAW:
                    law[t] = e
                if roles[start + t, e] != SILENT:
                    at = (t * n_equations + e) * width
                    for i in range(width):
                        table[np.uint64(at + i)] = 0.0
                    for j in range(offsets[e], offsets[e + 1]):
                        term = terms[start + t, j]
                        for i in range(width):
                            table[np.uint64(at + i)] += term * coefficients[j, i]

        # Pass -1 moves nothing and is always accepted: it fills `fit` and `link`.
        for sweep in range(-1, len(moves)):
            whole = sweep < 0 or sweep % (SPELL_MOVES + 1) == SPELL_MOVES
            span = years if whole else 1
            for low in range(0, years, span):
                high, column = low + span, start + low - bounds[0]
                move = 0.0 if sweep < 0 else moves[sweep, column] / math.sqrt(span)
                gain = 0.0
                for t in range(low, high):
                    row, total = start + t, 0.0
                    w = productivity[row] + move
                    for e in range(n_equations):
                        role, at = roles[row, e], (t * n_equations + e) * width
                        if role in (OBSERVED, CENSORED):
                            bracket = _bracket(table, at, n_knots, n_powers, w, responses[row, e])
                            if role == OBSERVED:
                                total += _log_density(bracket, n_knots, rates, e)
                            else:
                                total += _log_rank(bracket, n_knots, rates, e)
                        elif role in (YES, NO):
                            index = _polynomial(table, at, n_powers, w)
                            total += math.log(_normal_cdf(index if role == YES else -index))
                    new_fit[t] = total
                    gain += total - fit[t] if sweep >= 0 else 0.0
                for t in range(low, min(high + 1, years)):
                    w = productivity[start + t] + (move if t < high else 0.0)
                    past = productivity[start + t - 1] + (move if t > low else 0.0) if t else 0.0
                    bracket = _bracket(table, (t * n_equations + law[t]) * width, n_knots, n_powers, past, w)
                    total = _log_density(bracket, n_knots, rates, law[t])
                    if t and exit_rule >= 0:
                        risk = _normal_cdf(
                            _polynomial(table, ((t - 1) * n_equations + exit_rule) * width, n_powers, past)
                        )
                        rank = math.exp(_log_rank(bracket, n_knots, rates, law[t]))
                        total -= CUTOFF_STEEPNESS * max(risk - rank, 0.0)
                    new_link[t] = total
                    gain += total - link[t] if sweep >= 0 else 0.0
                if sweep < 0 or gain > -hurdles[sweep, column]:
                    accepted += not whole
                    for t in range(low, high):
                        productivity[start + t] += move
                        fit[t] = new_fit[t]
                    for t in range(low, min(high + 1, years)):
                        link[t] = new_link[t]
    return accepted
