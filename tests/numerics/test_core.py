import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from prodflow.errors import Failed
from prodflow.numerics import gmm
from prodflow.numerics.bootstrap import bootstrap, derive_seed
from prodflow.numerics.inference import cluster_sum, std_errors, wald
from prodflow.numerics.linear import independent_columns, regress
from prodflow.numerics.polynomial import Polynomial
from prodflow.numerics.search import find_minima, minimize, spread_starts


def test_polynomial_terms_follow_their_exponents_and_derivatives_their_differences():
    x = np.random.default_rng(0).normal(size=(20, 3))
    polynomial = Polynomial(3, 3)
    assert len(polynomial) == 20
    np.testing.assert_allclose(polynomial.terms(x), np.prod(x[:, None, :] ** polynomial.exponents, axis=2))
    for j, step in enumerate(1e-6 * np.eye(3)):
        difference = (polynomial.terms(x + step) - polynomial.terms(x - step)) / 2e-6
        np.testing.assert_allclose(polynomial.derivative(x, j), difference, atol=1e-7)
    assert Polynomial(2, 2).names(["k", "l"]) == ["constant", "k", "l", "k^2", "k*l", "l^2"]


def test_clustered_regression_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(40), 5)
    x = np.column_stack([np.ones(200), rng.normal(size=(200, 2))])
    y = x @ [1, 2, 3] + rng.normal(size=40)[clusters] + rng.normal(size=200)
    ours = regress(y, x, "abc")
    theirs = sm.OLS(y, x).fit(cov_type="cluster", cov_kwds={"groups": clusters, "use_correction": False})
    np.testing.assert_allclose(ours.coefficients, theirs.params)
    np.testing.assert_allclose(std_errors(ours.influence(clusters, 40)), theirs.bse)


def test_a_collinear_regressor_is_named():
    x = np.random.default_rng(0).normal(size=(50, 2))
    x = np.column_stack([x, x @ [1e3, -2], np.zeros(50)])
    assert independent_columns(x).tolist() == [True, True, False, False]
    with pytest.raises(Failed, match="`c`, `d`"):
        regress(x[:, 0], x, "abcd")


def test_search_finds_all_four_roots_of_himmelblaus_system():
    def residuals(theta):
        x, y = theta
        return np.array([x**2 + y - 11, x + y**2 - 7]), np.array([[2 * x, 1], [1, 2 * y]])

    minima = find_minima(residuals, spread_starts(np.full(2, -5.0), np.full(2, 5.0), 30))
    assert all(minimum.is_root for minimum in minima)
    expected = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    np.testing.assert_allclose(sorted(tuple(minimum.parameters) for minimum in minima), expected, atol=1e-6)


def test_a_minimum_that_is_no_root_is_reached_precisely_and_called_so():
    def residuals(theta):
        x, y = theta
        return np.array([(x - 1) ** 2 + 0.5, y - x]), np.array([[2 * (x - 1), 0], [-1, 1]])

    minimum = minimize(residuals, np.array([4.0, -2.0]))
    assert minimum.converged and not minimum.is_root
    np.testing.assert_allclose(minimum.parameters, 1, atol=1e-7)


def test_a_path_to_infinity_is_no_minimum():
    assert find_minima(lambda t: (1 + 1 / t, -np.diag(t**-2.0)), [np.ones(1)]) == []


def linear_gmm(rng, invalid):
    clusters = np.repeat(np.arange(300), 3)
    z = rng.normal(size=(900, 3)) + rng.normal(size=(300, 3))[clusters]
    error = rng.normal(size=300)[clusters] + rng.normal(size=900) + invalid * z[:, 2]
    x = (z @ [1, 0.5, 0.2] + error)[:, None]
    y = 2 * x[:, 0] + error
    cross_x, cross_y = z.T @ x / 900, z.T @ y / 900

    def scores(theta):
        return cluster_sum(z * (y - x @ theta)[:, None], clusters, 300) / 900

    first = gmm.solve_linear(cross_x, cross_y, gmm.one_step_whitener(z))
    weight = gmm.two_step_whitener(scores(first))
    theta = minimize(gmm.weighted(lambda t: (cross_y - cross_x @ t, -cross_x), weight), np.zeros(1)).parameters
    error = std_errors(gmm.influence(-cross_x, weight, scores(theta)))[0]
    return abs(theta[0] - 2) < 1.96 * error, gmm.overidentification_test(-cross_x, scores(first))[2] < 0.05


def test_gmm_covers_and_its_overidentification_test_has_size_and_power():
    rng = np.random.default_rng(0)
    covered, rejected = np.mean([linear_gmm(rng, invalid=0) for _ in range(400)], axis=0)
    assert 0.90 <= covered <= 0.98
    assert 0.02 <= rejected <= 0.09
    assert np.mean([linear_gmm(rng, invalid=0.3)[1] for _ in range(20)]) > 0.9


def test_wald_counts_only_independent_restrictions():
    statistic, p_value = wald(np.array([2.0, 4.0]), np.array([[1.0, 2.0], [2.0, 4.0]]))
    assert statistic == pytest.approx(4)
    assert p_value == pytest.approx(stats.chi2.sf(4, 1))


def test_bootstrap_leaves_out_failed_draws_and_repeats_itself():
    def statistic(counts):
        if counts[0] == 0:
            raise Failed("gone")
        return counts

    draws = bootstrap(statistic, 50, 200, derive_seed(1, "a"))
    assert 100 < len(draws) < 150  # a cluster is in 64% of resamples
    assert {draw.sum() for draw in draws} == {50}
    np.testing.assert_array_equal(draws, bootstrap(statistic, 50, 200, derive_seed(1, "a")))
    assert derive_seed("ab", "c") != derive_seed("a", "bc")
