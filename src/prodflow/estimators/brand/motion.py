"""The law of motion of productivity and the variance of the shock, given the technology (appendix C).

With u = productivity + shock, instrumenting gives a polynomial h for which E[h(u) | productivity] = g(productivity).
Up to a quadratic, h and g differ only in their constant. A cubic's linear terms differ by 3 rho_3 times the shock's
variance, and since that term is linear in u, no instrument can tell it from rho_1. The variance comes instead from
the residual's covariance with lagged u, which is minus the variance times the mean slope of h. That is exact for a
linear law or a normal shock, and otherwise leaves out the shock's skewness and kurtosis times the curvature of g.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from prodflow.arrays import Array, Index
from prodflow.estimation.moments.markov import Markov
from prodflow.numerics.inference import cluster_sum, mean_influence
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.newton import derivatives


class Motion:
    """The law of motion g and the shock's variance, from the polynomial h that the moments give
    (docs/methods/brand.md):

        variance = -cov(u - h(lag(u)), lag(u)) / mean(h'(lag(u)))
        g(w) = E[h(w + shock)], for a normal shock of that variance

    Here u is output less the technology. `current`, `lagged` and `earlier` hold it in three consecutive years.
    """

    def __init__(self, markov: Markov, controls: Array, theta: Array) -> None:
        assert markov.earlier is not None
        self.current, self.lagged, self.earlier = (p.at(theta) for p in (markov.current, markov.lagged, markov.earlier))
        self.center, self._size = float(self.lagged.mean()), markov.degree + 1
        controls = controls - controls.mean(axis=0)
        self.controls = controls[:, independent_columns(controls)]
        self._regressors, self._instruments = (
            np.hstack([np.vander(u - self.center, self._size, increasing=True), self.controls])
            for u in (self.lagged, self.earlier)
        )
        coefficients = np.linalg.solve(self._instruments.T @ self._regressors, self._instruments.T @ self.current)
        self._h = coefficients[: self._size]
        self.shift = self.controls @ coefficients[self._size :]
        """What year effects and other controls add to the law of motion."""
        self.residual = self.current - self._regressors @ coefficients
        self._steepness = self._regressors[:, : self._size - 1] * np.arange(1.0, self._size)
        self._slope = self._steepness @ self._h[1:]
        self.shock_variance = float(-self.residual @ (self.lagged - self.center) / self._slope.sum())

    @property
    def law(self) -> Polynomial:
        """g, in productivity less `center`."""
        return _deconvolved(self._h, self.shock_variance)

    @property
    def names(self) -> list[str]:
        powers = [f"productivity_lag^{power}" for power in range(2, self._size)]
        return ["productivity_constant", "productivity_lag", *powers, "persistence", "shock_variance"]

    @property
    def estimates(self) -> Array:
        return self._reported(np.append(self._h, self.shock_variance))

    def _reported(self, parameters: Array) -> Array:
        h, variance = parameters[:-1], parameters[-1]
        uncentered = _deconvolved(h, variance)(Polynomial([-self.center, 1.0])).coef
        persistence = self._steepness.mean(axis=0) @ h[1:]
        return np.concatenate([np.pad(uncentered, (0, self._size - len(uncentered))), [persistence, variance]])

    def influence(self, firm: Index, n_firms: int) -> Array:
        """Of `estimates`, as if the technology were known."""
        scores = cluster_sum(self._instruments * self.residual[:, None], firm, n_firms)
        coefficients = np.linalg.solve(self._instruments.T @ self._regressors, scores.T).T
        deviation = self.lagged - self.center
        derivative = -deviation @ self._regressors
        derivative[1 : self._size] += self.shock_variance * self._steepness.sum(axis=0)
        own = cluster_sum(self.residual * deviation + self.shock_variance * self._slope, firm, n_firms)
        variance = -(own + coefficients @ derivative) / self._slope.sum()

        parameters = np.append(self._h, self.shock_variance)
        jacobian = derivatives(self._reported, parameters, self.estimates)
        influence = np.column_stack([coefficients[:, : self._size], variance]) @ jacobian
        influence[:, -2] += mean_influence(self._slope, firm, n_firms)
        return influence


def _deconvolved(h: Array, variance: float) -> Polynomial:
    """The mean of h(x + shock) for a normal shock."""
    polynomial, half = Polynomial(h), max(variance, 0.0) / 2
    corrections = (polynomial.deriv(2 * k) * half**k / math.factorial(k) for k in range(1, (len(h) + 1) // 2))
    return sum(corrections, start=polynomial)
