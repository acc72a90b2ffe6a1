"""The common-factor restriction, imposed by minimum distance."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimation.solutions import Choice, choose
from prodflow.estimation.technology import Technology
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear


@dataclass(frozen=True)
class Restricted:
    theta: Array
    """The elasticities, then persistence."""
    influence: Array
    distance: float
    """Chi-squared under the restriction, with one degree of freedom for each input."""
    choice: Choice | None


def restrict(coefficients: Array, influence: Array, technology: Technology, whole: Restricted | None) -> Restricted:
    """The elasticities b and the persistence rho that come closest to the unrestricted coefficients.

    AR(1) productivity makes the coefficients of lagged output, the inputs and their lags equal (rho, b, -rho b). With V
    their covariance, this minimises (docs/methods/blundell_bond.md)

        gap' inv(V) gap,    gap = coefficients - (rho, b, -rho b)

    A bootstrap draw does not search, but follows the `whole` sample's solution.
    """
    n, unit = len(technology.names), np.eye(len(coefficients))
    weight = gmm.two_step_whitener(influence)
    if len(weight) < len(coefficients):
        raise Failed("the unrestricted coefficients have a singular covariance: too few firms")
    gap = Bilinear(np.column_stack([unit[:, 1 : n + 1], coefficients]), np.column_stack([unit[:, n + 1 :], unit[:, 0]]))
    objective = gap.premultiplied(weight)
    choice = (
        None
        if whole
        else choose(
            objective.minima(),
            lambda theta: technology.mean_elasticities(theta[:-1]),
            False,
            misfit=lambda m: m.objective,
            panel=technology.panel,
        )
    )
    minimum = objective.descend(whole.theta[-1]) if whole else cast(Choice, choice).minimum
    if not minimum.converged:
        raise Failed("no solution near the estimate")
    theta = minimum.parameters
    return Restricted(theta, gmm.influence(gap(theta)[1], weight, influence), minimum.objective, choice)
