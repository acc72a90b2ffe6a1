"""The set of mean elasticities that an industry's data and some assumptions leave open."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from prodflow.arrays import Array
from prodflow.config.assume import Assume
from prodflow.data.panel import Panel, once_per_panel
from prodflow.estimation.bounds.inequalities import SIZE, Evidence, Inequality
from prodflow.estimation.thresholds import MARGIN
from prodflow.numerics.polytope import Polytope

GREATEST_SCALE = 2.0
"""It keeps the set bounded where firms hardly differ in size."""
NAMED_SETS: dict[str, dict[str, float]] = {
    "price taking": {"markup": 1.0},
    "constant returns": {"returns_to_scale": 1.0},
    "competitive labour": {"markdown": 1.0},
    "all three": {"markup": 1.0, "returns_to_scale": 1.0, "markdown": 1.0},
}
"""The usual further assumptions, each as entries of `assume` that replace the user's own."""


class TechnologySet:
    """A 95% confidence set for the mean elasticities, which is a polytope."""

    def __init__(self, evidence: Evidence, assume: Assume) -> None:
        self.evidence, self.assume, self.inputs = evidence, assume, evidence.spec.inputs
        self._given = list(evidence.inequalities(assume))
        self._relaxed, size = self._solve({each.assumption for each in self._given} | {SIZE})
        self.inequalities = [*self._given, *filter(None, [size])]
        self.polytope = self._with_errors_combined()

    def _solve(self, assumptions: Collection[str]) -> tuple[Polytope, Inequality | None]:
        greatest = max(GREATEST_SCALE, *filter(math.isfinite, self.assume.limits("returns_to_scale")))
        polytope = Polytope.simplex(len(self.inputs), greatest)
        for each in self._given:
            if each.assumption in assumptions:
                polytope = polytope.cut(each.normal, each.limit)
        exact = self.evidence.exact_size if SIZE in assumptions else None
        if exact is None or polytope.is_empty:
            return polytope, exact
        # The error matters only for the technologies at the limit or, if none is, for those nearest to it.
        near = polytope.cut(exact.normal, max(exact.limit, (polytope.vertices @ exact.normal).min())).vertices
        heights = near @ exact.normal
        # To declare the assumptions in conflict takes the evidence of a test.
        for as_test in (False, True):
            size = self.evidence.size(near[heights > heights.max() - 1e-9], as_test)
            if not (capped := polytope.cut(size.normal, size.limit)).is_empty:
                break
        return capped, size

    def _with_errors_combined(self) -> Polytope:
        """Where several inequalities meet at an end of a range, it is unlikely that all of their errors are extreme.

        That end is a weighted sum of their limits, with the multipliers of the linear programme as weights. It is
        moved in from the sum of their relaxations to the relaxation that the sum needs by the delta method.
        """
        polytope, units, given = self._relaxed, np.eye(len(self.inputs)), self.inequalities
        uncertain = [place for place, each in enumerate(given) if each.error is not None]
        if polytope.is_empty or len(uncertain) < 2:
            return polytope
        directions = np.concatenate([units, -units])
        ends = polytope.vertices[(polytope.vertices @ directions.T).argmax(axis=0)]
        normals = np.array([*(each.normal for each in given), *-units])
        limits = np.array([each.limit for each in given] + [0.0] * len(units))
        # For each end, the normals of the inequalities that bind there, and the weights that add them up to its own.
        binding = normals * (ends @ normals.T > limits - 1e-9)[..., None]
        weights = directions[:, None] @ np.linalg.pinv(binding, rtol=1e-12)
        solved = (weights.min(axis=(1, 2)) > -1e-9) & (
            np.abs((weights @ binding)[:, 0] - directions).max(axis=1) < 1e-8
        )
        points = np.concatenate([ends, np.ones((len(ends), 1))], axis=1)
        errors = (weights.T[uncertain].mT * points) @ np.array([given[place].error for place in uncertain])
        together = errors.sum(axis=0)
        surplus = np.sqrt(np.vecdot(errors, errors)).sum(axis=0) - np.sqrt(np.vecdot(together, together))
        for direction, limit in zip(directions[solved], (np.vecdot(directions, ends) - surplus)[solved], strict=True):
            polytope = polytope.cut(direction, limit)
        return self._relaxed if polytope.is_empty else polytope

    def under(self, further: Mapping[str, float]) -> "TechnologySet":
        """With these entries of `assume` in place of the user's own."""
        entries = {name: (value, value) for name, value in further.items()}
        return TechnologySet(self.evidence, self.assume.model_copy(update=entries))

    @property
    def is_empty(self) -> bool:
        return self.polytope.is_empty

    @cached_property
    def vertices(self) -> Array:
        """Vertices by inputs. Anything that is linear in the elasticities has its extremes among them."""
        return np.maximum(self.polytope.vertices, 0.0)

    @cached_property
    def centre(self) -> Array:
        """A central technology. The inputs of one role divide its elasticity as they divide its cost, if they can."""
        if self.is_empty:
            return np.full(len(self.inputs), np.nan)
        polytope = self._relaxed
        for total, *parts in filter(None, [self.evidence.materials, self.evidence.labor]):
            costs = np.exp([part.arithmetic.value for part in parts])
            for part, cost in zip(parts[1:], costs[1:], strict=True) if len(parts) == total.members.sum() else ():
                normal = part.members - cost / costs.sum() * total.members
                polytope = polytope.cut(normal, 0.0).cut(-normal, 0.0)
        point = (self._relaxed if polytope.is_empty else polytope).centre()
        return point if self.polytope.meets(point, point) else self.polytope.centre()

    def range(self, weights: Array | Sequence[float]) -> tuple[float, float]:
        """The least and the greatest weighted sum of the elasticities; NaN if the set is empty."""
        values = self.vertices @ np.asarray(weights, dtype=np.float64)
        return (float(values.min()), float(values.max())) if len(values) else (np.nan, np.nan)

    def ranges(self) -> dict[str, tuple[float, float]]:
        lows, highs = np.maximum(self.polytope.box, 0.0).tolist()
        return dict(zip(self.inputs, zip(lows, highs, strict=True), strict=True))

    def contains(self, elasticities: Mapping[str, float], margin: float | Array = MARGIN) -> bool:
        """Whether some technology of the set is within `margin` of each. Those not given, or NaN, may be anything."""
        point = np.array([elasticities.get(name, np.nan) for name in self.inputs])
        return self.polytope.meets(point - margin, point + margin)

    def conflict(self) -> list[str]:
        """Of an empty set, the fewest assumptions that leave nothing open, with elasticities that are not negative."""
        names = list(dict.fromkeys(each.assumption for each in self.inequalities))
        subsets = (own for count in range(1, len(names) + 1) for own in combinations(names, count))
        return list(next((own for own in subsets if self._solve(own)[0].is_empty), ()))


@once_per_panel
def technology_set(panel: Panel) -> TechnologySet:
    """The mean elasticities b that the panel's own `assume` leaves open (docs/methods/bounds.md):

        {b >= 0 : normal @ b <= limit, for each inequality of `Evidence`}

    An elasticity's range runs from its least to its greatest value at the vertices of this polytope. The centre
    maximises the sum of log(limit - normal @ b) over its faces.
    """
    return TechnologySet(Evidence(panel), panel.spec.assume)
