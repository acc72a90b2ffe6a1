import numpy as np
import pytest
from scipy.linalg import eigvals

from prodflow.numerics.bilinear import Bilinear


def test_a_square_system_has_the_real_eigenvalues_of_its_pencil_as_roots():
    rng = np.random.default_rng(0)
    roots = np.array([-0.4, 0.7, 0.701, 5.0])
    left, right = rng.standard_normal((2, 4, 4))
    problem = Bilinear(left @ np.diag(roots) @ right, left @ right)
    found = sorted(minimum.parameters[-1] for minimum in problem.minima() if minimum.is_root)
    assert found == pytest.approx(np.sort(eigvals(problem.current, problem.lagged).real), abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_minima_are_those_of_a_brute_force_scan(seed):
    rng = np.random.default_rng(seed)
    lagged = rng.standard_normal((8, 6))
    problem = Bilinear(lagged @ np.diag(rng.uniform(0, 1.1, 6)) + 0.02 * rng.standard_normal((8, 6)), lagged)
    grid = np.linspace(-1, 2, 6001)
    differences = problem.current - grid[:, None, None] * problem.lagged
    x, y = differences[..., :-1], differences[..., -1:]
    profile = np.square(y - x @ (np.linalg.pinv(x) @ y)).sum(axis=(1, 2))
    expected = grid[1:-1][(profile[1:-1] < profile[:-2]) & (profile[1:-1] < profile[2:])]
    minima = [minimum for minimum in problem.minima() if -1 < minimum.parameters[-1] < 2]
    assert sorted(minimum.parameters[-1] for minimum in minima) == pytest.approx(expected, abs=1e-3)
    for minimum in minima:
        residuals, jacobian = problem(minimum.parameters)
        assert np.abs(jacobian.T @ residuals).max() < 1e-6
