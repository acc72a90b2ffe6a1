"""A step along the directions in which plain EM hardly moves.

Every equation but the law of motion conditions on capital. So productivity can absorb a function of capital, in its
level or in its scale, while those equations fit as well as before; plain EM then needs hundreds of steps to undo it.
Only the law of motion objects: the rank of an innovation must not depend on capital. This step removes from the draws
whatever function of capital restores that, which is parameter-expanded EM with moments in place of a likelihood.
"""

import numpy as np
from scipy.special import ndtri

from prodflow.arrays import Array
from prodflow.estimators.doty.maximization import design, exit_probability
from prodflow.estimators.doty.model import EXIT, Model
from prodflow.estimators.doty.parameters import Parameters
from prodflow.numerics.quantile_spline import rank_of

# The share of a Newton step taken, and the most that a step may move a typical row, in standard deviations.
DAMPING, MAX_MOVE = 0.5, 0.1


def remove_capital(model: Model, parameters: Parameters, productivity: Array) -> Array:
    capital = model.data["capital"]
    centered = productivity - productivity.mean()
    shifts = np.column_stack([capital, capital**2 - np.mean(capital**2)])
    risk = exit_probability(model, parameters[EXIT], productivity) if EXIT in parameters else np.zeros(len(model))
    blocks = []
    for law in model.laws_of_motion:
        rows, curve, terms = law.rows, parameters[law.name], model.terms[law.name]
        past, now, cutoff = productivity[rows - 1], productivity[rows], np.minimum(risk[rows - 1], 0.99)
        rank = (rank_of(curve.knots(terms, past), curve.rates, now) - cutoff) / (1 - cutoff)
        score = ndtri(np.clip(rank, 1e-3, 1 - 1e-3))
        spread = np.std(now - curve.over_ranks.knots(terms, past)[:, 0])
        persistence = curve.over_ranks.knots(terms, past, slope=True)
        level = (shifts[rows] - persistence * shifts[rows - 1]) / spread
        block = np.column_stack([score, level, (score**2 - 1) / 2, capital[rows]])
        x = design(model, law, productivity)
        blocks.append(block - x @ np.linalg.lstsq(x.T @ x, x.T @ block)[0])
    products = sum(block.T @ block for block in blocks)
    shift = DAMPING * shifts @ np.linalg.lstsq(products[1:3, 1:3], products[1:3, 0])[0]
    stretch = DAMPING * capital * products[4, 3] / products[4, 4]
    move = shift + stretch * centered
    return productivity - move * min(1.0, MAX_MOVE * centered.std() / move.std())
