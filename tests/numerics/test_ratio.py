import numpy as np
import pytest

from prodflow.numerics.ratio import Line, hotelling_critical, hotelling_p_value


def instrumented(rng, strength, instruments, n=200, invalid=0.0):
    """The moments of y = 0.5 x + error, where x shares the error."""
    z, error = rng.normal(size=(n, instruments)), rng.normal(size=n)
    x = strength * z.sum(axis=1) + 0.8 * error + 0.6 * rng.normal(size=n)
    levels, slopes = z * (0.5 * x + error + invalid * z[:, 0])[:, None], z * x[:, None]
    return Line(levels.mean(0), slopes.mean(0), (levels - levels.mean(0)) / n, (slopes - slopes.mean(0)) / n)


def accepted(line, critical):
    """The set for t itself."""
    exact = np.zeros((len(line.level_influence), 1))
    return line.accepted(Line(np.zeros(1), -np.ones(1), exact, exact), critical)[0]


@pytest.mark.parametrize("instruments", [1, 4])
@pytest.mark.parametrize("strength", [0.0, 0.1, 1.0])
def test_the_set_and_the_estimate_agree_with_a_fine_grid(strength, instruments):
    rng, grid = np.random.default_rng(0), np.tan(np.linspace(-1.57, 1.57, 2001))
    for _ in range(10):
        line, critical = instrumented(rng, strength, instruments), hotelling_critical(instruments, 200)
        inside = np.zeros(len(grid), dtype=bool)
        for low, high in accepted(line, critical):
            inside |= (low <= grid) & (grid <= high)
        assert np.array_equal(inside, line.statistic(grid) <= critical)
        assert line.statistic(np.array([line.solve()[0]]))[0] <= line.statistic(grid).min() + 1e-9


def test_the_set_covers_when_the_instruments_are_nearly_useless():
    rng, critical = np.random.default_rng(1), hotelling_critical(3, 200)
    sets = [accepted(instrumented(rng, 0.03, 3), critical) for _ in range(600)]
    assert 0.92 < np.mean([any(low <= 0.5 <= high for low, high in pieces) for pieces in sets]) < 0.98


def test_contradictory_instruments_leave_the_set_empty():
    assert accepted(instrumented(np.random.default_rng(2), 1.0, 3, invalid=2.0), hotelling_critical(3, 200)) == []


def test_a_known_change_of_variable_moves_the_set_with_it():
    line, exact = instrumented(np.random.default_rng(3), 1.0, 2), np.zeros((200, 1))
    [(low, high)] = accepted(line, 6.0)
    [[moved]] = line.accepted(Line(np.array([1.0]), np.array([2.0]), exact, exact), 6.0)
    assert moved == pytest.approx((1 - 2 * high, 1 - 2 * low))


def test_hotelling_tends_to_chi_squared_and_inverts_its_p_value():
    assert hotelling_critical(2, 10**7) == pytest.approx(5.9915, abs=1e-3)
    assert hotelling_p_value(hotelling_critical(4, 25), 4, 25) == pytest.approx(0.05)
