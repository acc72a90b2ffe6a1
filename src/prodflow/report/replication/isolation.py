"""Whether some combination of published sums rests on a few firms alone.

A published sum is a vector over rows of the panel: one for each row that it adds up, and zero for the others. A reader
can form any linear combination of such vectors, as by taking the shown industries from a total. A combination isolates
some firms if it is zero in the rows of all the others.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from prodflow.arrays import Index

Vector = dict[int, float]
"""By block of rows, where it is not zero."""

_ZERO = 1e-8
_MOST_TRIALS = 200


def _subtract(vector: Vector, factor: float, other: Vector) -> None:
    for key, value in other.items():
        vector[key] = vector.get(key, 0.0) - factor * value
        if abs(vector[key]) < _ZERO:
            del vector[key]


class _Echelon:
    """Sparse Gaussian elimination. Each vector is one at its pivot, and zero at the pivots before it."""

    def __init__(self) -> None:
        self.vectors: dict[int, Vector] = {}
        self._places: dict[int, int] = {}

    def reduce(self, vector: Vector) -> list[int]:
        """Make it zero at every pivot. Returns those of the vectors that this took."""
        queue, used = [(self._places[key], key) for key in vector if key in self.vectors], []
        heapq.heapify(queue)
        while queue:
            pivot = heapq.heappop(queue)[1]
            if factor := vector.get(pivot):
                for key in self.vectors[pivot]:
                    if key not in vector and key in self.vectors:
                        heapq.heappush(queue, (self._places[key], key))
                _subtract(vector, factor, self.vectors[pivot])
                used.append(pivot)
        return used

    def add(self, vector: Vector, pivot: int) -> None:
        self._places[pivot] = len(self.vectors)
        self.vectors[pivot] = {key: value / vector[pivot] for key, value in vector.items()}


class PublishedSums:
    """The sums of one quantity that may be published together. Each is admitted unless it would isolate a few firms.

    `block` numbers the panel's rows so that no sum divides a block. `owners` holds one or more ways to say whose each
    row is, such as the firm and the enterprise, and each must find at least `least` behind every combination.

    This is Gaussian elimination that pivots first on the blocks with enough firms. What is left over is zero in all of
    those, so only it has to be searched.
    """

    def __init__(self, block: Index, owners: Sequence[Index], least: int) -> None:
        self._least, self._large = least, np.ones(block.max(initial=0) + 1, dtype=bool)
        self._members: list[dict[int, list[int]]] = []
        pairs = [pl.DataFrame({"block": block, "owner": owner}).unique() for owner in owners]
        for own in pairs:
            self._large &= np.bincount(own["block"], minlength=len(self._large)) >= least
        for own in pairs:
            small = own.filter(~self._large[own["block"]]).sort("block", "owner")
            self._members.append(dict(small.group_by("block").agg("owner").rows()))
        self._admitted, self._latest = _Echelon(), list[int]()
        self._left_over: dict[int, Vector] = defaultdict(dict)
        """By small block: the value there of each left-over vector, by its pivot."""

    def admit(self, sums: Iterable[Vector]) -> bool:
        """All of them, or none."""
        self._latest = []
        for vector in () if self._large.all() else map(dict, sums):
            self._admitted.reduce(vector)
            if vector:
                pivot = max(vector, key=lambda block: (self._large[block], block))
                self._admitted.add(vector, pivot)
                self._latest.append(pivot)
                for block, value in () if self._large[pivot] else self._admitted.vectors[pivot].items():
                    self._left_over[block][pivot] = value
        left_over = [pivot for pivot in reversed(self._latest) if not self._large[pivot]]
        if any(self._isolates(pivot, members) for members in self._members for pivot in left_over):
            self.retract()
            return False
        return True

    def retract(self) -> None:
        """Take back the sums that were admitted last."""
        while self._latest:
            vector = self._admitted.vectors.pop(pivot := self._latest.pop())
            for block in () if self._large[pivot] else vector:
                del self._left_over[block][pivot]

    def _isolates(self, pivot: int, members: Mapping[int, list[int]]) -> bool:
        """Whether a combination that includes this left-over vector is zero outside a few owners.

        Those would have to include one of every group of `_witnesses`. So `least` groups with no common member rule it
        out, and otherwise each member of one group is tried in turn. A search that takes too long counts as a yes.
        """
        pending, tried = [frozenset[int]()], set[frozenset[int]]()
        while pending:
            if (few := pending.pop()) in tried:
                continue
            tried.add(few)
            groups: list[set[int]] = []
            while len(few) + len(groups) < self._least:
                if not (group := self._witnesses(pivot, members, few.union(*groups))):
                    if not groups or len(tried) > _MOST_TRIALS:
                        return True
                    pending += [few | {owner} for owner in min(map(sorted, groups), key=len)]
                    break
                groups.append(group)
        return False

    def _witnesses(self, pivot: int, members: Mapping[int, list[int]], absent: frozenset[int]) -> set[int]:
        """Some owners in whose rows no combination that includes this vector can be zero; none if there are no such."""
        equations, origins = _Echelon(), dict[int, set[int]]()
        linked, seen, visited = [pivot], {pivot}, set[int]()
        for vector in linked:
            for block in self._admitted.vectors[vector]:
                if block in visited or absent.issuperset(members[block]):
                    continue
                visited.add(block)
                equation = dict(self._left_over[block])
                linked += sorted(equation.keys() - seen)
                seen.update(equation)
                blocks = {block}.union(*(origins[used] for used in equations.reduce(equation)))
                if others := equation.keys() - {pivot}:
                    equations.add(equation, min(others))
                    origins[min(others)] = blocks
                elif equation:
                    owners: set[int] = set()
                    for own in sorted(blocks, key=lambda each: (len(members[each]), each)):
                        if owners.isdisjoint(members[own]):
                            owners.add(next(owner for owner in members[own] if owner not in absent))
                    return owners
        return set()
