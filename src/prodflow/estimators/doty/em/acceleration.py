"""A step along the directions in which plain EM hardly moves.

Output fits as well as before if productivity absorbs some of each input or of the output shock. Plain EM needs
hundreds of steps to undo that, and meanwhile adds up the small errors of its piecewise-linear quantiles: in simulations
with persistent shocks they raise the materials elasticity by about 0.02. Only the other equations object: the rank of
an innovation or a demand shock must not depend on anything decided before it. This step removes from the draws whatever
restores that, which is parameter-expanded EM with moments in place of a likelihood.

The moments hold whatever the shocks' distributions, but where they are weak the chain wanders. Only large panels
therefore get this step by default. Stretches of productivity by an input are left to plain EM: their moments fail if
the innovations' variance depends on size, and the step would then push some rows' productivity out without end.
"""

import numpy as np
from scipy.special import ndtri

from prodflow.arrays import Array
from prodflow.estimators.doty.em.maximization import design
from prodflow.estimators.doty.em.sampler import PosteriorDraw
from prodflow.estimators.doty.equations.model import INVESTMENT, OUTPUT, PRODUCTIVITY, Equation, Kind, Model
from prodflow.estimators.doty.equations.parameters import Parameters, output_shock
from prodflow.numerics.quantile_spline import knot_ranks

# The share of a Newton step taken, and the most that a step may move a typical row, in standard deviations.
DAMPING, MAX_MOVE = 0.5, 0.1
# In a direction about which the moments say nothing, a step is at most this many of plain EM's.
MAX_GAIN = 300
# A change in productivity is a change in output over productivity's effect, which is taken to be at least this.
LEAST_EFFECT = 0.3
# So many rows of an equation give its mean slopes.
ROWS = 300


def normal_scores(ranks: Array) -> Array:
    return ndtri(np.clip(ranks, 1e-3, 1 - 1e-3))


def accelerate(model: Model, parameters: Parameters, draw: PosteriorDraw) -> Array:
    """The draw, moved."""
    productivity, n = draw.productivity, len(model.inputs)
    inputs, centered = np.array([model.data[name] for name in model.inputs]), productivity - productivity.mean()
    shock = output_shock(model, parameters, productivity)
    effects = parameters[OUTPUT].over_ranks.coefficients[: n + 1, 1, 0]

    def directions(inputs: Array, shock: Array) -> Array:
        return np.vstack([inputs, shock]) / np.maximum(effects[0] + effects[1:] @ inputs, LEAST_EFFECT)

    # Last year's variables, and then this year's in the order in which they are decided.
    order = ["capital", PRODUCTIVITY, *model.inputs[1:]]
    now = np.vstack([inputs[0], centered, inputs[1:]])
    history = np.vstack([np.ones(len(model)), model.first, np.roll(now, 1, axis=1) * ~model.first, now])
    gram, actual = history @ history.T, directions(inputs, shock)
    decided = len(history) - len(now)
    across = np.delete(gram[:, decided:], 1, axis=1)

    products = np.zeros((n + 2, n + 2))
    demands = [model.equations[name] for name in model.demands]
    for equation in (*model.laws_of_motion, *demands, *model.explaining(INVESTMENT)):
        # An input chosen after an equation's shock responds to it, so its forecast stands in as the instrument.
        rows, response = equation.rows, equation.response
        known = decided + (order.index(response) if response in order else len(order))
        forecast = np.linalg.lstsq(gram[:known, :known], across[:known])[0].T @ history[:known]
        expected = directions(forecast.take(rows, axis=1), shock[rows])
        today, yesterday = _slopes(model, equation, parameters, productivity)
        score = normal_scores(draw.ranks[response][rows])
        moments = [today * expected + yesterday * actual.take(rows - 1, axis=1), score]
        products += _residual_products(np.vstack(moments), design(model, equation, productivity).T)

    plain = MAX_GAIN * max(shock.var(), 0.1 * centered.var())
    along = actual - actual.mean(axis=1, keepdims=True)
    inverse = np.linalg.pinv(products[:-1, :-1] + along @ along.T / plain, hermitian=True)
    amounts = inverse @ products[:-1, -1]
    if model.tied:
        held = np.append(np.isin(model.inputs, model.tied), 0.0)
        amounts -= inverse @ held * (held @ amounts) / (held @ inverse @ held)
    move = DAMPING * amounts @ along
    return productivity - move * min(1.0, MAX_MOVE * centered.std() / max(move.std(), 1e-12))


def _slopes(model: Model, equation: Equation, parameters: Parameters, productivity: Array) -> tuple[float, float]:
    """How the normal score of an equation's shock moves with this year's and with last year's productivity."""
    curve, (terms, state) = parameters[equation.name], model.some_rows(equation, productivity, ROWS)
    knots, scores = curve.knots(terms, state).mean(axis=0), ndtri(knot_ranks(model.n_knots))
    spread = max(knots @ scores / (scores @ scores), 1e-6)
    slope = curve.over_ranks.knots(terms, state, slope=True).mean()
    if equation.kind == Kind.LAW:
        return 1 / spread, -slope / spread
    return -slope / spread, -curve.over_ranks.coefficients[-1, 0, 0] / spread if equation.remembers else 0.0


def _residual_products(values: Array, x: Array) -> Array:
    """The cross-products of the rows of `values`, net of the regressors in the rows of `x`."""
    gram, across = x @ x.T, x @ values.T
    return values @ values.T - across.T @ np.linalg.solve(gram + np.diag(1e-10 * np.diag(gram) + 1e-12), across)
