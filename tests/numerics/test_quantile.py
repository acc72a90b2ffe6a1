import numpy as np
import pytest
from scipy.optimize import linprog

from prodflow.numerics.quantile import check_loss, quantile_regression
from prodflow.numerics.quantile_spline import knot_ranks, mean_weights, quantile_at, tail_mean, variance

QUANTILES = np.array([0.02, 1 / 12, 0.5, 11 / 12])


def exact_loss(x, y, quantile):
    """The optimum of the dual linear program."""
    quantile = np.broadcast_to(quantile, len(y))
    return -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=np.column_stack([quantile - 1, quantile])).fun


def assert_near_exact(x, y, quantiles, start=None):
    for solution, quantile in zip(quantile_regression(x, y, quantiles, start), quantiles, strict=True):
        exact = exact_loss(x, y, quantile)
        assert exact * (1 - 1e-7) <= check_loss(y - x @ solution, quantile) <= exact * 1.0001


def problem(kind, n, rng):
    a, b = rng.normal(size=(2, n))
    x = np.column_stack([a**i * b**j for i in range(4) for j in range(3)])
    y = a - 0.5 * a * b + (1 + 0.3 * np.abs(b)) * rng.normal(size=n)
    if kind == "heavy tails":
        y = a + rng.standard_cauchy(n)
    if kind == "ties":
        x, y = np.column_stack([np.ones(n), np.round(a), np.round(b)]), np.round(y)
    if kind == "redundant":
        x = np.column_stack([x, x[:, 1] + x[:, 2], np.zeros(n)])
    if kind == "rare dummy":
        x = np.column_stack([x, np.arange(n) < 3])
    if kind == "bad scales":
        x, y = x * np.logspace(-3, 3, x.shape[1]), 1e3 * y + 1e5
    return x, y


@pytest.mark.parametrize("n", [40, 2000])
@pytest.mark.parametrize("kind", ["plain", "heavy tails", "ties", "redundant", "rare dummy", "bad scales"])
def test_loss_is_within_a_hundredth_of_a_percent_of_the_linear_programs(kind, n):
    assert_near_exact(*problem(kind, n, np.random.default_rng(n)), QUANTILES)


@pytest.mark.parametrize("error", [0.0, 0.01, 100.0])
def test_any_start_gives_the_minimum(error):
    rng = np.random.default_rng(1)
    x, y = problem("plain", 4000, rng)
    start = quantile_regression(x, y + rng.normal(0, 0.5, len(y)), QUANTILES[1:3])
    assert_near_exact(x, y, QUANTILES[1:3], start + error * rng.normal(size=start.shape))


def test_a_start_on_a_heap_of_ties_is_left_behind():
    rng = np.random.default_rng(4)
    x, y = problem("ties", 3000, rng)
    assert_near_exact(x, y, QUANTILES, np.zeros((4, 3)))
    assert_near_exact(x, y, QUANTILES, quantile_regression(x, y, QUANTILES + 0.03))


def test_a_quantile_for_each_row():
    rng = np.random.default_rng(2)
    x, y = problem("plain", 3000, rng)
    cutoff = rng.uniform(0, 0.2, len(y))
    assert_near_exact(x, y, np.maximum((QUANTILES[1:, None] - cutoff) / (1 - cutoff), 0))


def test_a_perfect_fit():
    x, _ = problem("plain", 500, np.random.default_rng(3))
    truth = np.arange(x.shape[1], dtype=float)
    solution = quantile_regression(x, x @ truth, QUANTILES, np.zeros((4, x.shape[1])))
    np.testing.assert_allclose(solution, np.tile(truth, (4, 1)), atol=1e-6)


def test_bad_input_is_refused():
    x = np.ones((3, 1))
    with pytest.raises(ValueError, match="finite"):
        quantile_regression(x, np.array([1, np.nan, 2]), QUANTILES)
    with pytest.raises(ValueError, match="between 0 and 1"):
        quantile_regression(x, np.arange(3.0), np.array([1.5]))


def test_the_spline_is_a_distribution_even_where_knots_cross():
    ranks = (np.arange(200_000) + 0.5) / 200_000
    crossing, rates = np.array([-1.0, 0.2, 0.1, 0.9, 3.0]), np.array([2.0, 0.5])
    knots = np.tile(crossing, (len(ranks), 1))
    values = quantile_at(knots, rates, ranks)
    assert (np.diff(values) > 0).all()
    np.testing.assert_allclose(quantile_at(knots[:5], rates, knot_ranks(5)), np.sort(crossing))
    assert np.sort(crossing) @ mean_weights(5) + tail_mean(5, rates) == pytest.approx(values.mean(), abs=1e-4)
    assert variance(knots[:1], rates)[0] == pytest.approx(values.var(), rel=1e-3)
