"""A bounded set given by linear inequalities, kept as its vertices, at which every linear function has its extremes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Mask

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Polytope:
    """The points x with `normals @ x <= limits`."""

    normals: Array
    limits: Array
    vertices: Array
    """Vertices by coordinates. There are none if the set is empty."""

    @classmethod
    def simplex(cls, dimension: int, total: float) -> "Polytope":
        """No coordinate is negative, and their sum is at most `total`."""
        corners = np.eye(dimension + 1, dimension, -1)
        normals = np.concatenate([-corners[1:], np.ones((1, dimension))])
        return cls(normals, np.array([0.0] * dimension + [total]), total * corners)

    @property
    def is_empty(self) -> bool:
        return not len(self.vertices)

    def _touching(self) -> Mask:
        """Vertices by inequalities: which hold with equality."""
        return self.vertices.dot(self.normals.T) > self.limits - _ROUNDING

    def cut(self, normal: Array, limit: float) -> "Polytope":
        """The part with `normal @ x <= limit`. Each edge that crosses that plane gives a new vertex.

        Two vertices share an edge if no third lies on all the planes that both lie on (Motzkin's double description).
        """
        vertices, excess = self.vertices, self.vertices.dot(normal) - limit
        beyond = excess > _ROUNDING
        (outside,), (inside,) = beyond.nonzero(), (excess < -_ROUNDING).nonzero()
        if not len(outside):
            return self
        # As numbers, so that products count planes. On arrays this small, `take` and `dot` beat brackets and `@`.
        on = self._touching().astype(np.float64)
        first, second = (on.take(inside, 0).dot(on.take(outside, 0).T) >= vertices.shape[1] - 1).nonzero()
        first, second = inside[first], outside[second]
        missed = (on.take(first, 0) * on.take(second, 0)).dot(1.0 - on.T)
        edges = (missed == 0).sum(axis=1) == 2
        first, second = first[edges], second[edges]
        start, below = vertices.take(first, 0), excess[first]
        crossings = start + (below / (below - excess[second]))[:, None] * (vertices.take(second, 0) - start)
        vertices = np.concatenate([vertices.compress(~beyond, 0), crossings])
        return Polytope(np.concatenate([self.normals, normal[None]]), np.concatenate([self.limits, [limit]]), vertices)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the greatest value of each coordinate; NaN if the set is empty."""
        if self.is_empty:
            return (np.full(self.vertices.shape[1], np.nan),) * 2
        return self.vertices.min(axis=0), self.vertices.max(axis=0)

    def within(self, lows: Array, highs: Array) -> "Polytope":
        """The part inside a box. NaN stands for no limit."""
        part = self
        for unit, low, high in zip(np.eye(len(lows)), lows, highs, strict=True):
            part = part.cut(-unit, -low).cut(unit, high)
        return part

    def meets(self, lows: Array, highs: Array) -> bool:
        """Whether any part lies inside a box. One inequality or a few points settle most cases without a cut."""
        if self.is_empty:
            return False
        lows, highs = np.fmax(lows, self.box[0]), np.fmin(highs, self.box[1])
        middle, radius = (lows + highs) / 2, (highs - lows) / 2
        excess = self.normals @ middle - self.limits
        if radius.min() < -_ROUNDING or (excess - np.abs(self.normals) @ radius).max() > _ROUNDING:
            return False
        # The box's points that are nearest to the set's own middle and to each of its vertices.
        nearest = np.clip(np.concatenate([[middle, self.vertices.mean(axis=0)], self.vertices]), lows, highs)
        inside = (nearest @ self.normals.T - self.limits).max(axis=1).min() <= _ROUNDING
        return bool(inside) or not self.within(lows, highs).is_empty

    def centre(self) -> Array:
        """The analytic centre, which maximises the product of the distances to the faces."""
        point, touching = self.vertices.mean(axis=0), self._touching()
        faces = touching.any(axis=0) & ~touching.all(axis=0)
        _, lengths, directions = np.linalg.svd(self.vertices - point, full_matrices=False)
        # In units of the set's own extent, so that a thin set is as well conditioned as a round one.
        directions = (lengths[:, None] * directions)[lengths > 1e-8]
        if not len(directions):
            return point
        normals, limits = self.normals[faces], self.limits[faces]
        turned = directions @ normals.T
        for _ in range(100):
            slopes = turned / (limits - normals @ point)
            gradient = slopes.sum(axis=1)
            step = np.linalg.solve(slopes @ slopes.T, gradient)
            # Newton's step, damped by its length in these units so that it stays inside. The error left is its square.
            length = abs(step @ gradient) ** 0.5
            point = point - step @ directions / (1 + length)
            if length < 1e-6:
                break
        return point
