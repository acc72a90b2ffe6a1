"""Where a search for the technology begins. No start depends on the inputs' order, or favours constant returns."""

from collections.abc import Mapping, Sequence

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.moments.markov import Markov
from prodflow.numerics.newton import solve_with_ridge
from prodflow.numerics.search import Residuals, evaluate, spread_starts

SCALES = (0.5, 1.6)
"""The returns to scale over which starts are spread."""
PERSISTENCE = np.linspace(-0.1, 1.1, 61)
MOST_TROUGHS = 6


class Spread:
    """Mean elasticities, spread evenly over returns to scale and over the ways to divide them among the inputs.

    Returns to scale may be an imposed `scale`. Elasticities that are `known` from an earlier stage count toward them.
    """

    def __init__(self, panel: Panel, scale: float | None, known: Mapping[str, float] | None = None) -> None:
        self._known = sum((known or {}).values())
        unknown = [name for name in panel.spec.inputs if name not in (known or {})]
        self._inputs = sorted(unknown, key=lambda name: float(panel[name][np.isfinite(panel[name])].var()))
        self._scales = SCALES if scale is None else (scale, scale)

    def points(self, inputs: Sequence[str], size: int, count: int, skip: int = 0) -> Array:
        """Starts by `size` coefficients, of which the first are the elasticities of `inputs` and the rest are zero."""
        n = len(self._inputs)
        uniform = spread_starts(np.zeros(n + 1), np.ones(n + 1), skip + count)[skip:]
        low, high = (max(scale - self._known, floor) for scale, floor in zip(self._scales, (0.02, 0.3), strict=True))
        weights = -np.log(uniform[:, 1:])
        elasticities = (low + (high - low) * uniform[:, :1]) * weights / weights.sum(axis=1, keepdims=True)
        points = np.zeros((count, size))
        points[:, : len(inputs)] = elasticities[:, [self._inputs.index(name) for name in inputs]]
        return points

    def around(self, centre: Array, inputs: Sequence[str], count: int) -> Array:
        """Near the coefficients `centre`: a third of the way from it to each of `count` points."""
        points = np.tile(centre, (count, 1))
        points[:, : len(inputs)] += (self.points(inputs, len(inputs), count) - centre[: len(inputs)]) / 3
        return points


def least_squares(markov: Markov) -> list[Array]:
    """In levels and in changes."""
    now, before = markov.current, markov.lagged
    changes = (now.terms - before.terms).T
    changes = changes - changes.mean(axis=1, keepdims=True)
    sides = (markov.rows.terms, markov.rows.level), (changes, now.level - before.level)
    return [np.asarray(np.linalg.lstsq(x @ x.T, x @ y, rcond=1e-10)[0], dtype=np.float64) for x, y in sides]


def along_persistence(markov: Markov, weight: Array, objective: Residuals) -> Array:
    """The troughs of the `objective` along the curve on which all its roots would lie if the law of motion were linear.

    Given a persistence rho, the moments Z'((y - X b) - rho (y_lag - X_lag b)) are linear in b, which gives one b for
    each rho. A root with a basin too narrow for any spread of starts is close to this curve as well.
    """
    now, before = (
        weight @ np.column_stack([markov.rows.instruments @ side.terms, markov.rows.instruments @ side.level])
        for side in (markov.current, markov.lagged)
    )
    moments = now - PERSISTENCE[:, None, None] * before
    normal = moments[:, :, :-1].mT @ moments
    curve = solve_with_ridge(normal[:, :, :-1], normal[:, :, -1:])[:, :, 0]
    values = np.concatenate([[np.inf], evaluate(objective, curve)[2], [np.inf]])
    troughs = np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] < values[2:]))
    return curve[troughs[np.argsort(values[troughs + 1])[:MOST_TROUGHS]]]
