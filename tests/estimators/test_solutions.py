import numpy as np
import pytest

from prodflow.errors import Failed
from prodflow.estimation.solutions import choose
from prodflow.numerics.search import Minimum


def pick(*minima, exact=False):
    found = [Minimum(np.array([value]), objective, True) for value, objective in minima]
    return choose(found, lambda theta: {"labor": theta[0]}, exact)


def test_a_lower_inadmissible_minimum_is_listed_and_not_chosen():
    choice = pick((1.7, 0.1), (0.4, 0.2))
    assert [(s.elasticities["labor"], s.admissible, s.chosen) for s in choice.solutions] == [
        (0.4, True, True),
        (1.7, False, False),
    ]
    assert choice.warnings == []


def test_rounding_does_not_choose_between_roots():
    for objectives in ((1e-30, 1e-29), (1e-29, 1e-30)):
        choice = pick(*zip((0.99, 0.6), objectives, strict=True), exact=True)
        assert choice.minimum.parameters[0] == 0.6
        assert "cannot choose" in choice.warnings[0]


@pytest.mark.parametrize(
    ("minima", "words"),
    [([(1.7, 0)], "No solution"), ([(0.5, 1e-4)], "no root"), ([(3, 0), (0.5, 1e-4)], "no admissible root")],
)
def test_each_kind_of_trouble_is_named(minima, words):
    assert words in " ".join(pick(*minima, exact=True).warnings)


def test_no_minimum_is_a_failure():
    with pytest.raises(Failed, match="no convergence"):
        pick()


def technologies(*minima, **keywords):
    found = [Minimum(np.array(values), objective, True) for values, objective in minima]
    return choose(found, lambda theta: dict(zip("klm", theta, strict=False)), **keywords)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (((0.03, 0.08, 0.86), 0), ((0.15, 0.86, 0.31), 0)),
        (((-0.005, 0.27, 0.8), 0), ((0.1, 0.3, 0.6), 1e-6)),
        (((0.3, 0.6), 0), ((0.0, 1.0), 0)),
    ],
)
def test_the_plausible_root_is_chosen(right, wrong):
    assert tuple(technologies(wrong, right, exactly_identified=True).minimum.parameters) == right[0]


def test_constant_productivity_is_passed_over_and_is_no_rival():
    choice = technologies(((0.3, 0.7), 0), ((0.2, 0.6), 0), exactly_identified=True, is_constant=lambda t: t[0] == 0.3)
    assert choice.minimum.parameters[0] == 0.2 and not choice.rivals


def test_a_rival_is_a_solution_that_the_data_cannot_reject():
    minima = ((0.3, 0.7), 1.0), ((0.5, 0.5), 3.0), ((0.1, 0.9), 9.0), ((0.1, 0.1), 0.5)
    choice = technologies(*minima, exactly_identified=False, misfit=lambda minimum: minimum.objective)
    assert choice.minimum.objective == 1.0
    assert sorted(minimum.objective for minimum, _ in choice.rivals) == [0.5, 3.0]
