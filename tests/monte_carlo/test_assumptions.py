import numpy as np
import pytest

from prodflow.monte_carlo.estimators.assumptions import DESIGNS, STUDY, charts, tables
from prodflow.monte_carlo.run import run_study


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_knows_its_truth(design):
    draws = STUDY.replicate({"design": design, "method": "ols", "firms": 50}, np.random.default_rng(0))
    assert np.isfinite([(draw.estimate, draw.truth) for draw in draws]).all()


def test_the_table_shows_whose_assumptions_break_where():
    grid = {"design": ["exogenous", "markov", "not_markov"], "method": ["ols", "lp", "conditional_independence"]}
    outcome = run_study("assumptions", 3, grid)
    found = tables(outcome)
    entries = {row["method"]: row for row in found["bias_for_flexible_input"].to_dicts()}

    def bias(method, design):
        return abs(float(entries[method][design].split()[0]))

    assert max(bias("ols", "exogenous"), bias("lp", "markov"), bias("conditional_independence", "not_markov")) < 0.05
    assert min(bias("ols", "markov"), bias("ols", "not_markov")) > 0.2
    assert entries["conditional_independence"]["markov"] == "-"
    assert "gross output" in found["why_there_is_no_estimate"].filter(method="conditional_independence")["message"][0]
    assert [len(chart.figure.axes[0].texts) for chart in charts(outcome)] == [9, 9]
