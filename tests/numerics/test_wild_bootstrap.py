import numpy as np
import pytest

from prodflow.numerics.fixed_effects import ClusteredRegression, Clusters, FixedEffects
from prodflow.numerics.wild_bootstrap import WildBootstrap, placebo_p_value


def test_draws_equal_full_reestimations_and_the_interval_inverts_the_test():
    rng = np.random.default_rng(0)
    firm, year = rng.integers(60, size=500), rng.integers(6, size=500)
    clusters = np.where(rng.random(500) < 0.05, 3, firm % 9)
    effects = FixedEffects([firm, year], rng.uniform(0.5, 2, 500))
    event = 1.0 * ((clusters < 3) & (year > 2))
    net = effects.remove([rng.normal(size=500), event, 0.3 * event + rng.normal(size=500)])
    x, y = net[:, :2], net[:, 2]
    regression = ClusteredRegression(Clusters(effects, clusters), x[:, :1], event.astype(int) - 1)
    bootstrap = WildBootstrap(regression.clusters, np.arange(9), draws=199, seed=1)

    def loadings(x):
        return np.linalg.solve((x.T * effects.weights) @ x, x.T * effects.weights)

    def t_statistic(outcome):
        coefficients = loadings(x) @ outcome
        return coefficients[1] / np.linalg.norm(np.bincount(clusters, loadings(x)[1] * (outcome - x @ coefficients)))

    def slow_p_value(null):
        shifted = y - null * x[:, 1]
        restricted = shifted - x[:, :1] @ loadings(x[:, :1]) @ shifted
        draws = effects.remove([restricted * weights[clusters] for weights in bootstrap.weights])
        return (1 + sum(abs(t_statistic(draw)) >= abs(t_statistic(shifted)) for draw in draws.T)) / 200

    coefficients, residuals = regression.solve(y)
    (test,) = bootstrap.tests(regression, {1: coefficients[1]}, residuals, regression.influence(residuals))
    assert test.p_value == pytest.approx(slow_p_value(0))
    assert min(slow_p_value(test.low + 1e-4), slow_p_value(test.high - 1e-4)) > 0.05
    assert max(slow_p_value(test.low - 1e-4), slow_p_value(test.high + 1e-4)) <= 0.05


def test_the_placebo_test_is_exact_over_assignments():
    rng = np.random.default_rng(1)
    sizes = rng.uniform(1, 50, 20)
    scores = rng.normal(size=20) * sizes
    p_values = [placebo_p_value(scores, sizes, np.arange(20) == g, 999, 0) for g in range(20)]
    np.testing.assert_allclose(sorted(p_values), np.arange(1, 21) / 20)


def test_the_placebo_test_holds_its_size_when_the_largest_clusters_are_treated():
    rng = np.random.default_rng(2)
    sizes = np.exp(np.linspace(0, 4, 47))
    spread = np.sqrt(sizes + 0.1 * sizes**2)
    p_values = [placebo_p_value(rng.normal(size=47) * spread, sizes, np.arange(47) > 44, 1999, 0) for _ in range(400)]
    assert np.mean(np.array(p_values) <= 0.05) < 0.08


def test_random_placebos_agree_with_the_full_list():
    rng = np.random.default_rng(3)
    scores, sizes, treated = rng.normal(size=20), rng.uniform(1, 5, 20), np.arange(20) < 6
    listed, drawn = (placebo_p_value(scores, sizes, treated, draws, 0) for draws in (40_000, 20_000))
    assert drawn == pytest.approx(listed, abs=0.01)
