import numpy as np
import pytest

from prodflow.monte_carlo.estimators.coverage import DESIGNS, replicate
from prodflow.monte_carlo.run import run_study


@pytest.mark.parametrize("design", DESIGNS)
def test_each_method_recovers_the_truth_under_its_own_assumptions(design):
    for draw in replicate({"design": design, "firms": 4000}, np.random.default_rng(0)):
        # A log markup's error is its elasticity's divided by that elasticity.
        limit = 0.2 if draw.parameter.startswith("markup:") else 0.1
        assert abs(draw.estimate - draw.truth) < 3.5 * draw.std_error < limit


@pytest.mark.long
def test_intervals_cover():
    """Pooled over methods, since a hundred replications cannot tell for each; the full study does."""
    designs = ["ols", "fe", "lp", "acf", "wooldridge_single", "cost_share"]
    summary = run_study("coverage", 80, {"design": designs, "firms": [200]}).summary
    assert summary["failed"].sum() == 0
    assert summary["coverage"].min() > 0.85
    assert 0.92 < summary["coverage"].mean() < 0.975
