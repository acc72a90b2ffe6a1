import pytest

from prodflow.monte_carlo.estimators.elasticity_bias import STUDY
from prodflow.monte_carlo.run import run_study
from prodflow.simulate.elasticity_bias import Economy, relative_bias


@pytest.mark.parametrize(
    ("rule", "variance", "expected"),
    [("cost_minimizing", 0.25, 0.3578), ("responsive", 0.25, 0.8454), ("responsive", 0, 0), ("unresponsive", 0.25, 0)],
)
def test_the_limit_of_the_bias(rule, variance, expected):
    moments = Economy(rule, 0.3, variance).population_moments()
    assert relative_bias(moments) == pytest.approx(expected, abs=5e-5)
    assert relative_bias(moments, first_stage=False) == pytest.approx(0, abs=1e-8)


def test_the_simulation_agrees_with_the_formula():
    outcome = run_study("elasticity_bias", 20, {"demand_persistence": [0.3], "demand_variance": [0.25]})
    table = STUDY.tables(outcome)["relative_bias"]
    assert ((table["dlw"] - table["paper_formula"]).abs() < 4 * table["simulation_error"]).all()
    assert [chart.name for chart in STUDY.charts(outcome)] == ["figure1", "figure3"]
