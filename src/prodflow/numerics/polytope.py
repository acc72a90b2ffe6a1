"""A bounded set given by linear inequalities, kept as its vertices, at which every linear function has its extremes."""

from dataclasses import dataclass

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
        normals = np.vstack([-np.eye(dimension), np.ones(dimension)])
        vertices = np.vstack([np.zeros(dimension), total * np.eye(dimension)])
        return cls(normals, np.append(np.zeros(dimension), total), vertices)

    @property
    def is_empty(self) -> bool:
        return not len(self.vertices)

    def _touching(self) -> Mask:
        """Vertices by inequalities: which hold with equality."""
        return np.abs(self.vertices @ self.normals.T - self.limits) < _ROUNDING

    def cut(self, normal: Array, limit: float) -> "Polytope":
        """The part with `normal @ x <= limit`. Each edge that crosses that plane gives a new vertex.

        Two vertices share an edge if no third lies on all the planes that both lie on (Motzkin's double description).
        """
        excess = self.vertices @ normal - limit
        outside = excess > _ROUNDING
        if not outside.any():
            return self
        first, second = np.nonzero((excess < -_ROUNDING)[:, None] & outside)
        touching = self._touching()
        shared = touching[first] & touching[second]
        edges = np.flatnonzero(shared.sum(axis=1) >= self.vertices.shape[1] - 1)
        # As numbers, since products of Boolean matrices are slow.
        misses = shared[edges].astype(np.float64) @ (1.0 - touching.T)
        edges = edges[(misses == 0).sum(axis=1) == 2]
        first, second = first[edges], second[edges]
        along = (excess[first] / (excess[first] - excess[second]))[:, None]
        crossings = (1 - along) * self.vertices[first] + along * self.vertices[second]
        vertices = np.concatenate([self.vertices[~outside], crossings])
        return Polytope(np.concatenate([self.normals, [normal]]), np.concatenate([self.limits, [limit]]), vertices)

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
        lows, highs = np.fmax(lows, self.vertices.min(axis=0)), np.fmin(highs, self.vertices.max(axis=0))
        middle, radius = (lows + highs) / 2, (highs - lows) / 2
        excess = self.normals @ middle - self.limits
        if radius.min() < -_ROUNDING or (excess - np.abs(self.normals) @ radius).max() > _ROUNDING:
            return False
        # The box's points that are nearest to the set's own middle and to each of its vertices.
        nearest = np.clip(np.concatenate([[middle, self.vertices.mean(axis=0)], self.vertices]), lows, highs)
        inside = (nearest @ self.normals.T - self.limits).max(axis=1).min() <= 0
        return bool(inside) or not self.within(lows, highs).is_empty

    def centre(self) -> Array:
        """The analytic centre, which maximises the product of the distances to the faces."""
        point, touching = self.vertices.mean(axis=0), self._touching()
        faces = touching.any(axis=0) & ~touching.all(axis=0)
        _, lengths, directions = np.linalg.svd(self.vertices - point, full_matrices=False)
        directions = directions[lengths > 1e-8]
        if not len(directions):
            return point
        normals, limits = self.normals[faces], self.limits[faces]
        for _ in range(100):
            slopes = normals @ directions.T / (limits - normals @ point)[:, None]
            step = np.linalg.lstsq(slopes, -np.ones(len(slopes)), rcond=None)[0]
            # Newton's step, damped by its length in these units so that it stays inside.
            length = float(np.linalg.norm(slopes @ step))
            point = point + step @ directions / (1 + length)
            if length < 1e-9:
                break
        return point
