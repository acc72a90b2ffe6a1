"""One-step and two-step GMM on the stacked equations, and the tests of its instruments."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimation.base import StatisticalTest
from prodflow.estimation.moments.assessment import overidentification
from prodflow.estimators.blundell_bond.options import BlundellBondOptions
from prodflow.numerics import gmm
from prodflow.numerics.inference import chi2_p_value, cluster_sum, normal_p_value, std_errors

if TYPE_CHECKING:
    from prodflow.estimators.blundell_bond.equations import Equations


class Unrestricted:
    """The coefficients, free of the common-factor restriction, and their influence. This is linear GMM:

        coefficients = inv(X'Z W Z'X) X'Z W Z'y

    In the first step W is inv(Z'HZ), with H as `first_weight` says. In the second it is the inverse of the moments'
    clustered covariance, and the errors have the correction of Windmeijer (2005).
    """

    def __init__(self, equations: Equations, options: BlundellBondOptions) -> None:
        self.equations = equations
        x, y, z = equations.x, equations.y, equations.z
        self._cross_x, cross_y = z.T @ x, z.T @ y
        if options.first_weight == "identity":
            assumed = (z.T @ z).toarray()
        else:
            assumed = equations.white_noise_covariance(between_equations=options.first_weight == "full")
        self._first_weight = gmm.whitener(assumed)
        self.n_instruments = len(self._first_weight)
        self.coefficients = gmm.solve_linear(self._cross_x, cross_y, self._first_weight)
        self._scores = equations.firm_moments(y - x @ self.coefficients)
        self.influence = gmm.influence(-self._cross_x, self._first_weight, self._scores)
        if options.weighting == "two_step":
            if self.overfitted:
                raise Failed(
                    f"two steps need more firms than instruments, and there are {equations.sample.n_firms} firms for "
                    f"{self.n_instruments}: set `collapse: true`, a lower `max_lag`, or `weighting: one_step`"
                )
            weight = gmm.two_step_whitener(self._scores)
            self.coefficients = gmm.solve_linear(self._cross_x, cross_y, weight)
            self.influence = self._windmeijer(weight)
        if not np.isfinite(self.influence).all():
            raise Failed("the instruments do not identify every coefficient: too few years or firms")

    @property
    def overfitted(self) -> bool:
        return self.n_instruments >= self.equations.sample.n_firms

    @cached_property
    def residuals(self) -> Array:
        return self.equations.y - self.equations.x @ self.coefficients

    def _windmeijer(self, weight: Array) -> Array:
        """The two-step influence, plus that of the first step through the weight it supplies.

        With D the derivative of the second estimate in the first, the covariance of this sum is exactly Windmeijer's
        V2 + D V2 + V2 D' + D V1 D'.
        """
        equations, scores = self.equations, self._scores
        x, z, firm = equations.x, equations.z, equations.firm
        weighted = weight.T @ (weight @ (z.T @ self.residuals))
        change = z.T @ (x * (scores @ weighted)[firm, None])
        change += scores.T @ cluster_sum(x * (z @ weighted)[:, None], firm, len(scores))
        derivative = gmm.influence(-self._cross_x, weight, change.T)
        return gmm.influence(-self._cross_x, weight, scores) + self.influence @ derivative

    def hansen(self) -> StatisticalTest:
        """The two-step objective, whichever step is reported."""
        return overidentification(self._cross_x, self._scores)

    def difference_in_hansen(self) -> tuple[float, int, float]:
        """The test of the moments in levels: how much Hansen's statistic falls without them."""
        others = ~self.equations.level_moments
        statistic, df, _ = gmm.overidentification_test(self._cross_x, self._scores)
        without, df_without, _ = gmm.overidentification_test(self._cross_x[others], self._scores[:, others])
        if df_without == 0:
            return np.nan, 0, np.nan
        return statistic - without, df - df_without, chi2_p_value(max(statistic - without, 0.0), df - df_without)

    def serial_correlation(self, order: int) -> tuple[float, float]:
        """Arellano and Bond's z and its p-value, for the differenced residuals `order` years apart."""
        equations, panel, n = self.equations, self.equations.sample.panel, self.equations.n_differenced
        residuals = np.full(len(panel), np.nan)
        residuals[equations.rows[:n]] = self.residuals[:n]
        earlier = np.nan_to_num(panel.lag(residuals, order)[equations.rows[:n]])
        products = cluster_sum(earlier * self.residuals[:n], equations.firm[:n], panel.n_firms)
        if np.count_nonzero(products) < 2:
            return np.nan, np.nan
        z = float(products.sum() / std_errors(products - self.influence @ (equations.x[:n].T @ earlier)))
        return z, normal_p_value(z)

    def underidentification(self, column: int) -> tuple[float, int, float]:
        """Hansen's test in the regression of one regressor on the others, with the same instruments.

        If that model fits, the instruments cannot tell this regressor from the others.
        """
        others = np.arange(self._cross_x.shape[1]) != column
        slopes = gmm.solve_linear(self._cross_x[:, others], self._cross_x[:, column], self._first_weight)
        x = self.equations.x
        scores = self.equations.firm_moments(x[:, column] - x[:, others] @ slopes)
        return gmm.overidentification_test(self._cross_x[:, others], scores)
