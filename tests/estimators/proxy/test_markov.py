import numpy as np
import pytest

from prodflow.estimation.moments.markov import Markov
from prodflow.estimation.moments.powers import Productivity

N = 900
THETA = np.array([0.2, 0.7])


def ingredients(variant):
    rng = np.random.default_rng(0)
    common = rng.normal(size=N)
    # Levels far from zero, as logs of money are, so that lost digits would show.
    current, lagged, earlier = (
        Productivity(12 + common + rng.normal(size=N), 9 + rng.normal(size=(N, 2))) for _ in range(3)
    )
    controls = rng.normal(size=(N, 2))
    extras = {
        "plain": {},
        "controls": {"controls": np.column_stack([controls, controls.sum(axis=1)])},
        "shifter": {"shifter": rng.random(N)},
        "earlier": {"earlier": earlier, "controls": controls},
        "fixed signals": {"earlier": Productivity(lagged.at(THETA), 0 * lagged.terms), "lagged_error": controls[:, 0]},
    }
    return {"current": current, "lagged": lagged, "instruments": rng.normal(size=(N, 3)), "degree": 3} | extras[variant]


def differences(function, at):
    return np.column_stack([(function(at + 1e-6 * e) - function(at - 1e-6 * e)) / 2e-6 for e in np.eye(len(at))])


@pytest.mark.parametrize("variant", ["plain", "controls", "shifter", "earlier", "fixed signals"])
def test_cross_products_and_analytic_jacobian_agree_with_the_rows(variant):
    markov = Markov(**ingredients(variant))
    values, jacobian = markov.moments(THETA)
    assert (len(markov.for_search.level) < N / 10) == (variant != "shifter")
    np.testing.assert_allclose(values, markov.rows.moments(THETA)[0], atol=1e-11)
    np.testing.assert_allclose(jacobian, differences(lambda theta: markov.rows.moments(theta)[0], THETA), atol=1e-7)
    np.testing.assert_allclose(markov.law(THETA).scores(np.arange(N) // 3, N // 3).sum(axis=0), values, atol=1e-11)


def test_the_innovation_is_the_residual_of_the_law_of_motion():
    given = ingredients("controls")
    regressors = np.hstack([np.vander(given["lagged"].at(THETA), 4), given["controls"]])
    productivity = given["current"].at(THETA)
    expected = productivity - regressors @ np.linalg.lstsq(regressors, productivity, rcond=1e-12)[0]
    np.testing.assert_allclose(Markov(**given).law(THETA).innovation, expected, atol=1e-9)


@pytest.mark.parametrize("variant", ["controls", "shifter"])
def test_derivative_in_an_earlier_stage(variant):
    given = ingredients(variant)
    now, before = np.random.default_rng(1).normal(size=(2, N, 2))

    def moments(gamma):
        moved = {
            name: Productivity(given[name].level + direction @ gamma, given[name].terms)
            for name, direction in [("current", now), ("lagged", before)]
        }
        return Markov(**given | moved).rows.moments(THETA)[0]

    derivative = Markov(**given).law(THETA).derivative(now, before)
    np.testing.assert_allclose(derivative, differences(moments, np.zeros(2)), atol=1e-7)


def test_slope_in_the_shifter_is_that_of_the_true_law():
    rng = np.random.default_rng(2)
    lag, shifter, none = rng.normal(size=N), rng.random(N), np.zeros((N, 1))
    current = Productivity(0.5 * lag + shifter**3 - lag * shifter**2, none)
    markov = Markov(current, Productivity(lag, none), none, 3, shifter=shifter)
    slope = markov.shifter_slope(np.zeros(1))
    np.testing.assert_allclose(slope, 3 * shifter**2 - 2 * lag * shifter, atol=1e-8)
