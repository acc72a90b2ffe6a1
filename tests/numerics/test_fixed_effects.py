import numpy as np
import pytest

from prodflow.numerics.fixed_effects import FixedEffects, without_singletons
from prodflow.numerics.wild_bootstrap import ClusterPieces


def projection(factors, weights):
    dummies = np.hstack([np.eye(codes.max() + 1)[codes] for codes in factors])
    return dummies @ np.linalg.pinv(dummies.T @ (dummies * weights[:, None]), 1e-10) @ (dummies.T * weights)


@pytest.mark.parametrize("levels", [(40,), (40, 7), (5, 40, 12), (150, 120)])
def test_residuals_equal_those_of_a_regression_on_dummies(levels):
    rng = np.random.default_rng(0)
    factors, weights, x = (
        [rng.integers(n, size=400) for n in levels],
        rng.uniform(0.2, 5, 400),
        rng.normal(size=(400, 2)),
    )
    residuals = FixedEffects(factors, weights).remove(list(x.T))
    np.testing.assert_allclose(residuals, x - projection(factors, weights) @ x, atol=1e-8)


def test_a_weight_of_zero_leaves_a_row_out():
    rng = np.random.default_rng(3)
    factors, x = [rng.integers(n, size=400) for n in (40, 7)], rng.normal(size=400)
    used = (factors[0] > 3) & (factors[1] != 2) & (rng.random(400) < 0.8)
    alone = FixedEffects([codes[used] for codes in factors], np.ones(used.sum())).net(x[used])
    np.testing.assert_allclose(FixedEffects(factors, 1.0 * used).net(x)[used], alone, atol=1e-9)


def test_a_redundant_factor_changes_nothing():
    rng = np.random.default_rng(1)
    firm, x = rng.integers(50, size=300), rng.normal(size=300)
    alone, both = (FixedEffects(f, np.ones(300)).remove([x]) for f in ([firm], [firm, firm // 5]))
    np.testing.assert_allclose(both, alone, atol=1e-12)


@pytest.mark.parametrize("nested", [True, False])
def test_pieces_give_the_projection_between_clusters(nested):
    rng = np.random.default_rng(2)
    factors, weights = [rng.integers(40, size=400), rng.integers(9, size=400)], rng.uniform(0.2, 5, 400)
    clusters = factors[0] % 6 if nested else np.where(rng.random(400) < 0.1, 0, factors[0] % 6)
    effects = FixedEffects(factors, weights)
    x, u = effects.remove(list(rng.normal(size=(2, 400)))).T
    pieces, member = ClusterPieces(effects, clusters), np.eye(6)[clusters]
    expected = (member * (weights * x)[:, None]).T @ projection(factors, weights) @ (member * u[:, None])
    np.testing.assert_allclose(pieces.solved(pieces.sums(x), weights @ x**2).T @ pieces.sums(u), expected, atol=1e-8)


def test_dropping_one_singleton_can_make_another():
    firm, year = np.array([0, 1, 1, 2, 2, 3, 3]), np.array([0, 0, 1, 1, 2, 1, 2])
    assert without_singletons([firm, year], np.ones(7, bool)).tolist() == [False] * 3 + [True] * 4
