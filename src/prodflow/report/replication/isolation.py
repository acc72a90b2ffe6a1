"""Whether some combination of published sums rests on a few firms alone.

A published sum is a vector over rows of the panel: one for each row that it adds up, and zero for the others. A reader
can form any linear combination of such vectors, as by taking the shown industries from a total. A combination isolates
some firms if it is zero in the rows of all the others.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index, Mask

Vector = dict[int, float]
"""By block of rows, where it is not zero."""

_ZERO = 1e-8
_MOST_TRIALS = 300
_MOST_ENTRIES = 20_000_000


def isolates(vectors: Array, firm: Index, least: int) -> bool:
    """Whether a combination of the columns is zero outside fewer than `least` firms, and not zero everywhere.

    That is so if leaving those firms out lowers the rank. A search that would take too long counts as a yes.
    """
    left, singular, _ = np.linalg.svd(vectors, full_matrices=False)
    basis = left[:, singular > _ZERO * singular.max(initial=0)]
    # Rows that many others resemble come first, so that the firms of a rare kind are used up last.
    order = np.argsort(np.round(np.square(basis).sum(axis=1), 12), kind="stable")
    basis, firm = basis[order], firm[order]
    pending, tried = [frozenset[int]()], set[frozenset[int]]()
    while pending and basis.shape[1]:
        if (left_out := pending.pop()) in tried:
            continue
        tried.add(left_out)
        rows, groups = ~np.isin(firm, list(left_out)), list[list[int]]()
        while len(left_out) + len(groups) < least and (group := _spanning_firms(basis, firm, rows)):
            groups.append(group)
            rows &= ~np.isin(firm, group)
        # Whoever is left out must include a firm of every group that has full rank by itself.
        if len(left_out) + len(groups) < least:
            if not groups or len(tried) > _MOST_TRIALS:
                return True
            pending += [left_out | {member} for member in groups[-1]]
    return False


def _spanning_firms(basis: Array, firm: Index, rows: Mask) -> list[int]:
    """The first firms among `rows` that together give the full rank; none if all of them fall short."""
    rest, firm, members = basis[rows], firm[rows], list[int]()
    for _ in range(basis.shape[1]):
        new = np.abs(rest).max(axis=1) > _ZERO
        if not new.any():
            return []
        rest, firm = rest[new], firm[new]
        row = int(np.isin(firm, members).argmax())
        if firm[row] not in members:
            members.append(int(firm[row]))
        direction = rest[row] / np.linalg.norm(rest[row])
        rest = rest - np.outer(rest @ direction, direction)
    return members


class Sums:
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
        self._pivots: dict[int, tuple[int, Vector]] = {}
        """By block: its place in the order of elimination, and the vector that is one there."""
        self._left_over: dict[int, list[int]] = defaultdict(list)
        """By small block: the pivots of the left-over vectors that are not zero there."""
        self._latest: list[int] = []

    def admit(self, sums: Iterable[Vector]) -> bool:
        """All of them, or none."""
        if self._large.all():
            return True
        self._latest = [pivot for vector in sums if (pivot := self._add(vector)) is not None]
        left_over = [pivot for pivot in self._latest if not self._large[pivot]]
        if left_over and self._isolates(left_over):
            self.retract()
            return False
        return True

    def retract(self) -> None:
        """Take back the sums that were admitted last."""
        while self._latest:
            _, vector = self._pivots.pop(pivot := self._latest.pop())
            for block in () if self._large[pivot] else vector:
                self._left_over[block].pop()

    def _add(self, vector: Vector) -> int | None:
        """The new pivot, unless the vector is a combination of earlier ones."""
        vector = dict(vector)
        queue = [(self._pivots[block][0], block) for block in vector if block in self._pivots]
        heapq.heapify(queue)
        while queue:
            pivot = heapq.heappop(queue)[1]
            if not (factor := vector.get(pivot)):
                continue
            for block, value in self._pivots[pivot][1].items():
                if block not in vector and block in self._pivots:
                    heapq.heappush(queue, (self._pivots[block][0], block))
                vector[block] = vector.get(block, 0.0) - factor * value
                if abs(vector[block]) < _ZERO:
                    del vector[block]
        if not vector:
            return None
        pivot = max(vector, key=lambda block: (self._large[block], block))
        self._pivots[pivot] = len(self._pivots), {block: value / vector[pivot] for block, value in vector.items()}
        for block in vector if not self._large[pivot] else ():
            self._left_over[block].append(pivot)
        return pivot

    def _isolates(self, new: list[int]) -> bool:
        """Only left-over vectors that are linked to the new ones by common blocks can cancel any part of them."""
        linked, blocks = list(new), dict[int, int]()
        seen = set(new)
        for pivot in linked:
            for block in self._pivots[pivot][1]:
                if block not in blocks:
                    blocks[block] = len(blocks)
                    linked += [other for other in self._left_over[block] if other not in seen]
                    seen.update(self._left_over[block])
        if len(blocks) * len(linked) > _MOST_ENTRIES:
            return True
        vectors = np.zeros((len(blocks), len(linked)))
        for column, pivot in enumerate(linked):
            for block, value in self._pivots[pivot][1].items():
                vectors[blocks[block], column] = value
        for members in self._members:
            rows = np.repeat(np.arange(len(blocks)), [len(members[block]) for block in blocks])
            if isolates(vectors[rows], np.concatenate([members[block] for block in blocks]), self._least):
                return True
        return False
