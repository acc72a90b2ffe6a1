"""Every technology that fits the same-year moments: a line indexed by t, the standard deviation of productivity.

Each instrument z has a proxy p for the factor, made of the intermediates whose shocks z is unrelated to. Then
y - b'terms - t p holds no productivity, and is uncorrelated with z. The technology's own instruments give b as a line
in t, which for Cobb-Douglas is b_OLS - t inv(S) a. A signal's instruments leave moments in t alone.
"""

from statistics import NormalDist

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.conditional_independence.factor import Factor
from prodflow.estimators.conditional_independence.signals import Instruments
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.inference import mean_influence, std_errors
from prodflow.numerics.ratio import Line

CRITICAL = NormalDist().inv_cdf(0.975)


class Segment:
    """The intermediates' elasticities b as a line in t, the standard deviation of productivity. They solve

        E[z (y - b'terms - t p)] = 0

    for each of the technology's `own` instruments z and its proxy p (docs/methods/conditional_independence.md).
    """

    def __init__(self, variables: Variables, factor: Factor, own: Instruments) -> None:
        self.variables, self.factor = variables, factor
        inverse = np.linalg.inv(own.values.T @ variables.terms / variables.n).astype(np.float64)
        level = inverse @ (own.values.T @ variables.output) / variables.n
        slope = inverse @ self._with_proxy(own)[1] / variables.n
        moments = self._moments_given(own, level, slope).combine(inverse)
        self.coefficients = Line(level, slope, moments.level_influence, moments.slope_influence)

    def mean_elasticities(self, t: float = 0.0) -> Line:
        """Those of the intermediates. For a translog, the error from sampling the rows is taken at `t`."""
        technology, panel = self.variables.technology, self.variables.panel
        if technology.degree == 1:
            return self.coefficients
        line = self.coefficients.combine(technology.mean_slopes)
        by_row = np.column_stack(list(technology.elasticities(self.coefficients.at(t)).values()))
        return line.shifted(0.0, mean_influence(by_row, panel.firm, panel.n_firms))

    def moments(self, instruments: Instruments) -> Line:
        """A signal's moments, with the sampling error of every earlier step."""
        moments = self._moments_given(instruments, self.coefficients.level, self.coefficients.slope)
        error = self.coefficients.combine(instruments.values.T @ self.variables.terms / -self.variables.n)
        return moments + Line(0 * error.level, 0 * error.slope, error.level_influence, error.slope_influence)

    def _with_proxy(self, instruments: Instruments) -> tuple[Array, Array]:
        """The weights on the intermediates that give each instrument's proxy p, and the sums of z p."""
        weights = self.factor.proxy_weights(instruments.unrelated)
        return weights, np.vecdot(instruments.values.T @ self.variables.intermediates, weights.T)

    def _moments_given(self, instruments: Instruments, level: Array, slope: Array) -> Line:
        variables, z, (weights, sums) = self.variables, instruments.values.T, self._with_proxy(instruments)
        levels = z * (variables.output - variables.terms @ level)
        slopes = z * (weights.T @ variables.intermediates.T - variables.terms @ slope)
        means, influence = variables.mean(np.concatenate([levels, slopes]).T)
        # Any weights give a valid proxy, so the loadings matter only through its scale.
        rescaling, count = self.factor.influence @ (weights * sums / variables.n), len(z)
        return Line(means[:count], means[count:], influence[:, :count], influence[:, count:] - rescaling)

    def residual(self, t: float) -> Array:
        """Productivity plus the output shock, net of capital, labour, controls and years."""
        return self.variables.output - self.variables.terms @ self.coefficients.at(t)

    def shock_variance(self, t: float, t_influence: Array | None = None) -> tuple[float, Array]:
        """What t leaves for the variance of the output shock, and its influence."""
        variables, residual = self.variables, self.residual(t)
        variance, influence = variables.mean(residual**2)
        influence -= 2 * self.coefficients.influence(t, t_influence) @ (residual @ variables.terms) / variables.n
        if t_influence is not None:
            influence -= 2 * t * t_influence
        return float(variance - t**2), influence

    def shock(self, t: float) -> Array:
        """The best linear prediction of the output shock from contrasts that hold no productivity.

        What it leaves is productivity plus noise, not shrunk toward the mean, so that effects on it keep their size.
        """
        factor, residual = self.factor, self.residual(t)
        variance = max(float(residual @ residual) / len(residual) - t**2, 0.0)
        weights = factor.proxy_weights(np.ones((len(factor.loadings), 1), dtype=bool))[:, 0]
        spread = t * weights * np.sqrt(factor.noise)
        proxy_noise = float(spread @ factor.shock_correlations @ spread)
        return variance / (variance + proxy_noise) * (residual - self.variables.intermediates @ (t * weights))

    def end(self) -> tuple[float, Array | None]:
        """The t at which the output shock has no variance left, and its influence; infinite if there is none."""
        start, direction = self.residual(0), self.variables.terms @ self.coefficients.slope
        n = len(start)
        constant, linear, square = start @ start / n, start @ direction / n, direction @ direction / n - 1
        if square >= 0:
            return np.inf, None
        root = np.sqrt(linear**2 - constant * square)
        t = float((linear + root) / -square)
        return t, self.shock_variance(t)[1] / (2 * root)

    def bounds(self, line: Line) -> tuple[Array, Array]:
        """Each entry's lowest and highest value on the segment; and the same, widened to a 95% confidence interval."""
        t, t_influence = self.end()
        if t_influence is None:
            far, far_error = -np.copysign(np.inf, line.slope), np.zeros(len(line))
        else:
            far, far_error = line.at(t), std_errors(line.influence(t, t_influence))
        ends, margins = np.array([line.level, far]), CRITICAL * np.array([std_errors(line.level_influence), far_error])
        return np.sort(ends.T), np.array([(ends - margins).min(axis=0), (ends + margins).max(axis=0)]).T
