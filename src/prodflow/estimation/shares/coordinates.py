"""Which directions in the space of inputs a share equation identifies, and which are left to the timing moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, PanelSpec

LaborTiming = Literal["predetermined", "flexible", "static"]


@dataclass(frozen=True)
class Coordinates:
    """Log inputs times `matrix.T`: one coordinate for each input, in the same order.

    A coordinate is mostly the input itself. Where several inputs have only a total share, it reveals the sum of their
    elasticities, which is the derivative in their mean at a fixed mix. That mean takes the place and the name of the
    first, so that no polynomial depends on which is first, and the others become ratios to that one.
    """

    names: list[str]
    matrix: Array
    shares: dict[int, str]
    """For each coordinate with a share equation, the column of its share."""
    lagged: list[int]
    """Those without a share equation that respond to the innovation, so that their lags must instrument them."""

    @classmethod
    def of(cls, spec: PanelSpec, labor: LaborTiming, own_shares: bool) -> "Coordinates":
        names, matrix = list(spec.inputs), np.eye(len(spec.inputs))
        shares: dict[int, str] = {}
        lagged = [spec.inputs.index(name) for name in spec.labor] if labor == "flexible" else []
        for inputs, total in [
            (spec.labor if labor == "static" else (), LABOR_SHARE),
            (spec.materials, MATERIALS_SHARE),
        ]:
            positions = [spec.inputs.index(name) for name in inputs]
            if own_shares and len(inputs) > 1 and not spec.lacks(*(SHARE + name for name in inputs)):
                shares |= {j: SHARE + spec.inputs[j] for j in positions}
            elif positions:
                first, *others = positions
                shares[first] = total
                matrix[first, positions], matrix[others, first] = 1 / len(positions), -1.0
                lagged += others
                for j in others:
                    names[j] = f"({names[j]}/{names[first]})"
        return cls(names, matrix, shares, lagged)

    @property
    def timed(self) -> list[int]:
        """The coordinates without a share equation."""
        return [j for j in range(len(self.names)) if j not in self.shares]

    def known_before(self, current: Array, previous: Array) -> Array:
        """For each of `timed`, its latest value that is set before the innovation."""
        return np.array([(previous if j in self.lagged else current)[:, j] for j in self.timed]).T

    def inputs_behind(self, coordinate: int) -> list[int]:
        """The inputs whose elasticities depend on the derivative in this coordinate."""
        return self.matrix[coordinate].nonzero()[0].tolist()

    def inputs_timed(self, inputs: Sequence[str]) -> tuple[str, ...]:
        """Those whose elasticities rest on the timing moments."""
        return tuple(dict.fromkeys(inputs[i] for j in self.timed for i in self.inputs_behind(j)))
