import numpy as np
import polars as pl
import pytest

from prodflow.errors import ConfigError
from prodflow.monte_carlo.analyses.merger import STUDY
from prodflow.monte_carlo.run import run_study
from prodflow.simulate.merger import LOG_MARKUPS, OUTPUT_ELASTICITY, Merger


def test_prices_are_the_markup_over_marginal_cost():
    merged, outcomes = Merger(0.25, 0.5).draw(np.random.default_rng(0), 100)
    output, variable, price = outcomes.T
    assert price - (variable - output - np.log(OUTPUT_ELASTICITY)) == pytest.approx(LOG_MARKUPS[merged])
    assert np.exp(LOG_MARKUPS) == pytest.approx([1.2, 1.4])


def test_the_formula_gives_the_papers_figure():
    assert Merger(0.01, 0.5).measured_effect(with_price=False) == pytest.approx(-0.0508, abs=5e-5)
    effects = [Merger(variance, 0.5).measured_effect(with_price=True) for variance in (0.01, 0.05, 0.25, 1.25)]
    assert effects == pytest.approx([0.0625, 0.0194, 0.0070, 0.0043], abs=5e-4)


def test_the_simulation_agrees_with_the_formula():
    outcome = run_study("merger", 20, {"demand_variance": [0.01, 1.25], "probability": [0.2, 0.5], "firms": [10_000]})
    table = STUDY.tables(outcome)["merger_effect"]
    ideal = table.drop_nulls("paper_formula")
    assert len(ideal) == 8
    assert ((ideal["mean"] - ideal["paper_formula"]).abs() < 4 * ideal["simulation_error"]).all()
    printed = table.filter(pl.col("paper_mean") < 0)
    assert printed["mean"].item() == pytest.approx(printed["paper_mean"].item(), abs=0.001)
    assert [chart.name for chart in STUDY.charts(outcome)] == ["figure2"]


def test_a_probability_of_one_is_refused():
    with pytest.raises(ConfigError, match="strictly between"):
        run_study("merger", 1, {"probability": [1.0]})
