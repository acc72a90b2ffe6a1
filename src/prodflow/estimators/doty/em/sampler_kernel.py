"""The compiled Metropolis-Hastings sampler of productivity.

A row's density involves only its own productivity and last year's. So every other row can be moved at once, and all
rows are evaluated together, in tiles that the processor's vector instructions work through. A row's quantiles are
polynomials in productivity, whose coefficients are tabulated once and then serve every proposal. Crossing quantiles
are read in sorted order, which keeps each density positive and proper.

A *slot* holds the equations of one variable, of which at most one applies to a row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from prodflow.arrays import Array, Index, Mask
from prodflow.numerics.quantile_kernel import compiled, inlined

Single = NDArray[np.float32]

# What a slot says about a row. Only OBSERVED is odd.
SILENT, OBSERVED, CENSORED, YES, NO = 0, 1, 2, 4, 6
# The kinds of slot. A CUTOFF is the exit rule of the year before, and follows the LAW that it truncates.
QUANTILE, PROBIT, LAW, CUTOFF = range(4)
TILE = 64
# Every so many sweeps a whole spell moves at once, which single years do slowly when productivity persists.
SPELL_MOVES = 3
# A survivor's innovation has a rank above its probability of exit. Below it the log density falls at this rate rather
# than to nothing, so that a draw stranded there by new parameters finds its way back. It must be steep: EM
# would take any leak for a heavier tail, and build on it.
CUTOFF_STEEPNESS = 1e6
# Where each of a tile's working vectors begins.
STATE, PAST, VALUE, COUNT, BELOW, ABOVE, SEEN = range(0, 7 * TILE, TILE)
FAR, NEAR, HALF, ONE = map(np.float32, (2.0**60, 1e-8, 0.5, 1.0))


@inlined
def _knot(table: Single, at: int, n_powers: int, work: Single, i: int) -> np.float32:
    """The table holds the coefficient of each power, and then that of last year's productivity."""
    value = table[np.uint64(at + (n_powers - 1) * TILE + i)]
    for power in range(n_powers - 2, -1, -1):
        value = value * work[STATE + i] + table[np.uint64(at + power * TILE + i)]
    return value + table[np.uint64(at + n_powers * TILE + i)] * work[PAST + i]


@inlined
def _normal_cdf(index: float) -> float:
    return 0.5 * math.erfc(-index / math.sqrt(2.0)) + 1e-300


@inlined
def _log_rank(count: float, below: float, above: float, lower: float, upper: float, n_knots: int) -> float:
    """Of a value with `count` knots below it, at these distances from the nearest. The tails have these rates."""
    if count == 0:
        return -math.log(n_knots + 1) - lower * above
    within = -math.expm1(-upper * below) if count == n_knots else below / (below + above)
    return math.log((count + within) / (n_knots + 1))


@compiled
def tabulate(terms: Single, places: Index, coefficients: Single, n_slots: int, n_powers: int) -> Single:
    """Tiles by slots by knots by powers by rows, flat. `places` holds each regressor's term, slot and power."""
    n_knots, stride = coefficients.shape[1], (n_powers + 1) * TILE
    table = np.zeros(terms.shape[1] // TILE * n_slots * n_knots * stride, np.float32)
    for tile in range(terms.shape[1] // TILE):
        for c in range(len(places)):
            term = terms[places[c, 0]]
            for q in range(n_knots):
                at = ((tile * n_slots + places[c, 1]) * n_knots + q) * stride + places[c, 2] * TILE
                coefficient = coefficients[c, q]
                for i in range(TILE):
                    table[np.uint64(at + i)] += coefficient * term[np.uint64(tile * TILE + i)]
    return table


@inlined
def _evaluate(
    path: Single,
    table: Single,
    kinds: Index,
    roles: NDArray[np.int8],
    responses: Single,
    rates: Single,
    n_knots: int,
    each_power: tuple[int, ...],
    out: Array,
    ranks: Array,
) -> None:
    """Write each row's log density to `out`, and its ranks to `ranks` unless that is empty. Row r has `path[r + 1]`."""
    n_slots, n_powers = len(kinds), len(each_power)
    stride = (n_powers + 1) * TILE
    work, widths, logs = np.empty(7 * TILE, np.float32), np.empty(TILE), np.empty(TILE)
    for start in range(0, len(out), TILE):
        for i in range(TILE):
            widths[i], logs[i], work[PAST + i] = 1.0, 0.0, path[np.uint64(start + i)]
        for slot in range(n_slots):
            kind, at = kinds[slot], (start // TILE * n_slots + slot) * n_knots * stride
            role, response, lower, upper = roles[slot], responses[slot], rates[slot, 0], rates[slot, 1]
            own = start + (kind < LAW)
            for i in range(TILE):
                work[STATE + i] = path[np.uint64(own + i)]
            if kind in (PROBIT, CUTOFF):
                for i in range(TILE):
                    row = start + i
                    if role[row] == SILENT:
                        continue
                    index = float(_knot(table, at, n_powers, work, i))
                    if kind == PROBIT:
                        logs[i] += math.log(_normal_cdf(index if role[row] == YES else -index))
                        continue
                    risk, law = _normal_cdf(index), rates[slot - 1]
                    count, below, above = work[COUNT + i], work[BELOW + i], work[ABOVE + i]
                    rank = math.exp(_log_rank(count, below, above, law[0, row], law[1, row], n_knots))
                    logs[i] -= CUTOFF_STEEPNESS * max(risk - rank, 0.0)
                    if len(ranks):
                        ranks[slot - 1, row] = max(rank - risk, 0.0) / max(1 - risk, 1e-6)
                continue

            for i in range(TILE):
                work[VALUE + i] = path[np.uint64(start + 1 + i)] if kind == LAW else response[np.uint64(start + i)]
                work[COUNT + i], work[BELOW + i], work[ABOVE + i] = n_knots / 2, FAR, FAR
            # Choices are made by arithmetic: a branch would stop the vector instructions, and often be mispredicted.
            # Adding NEAR keeps widths positive, and keeps the compiler from a masked store, which is far slower.
            for q in range(n_knots):
                for i in range(TILE):
                    gap = work[VALUE + i] - _knot(table, at + q * stride, n_powers, work, i)
                    work[COUNT + i] += np.copysign(HALF, gap)
                    work[BELOW + i] = min(work[BELOW + i], max(gap, -np.copysign(FAR, gap))) + NEAR
                    work[ABOVE + i] = min(work[ABOVE + i], max(-gap, np.copysign(FAR, gap))) + NEAR
            special = len(ranks)
            for i in range(TILE):
                special += role[np.uint64(start + i)] == CENSORED
            for i in range(TILE):
                work[SEEN + i] = role[np.uint64(start + i)] & OBSERVED
            # Up to a constant, the density is exp(-depth) / width. The widths are multiplied, to take one log only.
            for i in range(TILE):
                below, above, seen = work[BELOW + i], work[ABOVE + i], work[SEEN + i]
                down, up = lower[np.uint64(start + i)], upper[np.uint64(start + i)]
                lowest, highest = np.floor(below / FAR), np.floor(above / FAR)
                width = (ONE - lowest - highest) * (below + above) + lowest / down + highest / up
                work[VALUE + i] = seen * width + (ONE - seen)
                work[SEEN + i] = seen * (lowest * down * above + highest * up * below)
            for i in range(TILE):
                widths[i] *= work[VALUE + i]
                logs[i] -= work[SEEN + i]
            for i in range(TILE if special else 0):
                row = start + i
                if role[row] == CENSORED or (len(ranks) and role[row] == OBSERVED):
                    count, below, above = work[COUNT + i], work[BELOW + i], work[ABOVE + i]
                    log_rank = _log_rank(count, below, above, lower[row], upper[row], n_knots)
                    logs[i] += log_rank if role[row] == CENSORED else 0.0
                    if len(ranks):
                        ranks[slot, row] = math.exp(log_rank)
        for i in range(TILE):
            out[start + i] = logs[i] - math.log(widths[i])


@compiled
def sample_block(
    path: Single,
    first: Mask,
    table: Single,
    kinds: Index,
    roles: NDArray[np.int8],
    responses: Single,
    rates: Single,
    n_knots: int,
    each_power: tuple[int, ...],
    moves: Single,
    hurdles: Single,
    ranks: Array,
) -> int:
    """Update `path` and `ranks` in some whole spells, and return how many one-year proposals were accepted.

    `first` marks each spell's first row, and has one more mark after the last row. The slots' arrays are padded to
    whole tiles. `moves` holds proposed changes and `hurdles` standard exponential draws, both as passes by rows. Only
    the length of `each_power` matters: a tuple's length is known to the compiler, which then unrolls the polynomials.
    """
    n, accepted = len(first) - 1, 0
    density, proposed, trial, no_ranks = np.empty(roles.shape[1]), np.empty(roles.shape[1]), path.copy(), ranks[:0]
    _evaluate(path, table, kinds, roles, responses, rates, n_knots, each_power, density, no_ranks)
    for sweep in range(len(moves)):
        whole = sweep % (SPELL_MOVES + 1) == SPELL_MOVES
        for parity in range(1 if whole else 2):
            for row in range(n):
                trial[row + 1] = path[row + 1]
            if whole:
                low = 0
                for high in range(1, n + 1):
                    if first[high]:
                        for row in range(low, high):
                            trial[row + 1] += moves[sweep, low] / math.sqrt(high - low)
                        low = high
            else:
                for row in range(parity, n, 2):
                    trial[row + 1] += moves[sweep, row]
            _evaluate(trial, table, kinds, roles, responses, rates, n_knots, each_power, proposed, no_ranks)
            if whole:
                low, gain = 0, 0.0
                for high in range(1, n + 1):
                    gain += proposed[high - 1] - density[high - 1]
                    if first[high]:
                        if gain > -hurdles[sweep, low]:
                            for row in range(low, high):
                                path[row + 1], density[row] = trial[row + 1], proposed[row]
                        low, gain = high, 0.0
                continue
            for row in range(parity, n, 2):
                last = row + (not first[row + 1])
                gain = proposed[row] - density[row] + (last - row) * (proposed[last] - density[last])
                if gain > -hurdles[sweep, row]:
                    accepted += 1
                    path[row + 1], density[row], density[last] = trial[row + 1], proposed[row], proposed[last]
    _evaluate(path, table, kinds, roles, responses, rates, n_knots, each_power, density, ranks)
    return accepted
