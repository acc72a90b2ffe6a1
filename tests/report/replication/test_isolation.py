"""The search for combinations that isolate a few firms, against trying every set of firms."""

from itertools import combinations

import numpy as np
import pytest

from prodflow.report.replication.isolation import PublishedSums


def by_trying_all(vectors, firm, least):
    rank = np.linalg.matrix_rank(vectors)
    few = combinations(np.unique(firm), min(least - 1, len(np.unique(firm))))
    return any(np.linalg.matrix_rank(vectors * ~np.isin(firm, own)[:, None]) < rank for own in few)


@pytest.mark.parametrize("least", [2, 3, 4])
def test_sums_are_refused_exactly_when_they_would_isolate_a_few_firms(least):
    rng, answers = np.random.default_rng(least), []
    for _ in range(25):
        block, firm = rng.integers(0, 8, 36), rng.integers(0, 9, 36)
        sums, admitted = PublishedSums(block, [firm], least), np.empty((36, 0))
        for _ in range(6):
            offered = rng.random((8, rng.integers(1, 3))) < 0.6
            together = np.hstack([admitted, offered[block]])
            unsafe = by_trying_all(together, firm, least)
            vectors = [dict.fromkeys(np.intersect1d(np.flatnonzero(own), block).tolist(), 1.0) for own in offered.T]
            assert sums.admit(vectors) != unsafe
            admitted = admitted if unsafe else together
            answers.append(unsafe)
    assert 0.05 < np.mean(answers) < 0.95


def test_every_way_to_tell_owners_must_find_enough():
    block, plant = np.repeat([0, 1], [4, 3]), np.arange(7)
    for owner, safe in ((plant, True), (np.minimum(plant, 4), False)):
        sums = PublishedSums(block, [plant, owner], 3)
        assert sums.admit([{0: 1.0, 1: 1.0}])
        assert sums.admit([{0: 1.0}]) == safe
