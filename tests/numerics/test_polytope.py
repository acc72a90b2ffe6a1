import numpy as np
import pytest
from scipy.optimize import linprog

from prodflow.numerics.polytope import Polytope


@pytest.mark.parametrize("dimension", [2, 3, 5, 7])
def test_vertices_give_the_extremes_that_linear_programming_finds(dimension):
    rng, kinds = np.random.default_rng(dimension), set()
    for _ in range(15):
        # Whole numbers make planes meet in more than the least number of points, and some pairs are equalities.
        normals, limits = rng.integers(-2, 3, (5, dimension)) * 1.0, rng.integers(-1, 4, 5) / 2
        normals[1], limits[1] = (-normals[0], -limits[0]) if rng.random() < 0.5 else (normals[1], limits[1])
        polytope = Polytope.simplex(dimension, 2.0)
        for normal, limit in zip(normals, limits, strict=True):
            polytope = polytope.cut(normal, limit)
        weights = rng.normal(size=dimension)
        solved = linprog(weights, np.vstack([normals, np.ones(dimension)]), np.append(limits, 2.0))
        assert polytope.is_empty == (solved.status == 2)
        kinds.add(polytope.is_empty)
        if not polytope.is_empty:
            assert (polytope.vertices @ weights).min() == pytest.approx(solved.fun, abs=1e-8)
            assert (normals @ polytope.centre() <= limits + 1e-8).all()
    assert False in kinds


def test_the_centre_of_a_simplex_or_a_box_is_its_middle():
    simplex = Polytope.simplex(3, 2.0)
    np.testing.assert_allclose(simplex.centre(), 0.5)
    box = simplex.within(np.array([0.1, 0.2, 0.3]), np.array([0.3, 0.2, 0.9]))
    np.testing.assert_allclose(box.centre(), [0.2, 0.2, 0.6])
    assert simplex.within(np.array([np.nan, 2.1, np.nan]), np.full(3, np.nan)).is_empty
