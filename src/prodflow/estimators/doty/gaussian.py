"""The model's Gaussian approximation: the same equations, linear in productivity and with normal shocks.

Given the data, productivity is then normal with a tridiagonal precision matrix, so the likelihood and its gradient are
exact and take no draws. That makes it cheap to search for solutions, to choose among models and to get standard errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, null_space
from scipy.optimize import OptimizeResult, minimize

from prodflow.arrays import Array, Index
from prodflow.estimators.doty.model import INVESTMENT, OUTPUT, Equation, Kind, Model
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.quantile_kernel import compiled

# What multiplies an observed term in a regressor.
ONE, NOW, LAST = range(3)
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


@dataclass(frozen=True)
class Posterior:
    log_likelihood: float
    mean: Array
    variance: Array
    covariance: Array
    """Of each row's productivity with last year's."""


@compiled
def _smooth(diagonal: Array, off: Array, linear: Array) -> tuple[float, Array, Array, Array]:
    """The log integral and moments of exp(linear'w - w'Pw / 2), where row t of P holds `off[t]` and `diagonal[t]`."""
    n = len(diagonal)
    variance, mean, ratio, covariance = np.empty(n), np.empty(n), np.zeros(n), np.zeros(n)
    total = 0.0
    for t in range(n):
        ratio[t] = off[t] * variance[t - 1] if t else 0.0
        pivot, forward = diagonal[t] - ratio[t] * off[t], linear[t] - (off[t] * mean[t - 1] if t else 0.0)
        variance[t], mean[t] = 1 / pivot, forward / pivot
        total += (forward * mean[t] - np.log(pivot)) / 2
    for t in range(n - 1, 0, -1):
        covariance[t] = -ratio[t] * variance[t]
        mean[t - 1] -= ratio[t] * mean[t]
        variance[t - 1] -= ratio[t] * covariance[t]
    return total, mean, variance, covariance


@compiled
def _accumulate(rows: Index, residual: Array, form: Array) -> None:
    """Add minus half the square of `residual[ONE] + residual[NOW] w[t] + residual[LAST] w[t - 1]` to a quadratic."""
    for i in range(len(rows)):
        t, one, now, last = rows[i], residual[ONE, i], residual[NOW, i], residual[LAST, i]
        form[0, t] += now * now
        form[0, t - 1] += last * last
        form[1, t] += now * last
        form[2, t] -= one * now
        form[2, t - 1] -= one * last


@compiled
def _expect(rows: Index, residual: Array, mean: Array, variance: Array, covariance: Array) -> Array:
    """The expected residual, its products with this and last year's productivity, and its square less one."""
    out = np.empty((4, len(rows)))
    for i in range(len(rows)):
        t, one, now, last = rows[i], residual[ONE, i], residual[NOW, i], residual[LAST, i]
        out[ONE, i] = one + now * mean[t] + last * mean[t - 1]
        out[NOW, i] = out[ONE, i] * mean[t] + now * variance[t] + last * covariance[t]
        out[LAST, i] = out[ONE, i] * mean[t - 1] + now * covariance[t] + last * variance[t - 1]
        out[3, i] = one * out[ONE, i] + now * out[NOW, i] + last * out[LAST, i] - 1
    return out


class Regression:
    """One equation. Its parameters are the coefficients and then the log of the shock's s.d."""

    def __init__(self, model: Model, equation: Equation, total_degree: int, start: int) -> None:
        term, power = equation.columns
        kept = (power <= 1) & (equation.exponents.sum(axis=1)[term] + power <= total_degree)
        self.equation, self.term, self.power = equation, term[kept], power[kept]
        law = equation.kind == Kind.LAW
        used = ~model.censored[equation.rows] if equation.response == INVESTMENT else slice(None)
        self.rows = equation.rows[used]
        response = np.ones(len(self.rows)) if law else model.data[equation.response][self.rows]
        self.x = np.vstack([model.terms[equation.name][self.term][:, used], response])
        """The regressors and then the response, by rows, each without its factor."""
        self.factors = np.append(self.power * (LAST if law else NOW), NOW if law else ONE)
        if equation.remembers:
            self.factors[-2] = LAST
        self.own = slice(start, start + len(self.x))
        self._by_factor = np.eye(3)[:, self.factors]

    def position(self, term: int, power: int) -> int:
        """Of a coefficient, among all the model's parameters."""
        return self.own.start + int(np.flatnonzero((self.term == term) & (self.power == power))[0])

    def residual(self, parameters: Array) -> Array:
        """Factors by rows: the standardised residual's coefficients."""
        own = parameters[self.own]
        return (self._by_factor * (np.append(-own[:-1], 1) * np.exp(-own[-1]))) @ self.x

    def products(self, posterior: Posterior) -> Array:
        """The expected cross-products of the regressors and the response."""
        rows, mean = self.rows, posterior.mean
        filled = self.x * np.array([np.ones(len(rows)), mean[rows], mean[rows - 1]])[self.factors]
        now, last = self.factors == NOW, self.factors == LAST
        out = filled @ filled.T
        out[np.ix_(now, now)] += self.x[now] * posterior.variance[rows] @ self.x[now].T
        out[np.ix_(last, last)] += self.x[last] * posterior.variance[rows - 1] @ self.x[last].T
        out[np.ix_(now, last)] += self.x[now] * posterior.covariance[rows] @ self.x[last].T
        out[np.ix_(last, now)] = out[np.ix_(now, last)].T
        return out


class Gaussian:
    """Regressors above `total_degree` are left out, as are the probits and censored investment."""

    def __init__(self, model: Model, total_degree: int) -> None:
        self.model, self.size = model, 0
        self.regressions: dict[str, Regression] = {}
        for name, equation in model.equations.items():
            regression = Regression(model, equation, total_degree, self.size)
            if equation.kind != Kind.PROBIT and len(regression.rows) > 2 * len(regression.x):
                self.regressions[name], self.size = regression, regression.own.stop
        self.output = self.regressions[OUTPUT]
        self.log_sds = [regression.own.stop - 1 for regression in self.regressions.values()]

    def elasticity(self, inputs: tuple[str, ...], productivity: Array) -> Array:
        """The loadings on the parameters of the sum of these inputs' mean elasticities."""
        loadings, by_term = np.zeros(self.size), self.model.elasticity_loadings(inputs, productivity)
        loadings[: len(self.output.term)] = by_term[self.output.term, self.output.power]
        return loadings

    def posterior(self, parameters: Array) -> tuple[Posterior, list[Array]]:
        """With each equation's residual."""
        form, residuals = np.zeros((3, len(self.model))), []
        total = SHOCK_PRIOR * parameters[self.log_sds].sum()
        for regression in self.regressions.values():
            residuals.append(residual := regression.residual(parameters))
            _accumulate(regression.rows, residual, form)
            total -= residual[ONE] @ residual[ONE] / 2 + len(regression.rows) * parameters[regression.own][-1]
        integral, *moments = _smooth(*form)
        return Posterior(total + integral, *moments), residuals

    def score(self, parameters: Array, by_firm: bool = False) -> tuple[float, Array]:
        """The log likelihood and its gradient, which is the posterior mean of that with productivity observed."""
        posterior, residuals = self.posterior(parameters)
        firm, parts = self.model.firm, []
        for each, residual in zip(self.regressions.values(), residuals, strict=True):
            expected = _expect(each.rows, residual, posterior.mean, posterior.variance, posterior.covariance)
            weight, factors = np.exp(-parameters[each.own][-1]), each.factors[:-1]
            if by_firm:
                rows = np.vstack([weight * each.x[:-1] * expected[factors], expected[3]])
                parts.append(cluster_sum(rows.T, firm[each.rows], firm[-1] + 1))
            else:
                slopes = (each.x[:-1] @ expected[:3].T)[np.arange(len(factors)), factors]
                parts.append(np.append(weight * slopes, expected[3].sum() + SHOCK_PRIOR))
        return posterior.log_likelihood, np.concatenate(parts, axis=-1)

    def _least_squares(self, posterior: Posterior) -> tuple[Array, Array]:
        """EM's next parameters, and their information if productivity were observed."""
        parameters, blocks = [], []
        for regression in self.regressions.values():
            products, n = regression.products(posterior), len(regression.rows)
            gram = products[:-1, :-1] + np.diag(1e-9 * np.diag(products)[:-1] + 1e-12)
            coefficients = np.linalg.solve(gram, products[:-1, -1])
            variance = max((products[-1, -1] - coefficients @ products[:-1, -1]) / n, 1e-10)
            parameters += [*coefficients, np.log(variance) / 2]
            blocks += [gram / variance, 2.0 * n]
        return np.array(parameters), block_diag(*blocks)

    def fit(self, start: Posterior) -> "GaussianFit":
        """The nearest maximum: a few steps of EM, then quasi-Newton steps in the metric that EM would use."""
        model, units = self.model, [self.output.position(0, 0), self.output.position(0, 1)]
        for _ in range(EM_STEPS):
            parameters, _ = self._least_squares(start)
            (location, scale), (found, _) = parameters[units], self.posterior(parameters)
            start = Posterior(0, location + scale * found.mean, scale**2 * found.variance, scale**2 * found.covariance)
        origin, information = self._least_squares(start)

        # Mean output at mean inputs equals productivity, and a tied elasticity its share.
        constraints, targets = list(np.eye(self.size)[units]), [0.0, 1.0]
        if model.tied:
            constraints.append(self.elasticity(model.tied, start.mean))
            targets.append(model.mean_share)
        whiten = np.linalg.inv(np.linalg.cholesky(information)).T
        bound = np.array(constraints) @ whiten
        free, forced = whiten @ null_space(bound), whiten @ np.linalg.pinv(bound)
        origin += forced @ (targets - np.array(constraints) @ origin)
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

        settings = {"maxcor": 30, "maxiter": MAX_STEPS, "gtol": 2e-3, "ftol": 0.0}
        found = minimize(
            objective, np.zeros(free.shape[1]), jac=True, method="L-BFGS-B", callback=stop_if_lost, options=settings
        )
        return GaussianFit(self, origin + free @ found.x, free, forced[:, -1])


@dataclass(frozen=True)
class GaussianFit:
    gaussian: Gaussian
    parameters: Array
    free: Array
    """Parameters by the directions in which they may move."""
    with_share: Array
    """If an elasticity is tied, a direction that raises it by one."""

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

    def draw(self, rng: np.random.Generator) -> Array:
        """Productivity from its posterior, which is a Markov chain along each spell."""
        posterior, first = self.posterior, self.gaussian.model.first
        slope = posterior.covariance / np.roll(posterior.variance, 1)
        noise = rng.normal(0, np.sqrt(np.maximum(posterior.variance - slope * posterior.covariance, 0)))
        rows = np.flatnonzero(first)
        while len(rows := rows[~np.roll(first, -1)[rows]] + 1):
            noise[rows] += slope[rows] * noise[rows - 1]
        return posterior.mean + noise

    def influence(self, share: Array | None) -> Array:
        """Firms by parameters, by the sandwich formula. `share` is the influence of a tied elasticity's share."""
        gaussian, free = self.gaussian, self.free
        gradient = gaussian.score(self.parameters)[1]

        def curvature(direction: Array) -> Array:
            return (gradient - gaussian.score(self.parameters + DIFFERENCE * direction)[1]) @ free / DIFFERENCE

        information = np.array([curvature(direction) for direction in free.T])
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        inverse = vectors / np.maximum(np.abs(values), 1e-8) @ vectors.T @ free.T
        influence = gaussian.score(self.parameters, by_firm=True)[1] @ free @ inverse
        if share is not None:
            influence += np.outer(share, self.with_share - 100 * curvature(self.with_share / 100) @ inverse)
        return influence
