"""The model's Gaussian approximation: the same equations, linear in productivity and with normal shocks.

Given the data, productivity and any measurement errors are then normal, so the likelihood and its gradient are exact
and take no draws. That makes it cheap to search for solutions, to choose among models and to get standard errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.optimize import Bounds, OptimizeResult, minimize

from prodflow.arrays import Array
from prodflow.estimators.doty.approximation.posterior import Posterior, accumulate, solve
from prodflow.estimators.doty.approximation.regressions import LatentRegression, MeasurementError, NormalEquation
from prodflow.estimators.doty.equations.model import LEAST_RESPONSE, OUTPUT, Kind, Model
from prodflow.numerics.inference import cluster_sum

EM_STEPS, MAX_STEPS = 5, 300
# The likelihood gains this times the log of each shock's s.d. That keeps it off zero, which a chain begun there could
# never leave, and matters only where the data can hardly tell it from zero.
SHOCK_PRIOR = 2.0
# Rounding swamps the likelihood at shocks this many logs smaller than at the start.
LEAST_LOG_SD = -6.0
# A search ends once an elasticity is this far outside [0, 1].
LOST = 0.5
# The step of the numerical second derivatives, in standard errors of a fit to observed productivity.
DIFFERENCE = 1e-4
# A precision at which a latent variable is as good as known.
KNOWN = 1e12


class Gaussian:
    """Regressors above `total_degree` are left out, as are the probits and censored investment."""

    def __init__(self, model: Model, total_degree: int) -> None:
        self.model, self.size = model, 0
        self.regressions: dict[str, LatentRegression] = {}
        for name, equation in model.equations.items():
            if equation.kind == Kind.PROBIT:
                continue
            regression = LatentRegression(model, equation, total_degree, self.size)
            if len(regression.rows) > 2 * (len(regression.term) + 1):
                self.regressions[name], self.size = regression, regression.own.stop
        self.errors = {name: MeasurementError(model, name, self.size + j) for j, name in enumerate(model.mismeasured)}
        self.size += len(self.errors)
        self.equations: list[NormalEquation] = [*self.regressions.values(), *self.errors.values()]
        self.output = self.regressions[OUTPUT]
        self.log_sds = [equation.own.stop - 1 for equation in self.equations]

    def elasticity(self, inputs: tuple[str, ...], productivity: Array) -> Array:
        """The loadings on the parameters of the sum of these inputs' mean elasticities."""
        loadings, by_term = np.zeros(self.size), self.model.elasticity_loadings(inputs, productivity)
        loadings[: len(self.output.term)] = by_term[self.output.term, self.output.power]
        return loadings

    def response(self, name: str) -> Array:
        """The loadings on the parameters of a demand equation's mean slope in this year's productivity."""
        loadings, regression = np.zeros(self.size), self.regressions[name]
        loadings[regression.own][:-1] = regression.power * regression.terms.mean(axis=1)
        return loadings

    def quadratic(self, parameters: Array) -> tuple[Array, Array, list[Array]]:
        """The precision and the linear part of the latent variables' log density, and each equation's residual."""
        width = 1 + len(self.errors)
        precision, linear = np.zeros((len(self.model) * width, 2 * width)), np.zeros(len(self.model) * width)
        residuals = [equation.residual(parameters) for equation in self.equations]
        for equation, residual in zip(self.equations, residuals, strict=True):
            accumulate(equation.rows, equation.places, residual, precision, linear)
        return precision, linear, residuals

    def posterior(self, parameters: Array) -> tuple[Posterior, list[Array]]:
        """Productivity's normal posterior and the exact likelihood, with each equation's residual.

        Let z hold every row's productivity and measurement errors. The equations' shocks, each over its standard
        deviation sd, are then r + A z. With P = A'A and c = -A'r,

            z is normal, with mean inv(P) c and covariance inv(P)
            log likelihood = (c' inv(P) c - r'r - log det P) / 2 - sum of log sd + a constant
        """
        precision, linear, residuals = self.quadratic(parameters)
        total, mean, band = solve(precision, linear, np.zeros(len(linear)))
        for equation, residual in zip(self.equations, residuals, strict=True):
            total -= residual[0] @ residual[0] / 2 + len(equation.rows) * parameters[equation.own][-1]
        rows = len(self.model)
        return Posterior(total, mean.reshape(rows, -1), band.reshape(rows, -1, band.shape[1])), residuals

    def score(self, parameters: Array) -> tuple[float, Array]:
        """The log likelihood and its gradient, both with the prior on the shocks."""
        posterior, residuals = self.posterior(parameters)
        pairs = zip(self.equations, residuals, strict=True)
        gradient = np.concatenate([each.score(parameters, own, posterior, by_row=False) for each, own in pairs])
        gradient[self.log_sds] += SHOCK_PRIOR
        return posterior.log_likelihood + SHOCK_PRIOR * parameters[self.log_sds].sum(), gradient

    def score_by_firm(self, parameters: Array) -> Array:
        (posterior, residuals), firm = self.posterior(parameters), self.model.firm
        return np.hstack(
            [
                cluster_sum(each.score(parameters, own, posterior, by_row=True), firm[each.rows], firm[-1] + 1)
                for each, own in zip(self.equations, residuals, strict=True)
            ]
        )

    def _least_squares(self, posterior: Posterior) -> tuple[Array, Array]:
        """EM's next parameters, and their information if the latent variables were observed."""
        parameters, blocks = [], []
        for equation in self.equations:
            products, n = equation.products(posterior), len(equation.rows)
            gram = products[:-1, :-1] + np.diag(1e-9 * np.diag(products)[:-1] + 1e-12)
            coefficients = np.linalg.solve(gram, products[:-1, -1])
            variance = max((products[-1, -1] - coefficients @ products[:-1, -1]) / n, 1e-10)
            parameters += [*coefficients, np.log(variance) / 2]
            blocks += [gram / variance, 2.0 * n]
        return np.array(parameters), block_diag(*blocks)

    def fit(self, start: Posterior) -> "GaussianFit":
        """The maximum nearest to `start`: a few steps of EM, then quasi-Newton steps in the metric that EM would use.

            maximise    log likelihood + SHOCK_PRIOR * sum over equations of log sd
            such that   E[output | productivity] = productivity at mean inputs
                        mean slope of each rising demand in productivity >= LEAST_RESPONSE

        With `tie_to_share`, the mean materials elasticity must also equal the mean share.
        """
        model, units = self.model, [self.output.position(0, 0), self.output.position(0, 1)]
        if len(start.errors) != len(self.errors):
            start = Posterior.guess(start.mean, start.variance, len(self.errors))
        for _ in range(EM_STEPS):
            parameters, _ = self._least_squares(start)
            start = self.posterior(parameters)[0].rescaled(*parameters[units])
        origin, information = self._least_squares(start)

        # Mean output at mean inputs equals productivity, and a tied elasticity its share.
        constraints, targets = list(np.eye(self.size)[units]), [0.0, 1.0]
        if model.tied:
            constraints.append(self.elasticity(model.tied, start.mean))
            targets.append(model.mean_share)
        whiten = np.linalg.inv(np.linalg.cholesky(information)).T
        bound = np.array(constraints) @ whiten
        forced = whiten @ np.linalg.pinv(bound)
        origin += forced @ (targets - np.array(constraints) @ origin)
        # Each response that must be positive has an equation to itself, so it can be one of the search's coordinates.
        rising = [name for name in model.rising if name in self.regressions]
        responses = np.reshape([self.response(name) for name in rising], (-1, self.size))
        axes = responses @ whiten
        lengths = np.linalg.norm(axes, axis=1)
        free = whiten @ np.hstack([axes.T / lengths, null_space(np.vstack([bound, axes]))])
        lowest = np.full(free.shape[1], -np.inf)
        lowest[: len(rising)] = (LEAST_RESPONSE - responses @ origin) / lengths
        elasticities = np.array([self.elasticity((name,), start.mean) for name in model.inputs])

        def objective(position: Array) -> tuple[float, Array]:
            with np.errstate(all="ignore"):  # a trial step may go far
                value, gradient = self.score(origin + free @ position)
            if np.isfinite(value) and (free[self.log_sds] @ position).min() > LEAST_LOG_SD:
                return -value, -gradient @ free
            return 100.0 * len(model), np.zeros(len(position))

        def stop_if_lost(intermediate_result: OptimizeResult) -> None:
            if np.abs(elasticities @ (origin + free @ intermediate_result.x) - 0.5).max() > 0.5 + LOST:
                raise StopIteration

        found = minimize(
            objective,
            np.maximum(lowest, 0),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(lowest),
            callback=stop_if_lost,
            options={"maxcor": 30, "maxiter": MAX_STEPS, "gtol": 2e-3, "ftol": 0.0},
        )
        held = {name: j for j, name in enumerate(rising) if found.x[j] <= lowest[j] + 1e-9}
        return GaussianFit(self, origin + free @ found.x, free, forced[:, -1], held)


@dataclass(frozen=True)
class GaussianFit:
    gaussian: Gaussian
    parameters: Array
    free: Array
    """Parameters by the directions in which they may move."""
    with_share: Array
    """If an elasticity is tied, a direction that raises it by one."""
    held: dict[str, int]
    """The equations whose response to productivity stands at its least value, and the direction that raises each."""

    @cached_property
    def posterior(self) -> Posterior:
        return self.gaussian.posterior(self.parameters)[0]

    @cached_property
    def elasticities(self) -> Array:
        gaussian, mean = self.gaussian, self.posterior.mean
        return np.array([gaussian.elasticity((name,), mean) @ self.parameters for name in gaussian.model.inputs])

    @cached_property
    def persistence(self) -> float:
        """The slope of productivity on last year's."""
        posterior, rows = self.posterior, np.flatnonzero(~self.gaussian.model.first)
        moments = np.cov(posterior.mean[rows - 1], posterior.mean[rows])[0]
        return (moments[1] + posterior.covariance[rows].mean()) / (moments[0] + posterior.variance[rows - 1].mean())

    @property
    def error_sds(self) -> dict[str, float]:
        """The standard deviation of each mismeasured input's error."""
        return {name: float(np.exp(self.parameters[error.own][0])) for name, error in self.gaussian.errors.items()}

    @cached_property
    def _quadratic(self) -> tuple[Array, Array]:
        return self.gaussian.quadratic(self.parameters)[:2]

    def draw(self, rng: np.random.Generator, copies: int = 1) -> Array:
        """From the posterior: productivity and then each error, by the rows of so many copies of the panel."""
        precision, linear = self._quadratic
        draws = [solve(precision, linear, rng.standard_normal(len(linear)))[1] for _ in range(copies)]
        return np.reshape(draws, (-1, 1 + len(self.gaussian.errors))).T.copy()

    def productivity_shift(self, change: Array) -> Array:
        """How expected productivity, given the errors, moves when they `change`. Both are laid out as in `draw`."""
        width, shifts = 1 + len(change), []
        precision = self._quadratic[0].copy()
        precision[np.arange(len(precision)) % width > 0, 0] = KNOWN
        for own in np.split(change, change.shape[1] // len(self.gaussian.model), axis=1):
            linear = np.column_stack([np.zeros(own.shape[1]), KNOWN * own.T]).ravel()
            shifts.append(solve(precision, linear, np.zeros(len(linear)))[1][::width])
        return np.concatenate(shifts)

    @cached_property
    def _gradient(self) -> Array:
        return self.gaussian.score(self.parameters)[1]

    def _curvature(self, direction: Array) -> Array:
        ahead = self.gaussian.score(self.parameters + DIFFERENCE * direction)[1]
        return (self._gradient - ahead) @ self.free / DIFFERENCE

    @cached_property
    def _sandwich(self) -> tuple[Array, Array]:
        """In the free directions: the information, and the score by firm."""
        information = np.array([self._curvature(direction) for direction in self.free.T])
        return (information + information.T) / 2, self.gaussian.score_by_firm(self.parameters) @ self.free

    def influence(self, share: Array | None) -> Array:
        """Firms by parameters, by the sandwich formula. `share` is the influence of a tied elasticity's share.

        A response that is held counts as unknown, since the restriction says only that it is positive.
        """
        information, scores = self._sandwich
        inverse = _inverse(information) @ self.free.T
        influence = (scores - scores.mean(axis=0)) @ inverse
        if share is not None:
            influence += np.outer(share, self.with_share - 100 * self._curvature(self.with_share / 100) @ inverse)
        return influence

    def held_scores(self) -> Array:
        """Firms by held responses: their scores, net of what the other parameters can take up."""
        information, scores = self._sandwich
        held = np.isin(np.arange(len(information)), list(self.held.values()))
        others = _inverse(information[np.ix_(~held, ~held)]) @ information[np.ix_(~held, held)]
        return scores[:, held] - (scores - scores.mean(axis=0))[:, ~held] @ others


def _inverse(information: Array) -> Array:
    """Where a search ended short of a free maximum, a curvature can have the wrong sign. Its size is then used."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(np.abs(values), 1e-8) @ vectors.T
