"""Capital and labour when expected productivity, given them, is a cubic in their CES index."""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.inference import std_errors, wald
from prodflow.numerics.linear import independent_columns, regress
from prodflow.numerics.polynomial import Polynomial, standardize
from prodflow.numerics.ratio import hotelling_p_value
from prodflow.numerics.search import minimize

# Exponents to start from, per standard deviation of the log input ratio; at zero the index would be linear.
EXPONENTS = (-1.5, -0.4, 0.4, 1.5)
CAPITAL_LOG_ODDS = (-1.2, 0.0, 1.2)
# Shares of an index's variance that are not linear: the first draws a warning, the second leaves no estimate.
NEARLY_LINEAR, LINEAR = 0.002, 1e-5


@dataclass(frozen=True)
class Homothetic:
    elasticities: Array
    influence: Array
    """With the intermediates' coefficients taken as known."""
    exposure: Array
    """The elasticities' derivatives in those coefficients."""
    shape: Array
    """The index's exponent, then each further input's log weight relative to the first capital stock's."""
    converged: bool
    curvature_f: float
    """The squared t statistic of the exponent."""
    nonlinear_share: float
    """The share of the index's variance that is not linear in log capital and labour."""


def ces_index(inputs: Array, shape: Array) -> tuple[Array, Array]:
    """The log index of log `inputs`, and its derivatives in `shape`, each up to a constant."""
    exponent, log_weights = shape[0], np.append(0.0, shape[1:])
    log_weights -= np.logaddexp.reduce(log_weights)
    powers = exponent * inputs.T + log_weights[:, None]
    largest = powers.max(axis=0)
    parts = np.exp(powers - largest)
    total = parts.sum(axis=0)
    index, shares = (largest + np.log(total)) / exponent, parts / total
    derivatives = shares - np.exp(log_weights[:, None])
    derivatives[0] = np.einsum("ij,ij->j", shares, inputs.T) - index
    return index, derivatives.T / exponent


class IndexRegression:
    """Output net of intermediates, on capital, labour and the cubic; all but the index's shape is concentrated out."""

    def __init__(self, variables: Variables, coefficients: Array) -> None:
        self.variables = variables
        self.inputs = np.asfortranarray(variables.raw_primary - variables.raw_primary.mean(axis=0))
        target = variables.raw_output - variables.raw_terms @ coefficients
        self.known = variables.net_of_controls(target, self.inputs)
        self._regressors = np.empty((variables.n, self.inputs.shape[1] + 3), order="F")
        self._regressors[:, :-3] = self.known[:, 1:]

    def _regress(self, index: Array) -> tuple[Array, Array, Array]:
        """The linear regressors, which the next call overwrites, their cross products and their coefficients."""
        regressors, square = self._regressors, index * index
        regressors[:, -3:] = self.variables.net_of_controls(index, square, square * index)
        gram = regressors.T @ regressors
        return regressors, gram, np.linalg.solve(gram, self.known[:, 0] @ regressors).astype(np.float64)

    def linearize(self, shape: Array) -> tuple[Array, Array, Array, Array]:
        """What `_regress` gives at this shape, and the fit's derivatives in the shape."""
        index, derivatives = ces_index(self.inputs, shape)
        regressors, gram, coefficients = self._regress(index)
        slope = coefficients[-3] + index * (2 * coefficients[-2] + 3 * coefficients[-1] * index)
        return regressors, gram, coefficients, self.variables.net_of_controls(derivatives * slope[:, None])

    def residuals(self, shape: Array) -> tuple[Array, Array]:
        regressors, gram, coefficients, derivatives = self.linearize(shape)
        explained = np.linalg.solve(gram, regressors.T @ derivatives).T @ regressors.T
        root = np.sqrt(len(regressors))
        return (self.known[:, 0] - regressors @ coefficients) / root, (explained - derivatives.T).T / root

    def _misfit(self, shape: Array) -> float:
        regressors, _, coefficients = self._regress(ces_index(self.inputs, shape)[0])
        residuals = self.known[:, 0] - regressors @ coefficients
        return float(residuals @ residuals)

    def best_start(self) -> Array:
        labor = self.inputs.shape[1] - 1
        spread = np.std(self.inputs[:, 0] - self.inputs[:, 1:].mean(axis=1))
        starts = [
            np.array([e / spread, *[-odds - np.log(labor)] * labor]) for e in EXPONENTS for odds in CAPITAL_LOG_ODDS
        ]
        return min(starts, key=self._misfit)


def fit_homothetic(
    variables: Variables, coefficients: Array, influence: Array, start: Array | None = None, max_steps: int = 40
) -> Homothetic | None:
    """Nonlinear least squares, given the intermediates' coefficients b and their influence. None for a linear index.

    y - b'terms = bk k + bl l + a cubic in a CES index of k and l + error
    """
    problem, count = IndexRegression(variables, coefficients), len(variables.primary_names)
    if count == 1:  # the index of capital alone is capital
        return None
    try:
        minimum = minimize(problem.residuals, problem.best_start() if start is None else start, max_steps)
        regressors, _, slopes, derivatives = problem.linearize(minimum.parameters)
    except np.linalg.LinAlgError:
        return None
    gradient = np.hstack([regressors, derivatives])
    if not independent_columns(gradient).all():
        return None
    step = regress(problem.known[:, 0] - regressors @ slopes, gradient, [""] * gradient.shape[1])
    own, exposure = step.influence(variables.firm, variables.panel.n_firms), -step.loadings.T @ variables.raw_terms
    index = regressors[:, count]
    share = float(regress(index, regressors[:, :count], variables.primary_names).residuals.var() / index.var())
    if share < LINEAR:
        return None
    curvature_f = float(minimum.parameters[0] / std_errors(own + influence @ exposure.T)[regressors.shape[1]]) ** 2
    return Homothetic(
        slopes[:count], own[:, :count], exposure[:count], minimum.parameters, minimum.converged, curvature_f, share
    )


def nonlinearity_test(variables: Variables, coefficients: Array) -> tuple[float, float]:
    """Wald statistic and p-value for second and third powers of capital and labour in expected productivity.

    Where there are none the index has no meaning, and neither has the t statistic of its exponent.
    """
    count = len(variables.primary_names)
    # Uncorrelated combinations give the same cubic, and keep its terms apart where capital and labour move together.
    inputs = standardize(variables.raw_primary).T
    inputs = np.linalg.inv(np.linalg.cholesky(inputs @ inputs.T / variables.n)) @ inputs
    cubic = Polynomial(count, 3, constant=False).terms(inputs.T)
    columns = variables.net_of_controls(cubic, variables.raw_output - variables.raw_terms @ coefficients)
    terms, target = columns[:, :-1][:, independent_columns(columns[:, :-1])], columns[:, -1]
    if terms.shape[1] == count:
        return np.nan, np.nan
    inverse = np.linalg.inv(terms.T @ terms)
    slopes = inverse @ (target @ terms)
    influence = variables.total(terms * (target - terms @ slopes)[:, None]) @ inverse[:, count:]
    statistic, _ = wald(slopes[count:], influence.T @ influence)
    return statistic, hotelling_p_value(statistic, influence.shape[1], variables.n_firms)
