"""Cobb-Douglas, translog and CES, each with what the inverse share equation and the timing moments need of it.

In all three the first parameters are the elasticities at the mean log inputs.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.estimation.technology import Technology

NEAR_COBB_DOUGLAS = 1e-6


@dataclass(frozen=True)
class Sloped:
    """A value for each row, and its derivatives: rows by parameters."""

    value: Array
    slopes: Array


class ProductionFunction(Protocol):
    def evaluate(self, parameters: Array) -> tuple[Sloped, Sloped]:
        """Log output before productivity, and the intermediates' elasticities added up."""

    def elasticities(self, parameters: Array) -> Array:
        """Rows by inputs."""

    def returns_to_scale(self, parameters: Array) -> Sloped: ...

    def start(self, central: Array, curvature: float) -> Array:
        """Parameters with these elasticities at the mean inputs. A `curvature` of 0 is Cobb-Douglas."""

    def coefficients(self, parameters: Array) -> dict[str, float]:
        """The parameters as they are reported."""


class LogPolynomial:
    """Cobb-Douglas or translog in the log inputs x, as in section 3 of Gandhi, Navarro and Rivers (2009):

        log F = sum of a_j x_j + sum, over i <= j, of c_ij x_i x_j
        elasticity of j = d log F / d x_j

    Cobb-Douglas has no c. Searches start where the intermediates' elasticity is proportional to `shape`.
    """

    def __init__(self, panel: Panel, rows: Mask, form: str, shape: Array) -> None:
        technology = Technology(panel, form)
        self.names, self.terms = technology.names, technology.terms[rows]
        by_input = technology.slopes
        self.by_input = np.array([slopes[rows] for slopes in by_input.values()])
        self.intermediates = self.by_input[-len(panel.spec.materials) :].sum(axis=0)
        self.all_inputs = self.by_input.sum(axis=0)
        self.bend = np.linalg.lstsq(self.intermediates, shape / shape.mean() - 1, rcond=None)[0]
        # The other inputs' elasticities give way, so that returns to scale start out much the same in every row.
        free = ~self.intermediates.any(axis=0)
        self.bend[free] = -np.linalg.lstsq(self.all_inputs[:, free], self.all_inputs @ self.bend, rcond=None)[0]

    def evaluate(self, parameters: Array) -> tuple[Sloped, Sloped]:
        return Sloped(self.terms @ parameters, self.terms), Sloped(self.intermediates @ parameters, self.intermediates)

    def elasticities(self, parameters: Array) -> Array:
        return (self.by_input @ parameters).T

    def returns_to_scale(self, parameters: Array) -> Sloped:
        return Sloped(self.all_inputs @ parameters, self.all_inputs)

    def start(self, central: Array, curvature: float) -> Array:
        # Any other curvature may give some row a negative elasticity, and so no log share.
        flat = np.pad(central, (0, len(self.names) - len(central)))
        return flat + self.bend * (self.intermediates[0] @ flat)

    def coefficients(self, parameters: Array) -> dict[str, float]:
        return dict(zip(self.names, parameters.tolist(), strict=True))


class Ces:
    """The CES of Gandhi, Navarro and Rivers (2009), eq. 7, with weights a that sum to one:

        log F = (r / delta) log(sum of a_j X_j^delta)
        elasticity of j = r a_j X_j^delta / (sum of a_i X_i^delta)

    The parameters are r times each weight, then delta. Inputs are relative to their geometric means, because in the
    data's own units the weights can differ by orders of magnitude and move with delta, which stalls a solver.
    """

    def __init__(self, panel: Panel, rows: Mask) -> None:
        self.inputs = panel.spec.inputs
        x = panel.matrix(self.inputs)[rows]
        self.centre = x.mean(axis=0)
        self.x = np.ascontiguousarray((x - self.centre).T)
        """Inputs by rows."""
        self.is_intermediate = np.isin(self.inputs, panel.spec.materials).astype(np.float64)

    def evaluate(self, parameters: Array) -> tuple[Sloped, Sloped]:
        central, delta = parameters[:-1], parameters[-1]
        scale = central.sum()
        # Powers less one, so that nothing cancels as delta nears zero.
        excess = np.expm1(delta * self.x)
        index_excess = central / scale @ excess
        relative = (1 + excess) / (1 + index_excess)
        relative_x = relative * self.x
        weighted_x = central @ relative_x
        if abs(delta) < NEAR_COBB_DOUGLAS:
            by_delta = (central @ np.square(self.x) - np.square(central @ self.x) / scale) / 2
            output, by_central = central @ self.x + delta * by_delta, self.x
        else:
            output = scale / delta * np.log1p(index_excess)
            by_delta = (weighted_x - output) / delta
            by_central = output / scale + (excess - index_excess) / (delta * (1 + index_excess))
        own = central * self.is_intermediate
        elasticity = own @ relative
        elasticity_by_central = relative * self.is_intermediate[:, None] + elasticity / scale * (1 - relative)
        elasticity_by_delta = own @ relative_x - elasticity * weighted_x / scale
        return (
            Sloped(output, np.concatenate([by_central, by_delta[None]]).T),
            Sloped(elasticity, np.concatenate([elasticity_by_central, elasticity_by_delta[None]]).T),
        )

    def elasticities(self, parameters: Array) -> Array:
        parts = parameters[:-1, None] * np.exp(parameters[-1] * self.x)
        return (parameters[:-1].sum() * parts / parts.sum(axis=0)).T

    def returns_to_scale(self, parameters: Array) -> Sloped:
        slopes = np.tile(np.append(np.ones(len(self.inputs)), 0.0), (self.x.shape[1], 1))
        return Sloped(slopes @ parameters, slopes)

    def start(self, central: Array, curvature: float) -> Array:
        return np.append(central, curvature)

    def coefficients(self, parameters: Array) -> dict[str, float]:
        """As in the paper's table 1: weights that sum to one, for inputs in the units of the data."""
        delta = float(parameters[-1])
        exponents = -delta * self.centre
        weights = parameters[:-1] * np.exp(exponents - exponents.max())
        named = {f"weight_{name}": float(w / weights.sum()) for name, w in zip(self.inputs, weights, strict=True)}
        return named | {"delta": delta, "elasticity_of_substitution": 1 / (1 - delta)}
