"""The output shock in comparisons across a treatment or a trait.

Firms cannot foresee the shock, so it has the same mean on both sides, and leaving it in costs only precision.
Taking out its estimate can cost the answer: whatever moves markups or the proxy without being in the first stage passes
for a shock (Doraszelski and Jaumandreu 2024). Comparisons therefore leave it in, and test whether it moves.
"""

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.thresholds import LEVEL

MATERIAL_LEAK = 0.01
"""A smaller move of the shock, in log points, alters no conclusion."""


def markup_with_shock(log_markup: Array, shock: Array | float) -> Array:
    """Where a method assumes one markup for all, its shock is the whole variation of the share, and stays out."""
    if (highest := np.fmax.reduce(log_markup)) - np.fmin.reduce(log_markup) > 1e-7:
        return log_markup + shock
    return np.where(np.isnan(log_markup), np.nan, highest)  # without the rounding, which would pass for variation


def shock_moves(effect: float, p_value: float) -> bool:
    return p_value < LEVEL and abs(effect) > MATERIAL_LEAK
