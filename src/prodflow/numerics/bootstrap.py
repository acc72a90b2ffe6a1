"""The cluster bootstrap, and seeds that depend on names rather than on the order of work."""

import hashlib
import json
from collections.abc import Callable

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.errors import NoEstimate

BATCH_DRAWS, BATCH_CELLS = 200, 20_000_000


def derive_seed(*parts: object) -> int:
    """A seed that is a function of `parts` alone."""
    return int.from_bytes(hashlib.sha256(json.dumps([str(part) for part in parts]).encode()).digest()[:8], "big")


def draw_counts(rng: np.random.Generator, n_clusters: int) -> Index:
    """How often each cluster appears in one resample."""
    return np.bincount(rng.integers(n_clusters, size=n_clusters), minlength=n_clusters)


def bootstrap(statistic: Callable[[Index], Array], n_clusters: int, draws: int, seed: int) -> list[Array]:
    """`statistic(counts)` for every draw that succeeds; one fails by raising `Failed` or `Skipped`."""
    rng = np.random.default_rng(seed)
    results = []
    for _ in range(draws):
        try:
            results.append(statistic(draw_counts(rng, n_clusters)))
        except (NoEstimate, np.linalg.LinAlgError):
            continue
    return results


def bootstrap_in_batches(statistics: Callable[[Index], Array], n_clusters: int, draws: int, seed: int) -> list[Array]:
    """The same draws, for a function from many rows of counts to rows of results, which are all NaN where one fails."""
    rng, size = np.random.default_rng(seed), int(np.clip(BATCH_CELLS // n_clusters, 1, BATCH_DRAWS))
    results: list[Array] = []
    for done in range(0, draws, size):
        values = statistics(np.array([draw_counts(rng, n_clusters) for _ in range(min(size, draws - done))]))
        results += list(values[np.isfinite(values).any(axis=1)])
    return results
