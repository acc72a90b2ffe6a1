import numpy as np
import pytest

from prodflow.numerics.winsorize import linearize, winsorize


def test_the_derivative_is_that_of_the_winsorised_mean():
    design = np.random.default_rng(0).exponential(size=(100_000, 2))
    coefficients = np.array([1.0, -0.3])
    steps = 1e-2 * np.eye(2)
    above, below = (winsorize(design @ (coefficients + s).T, 0.05).mean(axis=0) for s in (steps, -steps))
    assert linearize(design, coefficients, 0.05)[0].mean(axis=0) == pytest.approx((above - below) / 2e-2, rel=0.01)


def test_the_contributions_give_the_spread_of_the_winsorised_mean():
    samples = np.random.default_rng(0).lognormal(size=(1000, 2000))
    spread = winsorize(samples, 0.1).mean(axis=0).std()
    errors = [linearize(column[:, None], np.ones(1), 0.1)[1].std() / np.sqrt(1000) for column in samples.T[:50]]
    assert np.mean(errors) == pytest.approx(spread, rel=0.07)
