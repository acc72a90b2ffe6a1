"""The M-step: fit every equation as if the drawn productivity were observed."""

from concurrent.futures import Executor

import numpy as np
from scipy.special import ndtr

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimators.doty.equations.model import (
    EXIT,
    INITIAL,
    INVESTMENT,
    LEAST_RESPONSE,
    OUTPUT,
    PRODUCTIVITY,
    Equation,
    Kind,
    Model,
    power_slopes,
    rising_powers,
)
from prodflow.estimators.doty.equations.parameters import Curve, Parameters, shape
from prodflow.numerics.probit import probit
from prodflow.numerics.quantile import quantile_regression
from prodflow.numerics.quantile_spline import knot_ranks, mean_weights

# A normal prior with s.d. 10 on each standardised probit coefficient keeps it finite when the outcomes are separable.
PROBIT_PENALTY = 0.01
# Far below the change from one draw of productivity to the next.
PROBIT_TOLERANCE = 1e-2
# With fewer survivors than this expected below a knot, exit hides that knot in every row.
MIN_ROWS_BELOW = 10


def maximize(
    model: Model, productivity: Array, investment: Array, previous: Parameters | None, pool: Executor
) -> Parameters:
    """The quantile regressions of each equation, given a draw of productivity: eqs. 26 to 31 of Doty (2022).

        at each rank tau, minimise the sum of u * (tau - 1{u < 0}) over the residuals u

    With p for the probability of exit, the law of motion has (tau - p) / (1 - p) in place of tau (eqs. 45 and 46).
    Unlike the paper, we move each rank away from one half by the share coefficients / rows, to offset overfitting.
    `investment` has its censored values filled in. `previous` is only the solvers' start.
    """
    fitted = {
        name: _probit(model, equation, productivity, previous[name] if previous else None)
        for name, equation in model.equations.items()
        if equation.kind == Kind.PROBIT
    }
    risk = exit_probability(model, fitted[EXIT], productivity) if EXIT in fitted else None
    data = model.data | {INVESTMENT: investment, PRODUCTIVITY: productivity}

    def fit(equation: Equation) -> Curve:
        law = equation.kind == Kind.LAW
        response = data[equation.response][equation.rows]
        cutoff = risk[equation.rows - 1] if risk is not None and law and equation.name != INITIAL else None
        return _quantiles(
            model, equation, productivity, response, cutoff, previous[equation.name] if previous else None
        )

    # The largest go first, so that the threads finish together.
    rest = [equation for name, equation in model.equations.items() if name not in fitted]
    rest.sort(key=lambda equation: -len(equation.rows) * len(equation.columns[0]))
    fitted |= zip((equation.name for equation in rest), pool.map(fit, rest), strict=True)
    return {name: fitted[name] for name in model.equations}


def design(model: Model, equation: Equation, productivity: Array) -> Array:
    """An equation's rows by its regressors."""
    terms = model.terms_at(equation, productivity)
    powers = rising_powers(model.state(equation, productivity), equation.degree)
    out = np.empty((len(equation.columns[0]), len(equation.rows)))
    for column, term, power in zip(out, *equation.columns, strict=True):
        np.multiply(terms[term], powers[power], out=column)
    return out.T


def exit_probability(model: Model, curve: Curve, productivity: Array) -> Array:
    """For each row, the probability that the firm is gone next year.

    This is the cutoff of eq. 43, which prints the probability of staying. It depends on the capital of the firm's last
    year, since the next is not seen.
    """
    return ndtr(curve.knots_at(model.equations[EXIT], model.data, productivity)[:, 0])


def _quantiles(
    model: Model, equation: Equation, productivity: Array, response: Array, cutoff: Array | None, previous: Curve | None
) -> Curve:
    """The knots and tails of one equation. Rows are seen only if their rank exceeds `cutoff` (eqs. 44 to 46).

    The tails' rates then follow from the truncated exponential, in place of the control function of eqs. 47 to 50.
    """
    x, ranks = design(model, equation, productivity), knot_ranks(model.n_knots)
    if cutoff is not None:
        cutoff = np.clip(cutoff, 1e-12, 1 - 1e-6)
    quantiles = ranks if cutoff is None else np.maximum((ranks[:, None] - cutoff) / (1 - cutoff), 0)
    # A fitted quantile lies nearer the median than the true one, by about this share of the way in rank. Every step
    # would shrink the shock by that much, and a chain would add it up and hand the difference to productivity.
    overfit = min(x.shape[1] / len(x), ranks[0] / 2)
    quantiles = np.clip(quantiles + overfit * (quantiles - 0.5), 0, 1)
    start = previous.coefficients[equation.columns].T if previous else None
    solution = quantile_regression(x, response, quantiles, start)
    if cutoff is not None:
        solution = _continue_hidden_knots(x, solution, quantiles)
    if equation.name == OUTPUT and model.tied:
        loadings = model.elasticity_loadings(model.tied, productivity)[equation.columns]
        solution = _hold_mean(x, solution, loadings, model.mean_share)
    if equation.name in model.rising:
        slopes = power_slopes(productivity[equation.rows], equation.degree)
        # No power of productivity multiplies last year's, so that term need not be filled in.
        loadings = (model.terms[equation.name] @ slopes.T)[equation.columns] / len(x)
        if mean_weights(model.n_knots) @ solution @ loadings < LEAST_RESPONSE:
            solution = _hold_mean(x, solution, loadings, LEAST_RESPONSE)
    coefficients = np.zeros(shape(model, equation))
    coefficients[equation.columns] = solution.T

    # A tail's rate is the depth that it would have at rate one, over the depth that it has.
    tail = ranks[0]
    below, above = np.maximum(x @ solution[0] - response, 0), np.maximum(response - x @ solution[-1], 0)
    depths, expected = np.array([below.sum(), above.sum()]), np.full(2, tail * len(response))
    if cutoff is not None:
        seen = cutoff < tail
        lost = cutoff[seen]
        depths[0] = below[seen].sum()
        expected[0] = np.sum((tail - lost - lost * np.log(tail / lost)) / (1 - lost))
        expected[1] = np.sum(np.minimum(tail / (1 - cutoff), 1))
        if expected[0] < 1 or depths[0] == 0:  # Exit hides the whole lower tail: mirror the upper one.
            depths[0], expected[0] = depths[1], expected[1]
    # The outer knots were moved out, and pass through some rows.
    expected *= 1 - overfit * (1 - tail) / tail
    spread = response.std()
    if not spread > 0:
        raise Failed(f"{equation.name} does not vary")
    return Curve(coefficients, expected / np.maximum(depths, 1e-4 * spread * expected))


def _hold_mean(x: Array, solution: Array, loadings: Array, target: float) -> Array:
    """The knots, moved together by the least that brings a mean slope, which has these loadings, to its target."""
    direction = np.linalg.lstsq(x.T @ x, loadings)[0]
    gap = target - mean_weights(len(solution)) @ solution @ loadings
    return solution + direction * gap / (loadings @ direction)


def _continue_hidden_knots(x: Array, solution: Array, quantiles: Array) -> Array:
    """The knots, refitted to keep their usual distance from the next one up in the rows where exit hides them.

    There the rotated quantile is zero, so the check loss objects to a knot that is too high but never to one that is
    too low. Yet the knot sets how far down productivity is drawn: left alone, it would keep the noise of the chain's
    start for good, and stretch the low end of productivity.
    """
    solution, gram = solution.copy(), x.T @ x
    for knot in reversed(range(len(solution) - 1)):
        below = quantiles[knot]
        if below.all():
            continue
        gap = x @ (solution[knot + 1] - solution[knot])
        if below.sum() >= MIN_ROWS_BELOW:
            gap = np.where(below > 0, gap, np.average(gap, weights=below))
        else:  # Mirror the upper half.
            gap = np.full(len(x), np.mean(x @ (solution[-1 - knot] - solution[-2 - knot])))
        solution[knot] = solution[knot + 1] - np.linalg.lstsq(gram, gap @ x)[0]
    return solution


def _probit(model: Model, equation: Equation, productivity: Array, previous: Curve | None) -> Curve:
    x = design(model, equation, productivity)
    penalty = PROBIT_PENALTY * np.square(x).mean(axis=0) + 1e-12
    start = previous.coefficients[equation.columns][:, 0] if previous else None
    fitted = probit(model.data[equation.response][equation.rows], x, penalty, start, PROBIT_TOLERANCE)
    coefficients = np.zeros(shape(model, equation))
    coefficients[equation.columns] = fitted.coefficients[:, None]
    return Curve(coefficients, np.ones(2))
