"""Tests that hold up with few clusters, or few treated ones: the wild cluster bootstrap and placebo assignments."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.numerics.fixed_effects import ClusteredRegression, ClusterPieces, long_runs

# Six values, because with signs alone a handful of clusters allows only a handful of distinct draws.
WEBB_WEIGHTS = np.sqrt([0.5, 1.0, 1.5, 0.5, 1.0, 1.5]) * [1, 1, 1, -1, -1, -1]
ALPHA = 0.05
T_GRID = (0.0, *np.geomspace(1, 1e4, 50).tolist())


@dataclass(frozen=True)
class WildTest:
    p_value: float
    low: float
    high: float
    """The outermost values that the test does not reject at 5%; they may be infinite."""
    p_value_of: Callable[[float], float] = field(compare=False, repr=False)
    """For any other null value than zero."""


class WildBootstrap:
    """The bootstrap-t with the null imposed, for the `tested` coefficients of one regression.

    A draw multiplies each cluster's restricted residuals by one weight. Its coefficient and its cluster scores are
    linear in the weights, so a draw costs one product of cluster-sized matrices and yet equals a full re-estimation,
    fixed effects included.
    """

    def __init__(self, regression: ClusteredRegression, clusters: Index, tested: Index, draws: int, seed: int) -> None:
        self._regression, self._clusters, self._tested = regression, clusters, tested
        self._pieces = ClusterPieces(regression.effects, clusters)
        self.weights = np.random.default_rng(seed).choice(WEBB_WEIGHTS, (draws, int(clusters.max()) + 1))
        x, weights = regression.x, regression.effects.weights
        members: Iterable[tuple[int, slice | Index]] = long_runs(clusters) or enumerate(
            np.split(np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters))[:-1])
        )
        grams = np.zeros((self.weights.shape[1], x.shape[1], x.shape[1]))
        for cluster, rows in members:
            grams[cluster] += (block := x[rows]).T @ (block * weights[rows, None])
        self._terms = []
        for j in tested:
            loading = x @ regression.bread[j]
            sums = self._pieces.sums(loading)
            ties = self._pieces.solved(sums, loading).T, grams @ regression.bread[j]
            # Moving the null by one unit adds the regressor, net of all others, to the restricted residuals.
            moved = self._draw(j, ties, sums, ties[1] @ regression.bread)
            self._terms.append((ties, *(part / regression.bread[j, j] for part in moved)))

    def _draw(self, j: int, ties: tuple[Array, Array], sums: Array, influence: Array) -> tuple[Array, Array]:
        """From the weights to coefficient j, and to its cluster scores, for the residuals behind `sums`."""
        through_effects, through_regressors = ties
        own = influence[:, j]
        return own, np.diag(own) - through_effects @ sums - through_regressors @ influence.T

    def tests(self, coefficients: Array, residuals: Array) -> list[WildTest]:
        sums, influence = self._pieces.sums(residuals), self._regression.influence(residuals, self._clusters)
        results = []
        for j, (ties, moved_top, moved_scores) in zip(self._tested, self._terms, strict=True):
            error = float(np.linalg.norm(influence[:, j]))
            # In units of the clustered error, so that the argument of `p_value` is the sample's t statistic.
            top, scores = (part / error for part in self._draw(j, ties, sums, influence))
            tops = [self.weights @ top, self.weights @ moved_top]
            results.append(
                _invert(float(coefficients[j]), error, tops, [scores @ self.weights.T, moved_scores @ self.weights.T])
            )
        return results


def _invert(estimate: float, error: float, tops: list[Array], scores: list[Array]) -> WildTest:
    squares = [np.einsum("ij,ij->j", scores[a], scores[b]) for a, b in ((0, 0), (0, 1), (1, 1))]

    # Draws with equal weights reproduce the sample's statistic; rounding must not decide whether they count.
    a, b, c = (square * (1 - 1e-9) for square in squares)
    # A draw is beyond the sample's statistic t where this quartic in t is not negative.
    quartics = np.array([tops[0] ** 2, 2 * tops[0] * tops[1], tops[1] ** 2 - a, -2 * b, -c])

    def p_value(t: float) -> float:
        return float((np.count_nonzero(np.array([1, t, t * t, t**3, t**4]) @ quartics >= 0) + 1) / (len(a) + 1))

    def last_accepted(sign: float) -> float:
        # With few treated clusters the p-value can rise again far out, so the search comes in from outside.
        grid = sorted({*T_GRID, max(sign * estimate / error, 0)}, reverse=True)
        inside = next(t for t in grid if p_value(sign * t) > ALPHA)
        if inside == grid[0]:
            return math.inf
        outside = grid[grid.index(inside) - 1]
        for _ in range(14):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if p_value(sign * middle) > ALPHA else (inside, middle)
        return inside

    low, high = estimate - error * last_accepted(1), estimate + error * last_accepted(-1)
    return WildTest(p_value(estimate / error), low, high, lambda null: p_value((estimate - null) / error))


def placebo_p_value(scores: Array, sizes: Array, treated: Mask, draws: int, seed: int) -> float:
    """The share of assignments of as many clusters whose total score is at least as extreme as the treated ones'.

    `scores` come from the model without treatment, so the test is exact when the treated clusters are as good as
    drawn by lot. They seldom are as to size, hence each total is scaled by a variance a * size + b * size^2: noise
    that averages out, and shocks that a whole cluster shares.
    """
    relative = sizes / sizes.mean()
    shares = np.linspace(0, 1, 41)[:, None]
    variances = (1 - shares) * relative + shares * relative**2
    deviance = np.log(variances).mean(axis=1) + np.log((scores**2 / variances).mean(axis=1))
    variance = variances[deviance.argmin()]

    treated = min(treated, ~treated, key=np.sum)  # either side names the assignment
    n, n_treated = len(scores), int(treated.sum())
    if math.comb(n, n_treated) <= draws + 1:
        picks = np.array(list(combinations(range(n), n_treated)))
    else:
        picks = np.vstack([np.flatnonzero(treated), _subsets(np.random.default_rng(seed), n, n_treated, draws)])
    placebos = scores[picks].sum(axis=1) ** 2 / variance[picks].sum(axis=1)
    return float(np.mean(placebos >= scores[treated].sum() ** 2 / variance[treated].sum() * (1 - 1e-9)))


def _subsets(rng: np.random.Generator, n: int, size: int, draws: int) -> Index:
    """Draws without replacement from range(n), by Floyd's algorithm, all at once."""
    picks = np.empty((draws, size), dtype=np.intp)
    for j, last in enumerate(range(n - size, n)):
        pick = rng.integers(last + 1, size=draws)
        picks[:, j] = np.where((picks[:, :j] == pick[:, None]).any(axis=1), last, pick)
    return picks
