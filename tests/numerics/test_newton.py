import numpy as np
import pytest

from prodflow.numerics import gmm
from prodflow.numerics.newton import damped_newton, derivatives
from prodflow.numerics.search import Minimum, Vectorized, find_minima, minimize, minimize_each


def test_damping_solves_what_full_steps_overshoot_and_a_problem_without_a_root_is_given_up():
    targets = np.array([0.0, 1.0, 2.0])  # the arctangent never reaches 2

    def direction(x, which):
        steps = (targets[which, None] - np.arctan(x)) * (1 + x**2)
        return steps, np.abs(steps[:, 0]) < 1e-8

    with np.errstate(all="ignore"):
        ends, converged = damped_newton(
            lambda x, which: np.abs(np.arctan(x[:, 0]) - targets[which]),
            direction,
            np.full((3, 1), 3.0),
            (1, 0.3, 0.1),
            40,
        )
    assert converged.tolist() == [True, True, False]
    np.testing.assert_allclose(ends[:2, 0], np.tan(targets[:2]), atol=1e-12)


def test_derivatives_are_by_parameter():
    np.testing.assert_allclose(derivatives(lambda x: x[0] * x**2, np.array([2.0, 3.0])), [[12, 9], [0, 12]], atol=1e-6)


def test_starts_followed_in_step_find_the_same_minima():
    def residuals(x):
        return np.stack([x[..., 0] ** 2 - 1, 0.1 * (x[..., 0] - 2)], -1), np.stack([2 * x, 0.1 + 0 * x], -2)

    starts = np.linspace(-3, 3, 8)[:, None]
    singly, together = (find_minima(function, starts) for function in (residuals, Vectorized(residuals)))
    assert len(singly) == 2
    np.testing.assert_allclose([m.parameters for m in together], [m.parameters for m in singly], atol=1e-7)


def test_a_path_does_not_end_with_a_neighbour_that_ends_at_a_known_minimum():
    def residuals(x):
        return x - 0.5, np.ones_like(x)[..., None]

    # The second start is close to the first, but only the first is close to the known minimum.
    known = Minimum(np.array([0.02]), 0.0, True)
    found = find_minima(Vectorized(residuals), np.array([[0.012], [0.004]]), known=[known])
    assert sorted(minimum.parameters[0] for minimum in found) == pytest.approx([0.02, 0.5])


def test_problems_solved_together_end_where_each_would_alone():
    targets = np.array([0.5, 2.0, np.nan, 2.001])

    def residuals(x, target):
        return np.stack([x[..., 0] ** 2 - target, x[..., 0] - 1], -1), np.stack([2 * x, 1 + 0 * x], -2)

    ends = minimize_each(lambda points, which: residuals(points, targets[which]), np.full((4, 1), 3.0))
    assert [end.converged for end in ends] == [True, True, False, True]
    for i in (0, 1, 3):  # half the derivative of the sum of squares is a cubic with one positive root
        expected = np.roots([2, 0, 1 - 2 * targets[i], -1]).real.max()
        assert ends[i].parameters[0] == pytest.approx(expected, abs=1e-7)


def test_the_corrected_influence_is_each_clusters_effect_even_where_the_moments_are_false():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(400, 3))
    x = z.sum(axis=1) + rng.normal(size=400)
    y = x + 0.8 * z[:, 0] + rng.normal(size=400)

    def two_steps(counts):
        def scores(theta):
            return z * (y - np.exp(theta) * x)[:, None] / 400

        def moments(theta):
            return counts @ scores(theta), -np.exp(theta) * (counts * x @ z)[:, None] / 400

        first = minimize(gmm.weighted(moments, np.eye(3)), np.zeros(1)).parameters
        weight = gmm.two_step_whitener(scores(first) * np.sqrt(counts)[:, None])
        return moments, scores, minimize(gmm.weighted(moments, weight), first).parameters, weight, (first, np.eye(3))

    moments, scores, theta, weight, _ = whole = two_steps(np.ones(400))
    effects = [(two_steps(1 + 0.01 * np.eye(400)[i])[2] - theta)[0] / 0.01 for i in range(10)]
    assert gmm.corrected_influence(*whole)[:10, 0] == pytest.approx(effects, rel=0.02, abs=1e-6)
    assert gmm.influence(moments(theta)[1], weight, scores(theta))[:10, 0] != pytest.approx(effects, rel=0.2)


def test_hansens_statistic_does_not_depend_on_the_units_of_a_parameter():
    rng = np.random.default_rng(0)
    jacobian, scores = rng.normal(size=(6, 3)), rng.normal(size=(50, 6))
    rescaled = gmm.overidentification_test(jacobian * [1e16, 1, 1], scores)
    assert rescaled == pytest.approx(gmm.overidentification_test(jacobian, scores))
