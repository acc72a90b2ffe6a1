"""What the error in the production functions adds to an event's effects.

An effect is a weighted sum of the outcome over the panel's rows. Each industry's fit moves that sum through its own
rows, by its firms' influence on the elasticities and by any other technologies that its intervals cover.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from prodflow.analysis.events.effect import POST, Effect, Term
from prodflow.analysis.ranges import extremes
from prodflow.arrays import Array, Index
from prodflow.estimation.uncertainty.alternatives import reach
from prodflow.estimation.uncertainty.sensitivity import Shift
from prodflow.numerics.inference import cluster_sum

IndustryShift = tuple[int, slice, Shift]
"""With the industry's number, and its rows of the panel."""
RowWeights = Callable[[slice], Array]
"""From some of the panel's rows to their weights in the effects, as effects by rows."""


@dataclass(frozen=True, eq=False)
class ElasticityErrors:
    """Of one outcome. They are false if no fit has any."""

    shifts: Callable[[set[int]], Iterable[IndustryShift]] = lambda industries: ()
    is_level: Mapping[int, bool] = field(default_factory=dict)
    """For each industry that has an error: it moves all rows alike, as it moves log markups under Cobb-Douglas."""
    kind: str = "wald"
    """What the column `interval` says: `bounds` for a set of technologies, and `widened` for any other alternatives."""
    is_complete: bool = True
    """No fit takes its elasticities as known."""

    def __bool__(self) -> bool:
        return bool(self.is_level)


NO_ERRORS = ElasticityErrors()


class _OpenIndustry(NamedTuple):
    """One whose fit is a set of technologies."""

    rows: slice
    vertices: Array
    by_row: Any
    """Rows by inputs: the outcome's slopes in the mean elasticities."""
    slopes: Array
    """Effects by inputs: theirs."""


class _Carried(NamedTuple):
    influence: Array
    """Clusters by effects."""
    reach: Array
    """Two rows: how far below and above each effect the other technologies take it."""
    open: dict[int, _OpenIndustry]

    def at_extremes(self, values: Array, position: int) -> Iterator[Array]:
        """The outcome under the technologies that make one effect lowest and highest."""
        vertices = [extremes(own.slopes[position], own.vertices) for own in self.open.values()]
        for end in (0, 1):
            moved = values.copy()
            for own, vertex in zip(self.open.values(), vertices, strict=True):
                moved[own.rows] += own.by_row @ vertex[end]
            yield moved


class ErrorCarrier:
    """For the effects on one sample. A firm's influence goes to the cluster of its first row in the industry.

    `within_industries` says that the weights sum to zero in each industry, so that an error in its level cancels.
    """

    def __init__(self, firm: Index, clusters: Index, within_industries: bool) -> None:
        self._firm, self._clusters, self._within_industries = firm, clusters, within_industries
        self._pooled: dict[ElasticityErrors, _Carried] = {}

    def add(
        self,
        terms: Sequence[Term],
        values: Array,
        errors: ElasticityErrors,
        less: ElasticityErrors,
        weights_of: RowWeights,
        error_of: Callable[[str, Array], float],
    ) -> list[Term]:
        """These terms for an outcome, with its `errors`; or on a gap, with those of its two sides.

        Under bounds, `error_of` gives the sampling error of the term with that name, were the outcome another.
        """
        if not (errors or less):
            return list(terms)
        effects = [term.effect for term in terms]
        carried = self._carry(errors, effects, weights_of)
        if less:
            other = self._carry(less, effects, weights_of)
            carried = _Carried(carried.influence - other.influence, carried.reach + other.reach[::-1], {})
        found = []
        for j, effect in enumerate(effects):
            influence = effect.influence + effect.small_sample * carried.influence[:, j]
            error = float(np.linalg.norm(influence)) if effect.has_error else effect.std_error
            effect = replace(
                effect,
                std_error=error,
                influence=influence,
                added_variance=error**2 - effect.std_error**2,
                reach=tuple(carried.reach[:, j].tolist()),
            )
            if carried.open:
                factors = np.fmax([error_of(effect.term, own) / error for own in carried.at_extremes(values, j)], 1)
                slopes = {industry: own.slopes[j] for industry, own in carried.open.items()}
                effect = replace(effect, error_factor=tuple(factors.tolist()), slopes=slopes)
            found.append(terms[j]._replace(effect=effect))
        return found

    def _carry(self, errors: ElasticityErrors, effects: Sequence[Effect], weights_of: RowWeights) -> _Carried:
        """What is found for the pooled effect serves again for the outcome's differences from others."""
        if [effect.term for effect in effects] == [POST] and errors in self._pooled:
            return self._pooled[errors]
        count, by_firm, reached, sets = len(effects), {}, {}, {}
        wanted = {i for i, is_level in errors.is_level.items() if not (is_level and self._within_industries)}
        for industry, rows, shift in errors.shifts(wanted) if wanted else ():
            weights = weights_of(rows)
            if np.abs(weights.sum(axis=1) if errors.is_level[industry] else weights).max() < 1e-10:
                continue
            if shift.parts:
                firm = self._firm[rows]
                first = np.append(True, firm[1:] != firm[:-1])
                by_firm[industry] = self._clusters[rows][first], np.transpose(shift.of_sums(weights))
            if others := shift.alternatives:
                slopes = weights @ (by_row := shift.slopes())
                reached[industry] = reach(slopes, others.technologies)
                if others.is_set:
                    sets[industry] = _OpenIndustry(rows, others.technologies, by_row.astype(np.float32), slopes)
        # In the order of the industries, so that the rounding does not depend on how they were batched.
        influence = np.zeros((len(effects[0].influence), count))
        if by_firm:
            clusters, stacked = map(np.concatenate, zip(*(by_firm.pop(i) for i in sorted(by_firm)), strict=True))
            influence = cluster_sum(stacked, clusters, len(influence))
        total = sum((reached[i] for i in sorted(reached)), np.zeros((2, count)))
        if effects[0].term == POST:
            self._pooled[errors] = _Carried(influence[:, :1].copy(), total[:, :1], {})
        return _Carried(influence, total, dict(sorted(sets.items())))
