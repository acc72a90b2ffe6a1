"""The sampling error of a density, by the delta method, clustered by firm and with the GMM step's error in it.

A distribution's *shape* is its density on an even grid of distances from its own mean, followed by its variance. The
mean is left out: that of productivity depends on the inputs' units, and that of a markup has its error elsewhere.
"""

from collections.abc import Callable

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimators.brand.motion import Motion
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.newton import STEP

MAX_GROUPS = 1000
"""More firms than this are gathered at random into as many groups, which adds about 2% of noise to the errors."""


class GmmStep:
    """What the distributions take from the GMM estimate. Every influence that rests on it has a row for each group."""

    def __init__(
        self,
        theta: Array,
        influence: Array,
        firm: Index,
        motion: Callable[[Array], Motion],
        elasticities: Callable[[Array], dict[str, Array]],
    ) -> None:
        """`influence` is that of `theta`, by firm, and `firm` that of each row of a motion."""
        n_firms, moved = len(influence), theta + STEP * np.eye(len(theta))
        self.n_groups = min(n_firms, MAX_GROUPS)
        # Firms are numbered in the order of their data, so a regular pattern would make the groups too much alike.
        self.group_of_firm = np.random.default_rng(0).permutation(n_firms) % self.n_groups
        self.group = self.group_of_firm[firm]
        self.motion = motion(theta)
        self.influence = self.total(influence, self.group_of_firm)
        self.motion_influence = self.total(self.motion.influence(firm, n_firms), self.group_of_firm)
        self.moved_motions = [motion(at) for at in moved]
        self.moved_elasticities = [elasticities(at) for at in moved]

    def total(self, values: Array, group: Index) -> Array:
        return cluster_sum(values, group, self.n_groups)

    def mean_influence(self, values: Array, group: Index) -> Array:
        return self.total(values - values.mean(), group) / len(values)


class Smoother:
    """The shape of an observed variable plus independent noise, binned so that it is cheap to differentiate."""

    def __init__(self, offsets: Array) -> None:
        self.offsets, self.width = offsets, offsets[1] - offsets[0]
        self.distances = self.width * np.arange(1 - len(offsets), len(offsets))
        """Where the noise's density is wanted."""

    def _histogram(self, values: Array, group: Index | int = 0, n_groups: int = 1) -> Array:
        """Groups by grid points. Each value is split between the two nearest points, and left out beyond the grid."""
        size = len(self.offsets)
        position = (values - values.mean() - self.offsets[0]) / self.width
        below = np.clip(position, 0, size - 2).astype(np.intp)
        upper, inside = position - below, (position >= 0) & (position <= size - 1)
        cell = group * size + below
        counts = np.bincount(cell, (1 - upper) * inside, n_groups * size)
        counts += np.bincount(cell + 1, upper * inside, n_groups * size)
        return counts.reshape(n_groups, size) / len(values)

    def shape(self, values: Array, noise: Array, noise_variance: float = 0.0) -> Array:
        density = np.convolve(self._histogram(values)[0], noise, mode="valid")
        return np.append(density, values.var() + noise_variance)

    def influence(self, values: Array, noise: Array, group: Index, step: GmmStep) -> Array:
        """Of `shape`, from the sampling of `values` alone."""
        points = np.arange(len(self.offsets))
        by_group = self._histogram(values, group, step.n_groups) @ noise[points - points[:, None] + points[-1]]
        density = by_group.sum(axis=0)
        by_group -= np.outer(np.bincount(group, minlength=step.n_groups) / len(values), density)
        by_group += np.outer(step.mean_influence(values, group), np.gradient(density, self.width))
        return np.column_stack([by_group, step.mean_influence((values - values.mean()) ** 2, group)])
