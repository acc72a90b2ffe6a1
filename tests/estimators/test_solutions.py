import numpy as np
import pytest

from prodflow.errors import Failed
from prodflow.estimators.solutions import choose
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
