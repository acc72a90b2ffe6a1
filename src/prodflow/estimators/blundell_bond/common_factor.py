"""The common-factor restriction, imposed by minimum distance.

AR(1) productivity makes the unrestricted coefficients (lagged output, inputs, lagged inputs) equal (rho, b, -rho b).
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimators.base import Solution
from prodflow.estimators.solutions import choose
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear


@dataclass(frozen=True)
class Restricted:
    theta: Array
    """The elasticities, then persistence."""
    influence: Array
    distance: float
    """Chi-squared under the restriction, with one degree of freedom for each input."""
    solutions: list[Solution]
    warnings: list[str]


def restrict(coefficients: Array, influence: Array, inputs: tuple[str, ...], start: Array | None = None) -> Restricted:
    """Search and choose, or follow the solution whose persistence is the last element of `start`."""
    n, unit = len(inputs), np.eye(len(coefficients))
    weight = gmm.two_step_whitener(influence)
    if len(weight) < len(coefficients):
        raise Failed("the unrestricted coefficients have a singular covariance: too few firms")
    gap = Bilinear(np.column_stack([unit[:, 1 : n + 1], coefficients]), np.column_stack([unit[:, n + 1 :], unit[:, 0]]))
    objective = gap.premultiplied(weight)
    if start is None:
        choice = choose(objective.minima(), lambda theta: dict(zip(inputs, theta.tolist(), strict=False)), False)
        minimum, solutions, warnings = choice.minimum, choice.solutions, choice.warnings
    else:
        minimum, solutions, warnings = objective.descend(start[-1]), [], []
        if not minimum.converged:
            raise Failed("no solution near the estimate")
    theta = minimum.parameters
    return Restricted(theta, gmm.influence(gap(theta)[1], weight, influence), minimum.objective, solutions, warnings)
