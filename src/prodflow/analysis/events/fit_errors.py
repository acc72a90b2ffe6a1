"""What the error in the production functions adds to an event's effects.

An effect is a weighted sum of the outcome over the panel's rows. Each industry's fit moves that sum through its own
rows, by its firms' influence on the elasticities and by any other technologies that its intervals cover.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from prodflow.analysis.events.effect import Effect
from prodflow.analysis.ranges import extremes
from prodflow.analysis.rows import KINDS
from prodflow.arrays import Array, Index
from prodflow.estimation.uncertainty.alternatives import reach
from prodflow.estimation.uncertainty.sensitivity import KNOWN, Shift

Rows = slice | Index
RowWeights = Callable[[Rows], Array]
"""From some of the panel's rows to their weights in the effects, as effects by rows."""


class IndustryError(NamedTuple):
    industry: int
    rows: Rows
    """Of the panel, in the order of the fit's own."""
    first_rows: Index
    """Of each of its firms."""
    shift: Callable[[], Shift]
    """Rebuilt when it is needed, since those of a whole census would not fit in memory."""
    is_level: bool = False
    """The error moves all rows alike, as it moves the log markups of a Cobb-Douglas technology."""


@dataclass
class Carried:
    influence: Array
    """Clusters by effects."""
    reach: Array
    """Two rows: how far below and above each effect the other technologies take it."""
    slopes: dict[int, Array] = field(default_factory=dict)
    """Of the first effect in the mean elasticities, for each industry whose fit is a set of technologies."""

    def into(self, position: int, effect: Effect, known_variance: float) -> Effect:
        """One of the effects, whose error has the `influence` already and was `known_variance` without it."""
        below, above = self.reach[:, position].tolist()
        added, slopes = effect.std_error**2 - known_variance, {} if position else self.slopes
        return replace(effect, added_variance=added, reach=(below, above), slopes=slopes)


@dataclass(frozen=True)
class FitErrors:
    industries: Sequence[IndustryError] = ()
    gaps: frozenset[str] = frozenset()
    """What an interval leaves out all the same."""
    kind: str = "wald"
    """What the column `interval` says: `bounds` for a set of technologies, and `widened` for any other alternatives."""
    less: "FitErrors | None" = None
    """For the gap between two outcomes, the errors of the second."""

    def __bool__(self) -> bool:
        return bool(self.industries or self.less)

    def __sub__(self, other: "FitErrors") -> "FitErrors":
        kind = max(self.kind, other.kind, key=KINDS.index)
        return FitErrors(self.industries, self.gaps | other.gaps, kind, other)

    @property
    def is_complete(self) -> bool:
        return KNOWN not in self.gaps

    def carry(self, weights_of: RowWeights, count: int, clusters: Index, pooled: dict[int, Carried]) -> Carried:
        """Into `count` effects. A firm's influence goes to the cluster of its first row, by `clusters`.

        What is found for the first effect is kept in `pooled`, and serves for a later call about that effect alone.
        """
        if self.less is not None:
            own, other = (
                one.carry(weights_of, count, clusters, pooled) for one in (replace(self, less=None), self.less)
            )
            return Carried(own.influence - other.influence, own.reach + other.reach[::-1])
        if count == 1 and id(self.industries) in pooled:
            return pooled[id(self.industries)]
        carried = self._through_industries(weights_of, count, clusters)
        pooled[id(self.industries)] = Carried(carried.influence[:, :1].copy(), carried.reach[:, :1], carried.slopes)
        return carried

    def _through_industries(self, weights_of: RowWeights, count: int, clusters: Index) -> Carried:
        carried = Carried(np.zeros((clusters.max() + 1, count)), np.zeros((2, count)))
        for own in self.industries:
            weights = weights_of(own.rows)
            if np.abs(weights.sum(axis=1) if own.is_level else weights).max() < 1e-10:
                continue
            shift = own.shift()
            if shift.parts:
                np.add.at(carried.influence, clusters[own.first_rows], np.transpose(shift.of_sums(weights)))
            if others := shift.alternatives:
                slopes = weights @ shift.slopes()
                carried.reach += reach(slopes, others.technologies)
                if others.is_set:
                    carried.slopes[own.industry] = slopes[0]
        return carried

    def at_extremes(self, values: Array, slopes: Mapping[int, Array]) -> list[Array]:
        """The outcome under the technologies that make an effect with these `slopes` lowest and highest."""
        ends = [values.copy(), values.copy()] if slopes else []
        for own in (own for own in self.industries if own.industry in slopes):
            shift = own.shift()
            assert shift.alternatives is not None
            by_row = shift.slopes()
            for end, vertex in zip(ends, extremes(slopes[own.industry], shift.alternatives.technologies), strict=True):
                end[own.rows] += by_row @ vertex
        return ends
