"""Tests that hold up with few clusters, or few treated ones: the wild cluster bootstrap and placebo assignments."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.numerics.fixed_effects import ClusteredRegression, Clusters, FixedEffects, varies_within
from prodflow.numerics.inference import cluster_sum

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


class ClusterPieces:
    """Cuts residuals into one piece per cluster (zero elsewhere), and finds how the fixed effects tie the pieces.

    With P the projection on the effects, `solved(sums(x)).T @ sums(u)` is the matrix of x_h'W P u_g over clusters h, g.
    """

    def __init__(self, effects: FixedEffects, clusters: Index) -> None:
        self._effects, self._n = effects, int(clusters.max()) + 1
        first, *others = effects.factors
        self._cells = [codes * self._n + clusters for codes in others]
        # Residuals sum to zero within the first factor's groups, so only groups that straddle clusters matter.
        straddling = np.flatnonzero(straddles := varies_within(first, clusters, effects.used))
        self._rows = np.flatnonzero(effects.used & straddles.take(first))
        self._first_cells = straddling.searchsorted(first[self._rows]) * self._n + clusters[self._rows]
        self._link, self._per_mass = effects.link[straddling].T, effects.per_first_mass[straddling]

    def sums(self, values: Array) -> Array:
        """Levels of the effects by clusters: the right-hand sides of the normal equations in `FixedEffects`."""
        weighted, n = self._effects.weighted(values), self._n
        first = np.bincount(self._first_cells, weighted[self._rows], self._per_mass.size * n).reshape(-1, n)
        sizes = (len(mass) * n for mass in self._effects.masses[1:])
        others = [np.bincount(cells, weighted, size) for cells, size in zip(self._cells, sizes, strict=True)]
        sums = np.concatenate([*others, (first * np.sqrt(self._per_mass)).ravel()]).reshape(-1, n)
        sums[: self._link.shape[0]] -= self._link @ (first * self._per_mass)
        return sums

    def solved(self, sums: Array, squares: float) -> Array:
        """`squares` is the weighted sum of squares of the values behind `sums`."""
        others, first = np.split(sums, [self._link.shape[0]])
        return np.vstack([self._effects.solve_others(others, squares / self._n), first])


class WildBootstrap:
    """The bootstrap-t with the null imposed, for regressions that share their clusters.

    A draw multiplies the restricted residuals by one weight for each of the `pools` to which the clusters belong. Its
    coefficient and its scores are linear in the weights, so a draw costs one product of pool-sized matrices and yet
    equals a full re-estimation, fixed effects included.
    """

    def __init__(self, clusters: Clusters, pools: Index, draws: int, seed: int) -> None:
        self._pools, self._pieces = pools, ClusterPieces(clusters.effects, pools.take(clusters.codes))
        self.weights = np.random.default_rng(seed).choice(WEBB_WEIGHTS, (draws, int(pools.max()) + 1))
        # A few hundred draws at a time stay in the processor's cache.
        self._blocks = [block.T.copy() for block in np.array_split(self.weights, 1 + draws // 500)]
        self._prepared: dict[tuple[ClusteredRegression, int], tuple[tuple[Array, Array], Array, Array]] = {}

    def _prepare(self, regression: ClusteredRegression, j: int) -> tuple[tuple[Array, Array], Array, Array]:
        """What all outcomes share: the ties between pools, and what a null that is one unit further adds to a draw."""
        if (regression, j) not in self._prepared:
            bread = regression.bread[j]
            loading = regression.fitted(bread)  # the regressor net of all others, over its sum of squares
            sums, influence = self._pieces.sums(loading), self._pooled(regression.influence(loading))
            ties = self._pieces.solved(sums, bread[j]).T, influence @ regression.gram
            top, scores = (part / bread[j] for part in self._draw(j, ties, sums, influence))
            self._prepared[regression, j] = ties, self.weights @ top, scores
        return self._prepared[regression, j]

    def _pooled(self, influence: Array) -> Array:
        return cluster_sum(influence, self._pools, self.weights.shape[1])

    def _draw(self, j: int, ties: tuple[Array, Array], sums: Array, influence: Array) -> tuple[Array, Array]:
        """From the weights to coefficient j, and to its scores, for the residuals behind `sums`."""
        through_effects, through_regressors = ties
        own = influence[:, j]
        return own, np.diag(own) - through_effects @ sums - through_regressors @ influence.T

    def tests(
        self, regression: ClusteredRegression, estimates: Mapping[int, float], residuals: Array, influence: Array
    ) -> list[WildTest]:
        """Of the coefficients at these positions. `influence` is that of the `residuals`, by cluster."""
        sums, influence, results = self._pieces.sums(residuals), self._pooled(influence), []
        for j, estimate in estimates.items():
            ties, moved_top, moved_scores = self._prepare(regression, j)
            error = float(np.linalg.norm(influence[:, j]))
            # In units of the clustered error, so that the argument of `p_value` is the sample's t statistic.
            top, scores = (part / error for part in self._draw(j, ties, sums, influence))
            squares = np.hstack([_products(scores @ block, moved_scores @ block) for block in self._blocks])
            results.append(_invert(estimate, error, [self.weights @ top, moved_top], squares))
        return results


def _products(one: Array, other: Array) -> list[Array]:
    return [np.einsum("ij,ij->j", a, b) for a, b in ((one, one), (one, other), (other, other))]


def _invert(estimate: float, error: float, tops: list[Array], squares: Array) -> WildTest:
    """Where the sample's statistic is t, a draw's is (tops[0] + t tops[1]) / sqrt(a + 2bt + ct^2), by its `squares`."""
    # Draws with equal weights reproduce the sample's statistic; rounding must not decide whether they count.
    a, b, c = squares * (1 - 1e-9)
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
