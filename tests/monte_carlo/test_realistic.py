import numpy as np
import polars as pl
import pytest

from prodflow.monte_carlo.estimators import realistic
from prodflow.monte_carlo.run import run_study
from prodflow.simulate.realistic import Economy, moments, simulate

SPAIN = [1.94, 0.24, 1.32, 0.19, 1.85, 0.34, 0.20, 0.62, 0.33, 0.75, 0.89, 5.1]
"""Medians over the Spanish industries, in the order of `moments`."""


@pytest.mark.parametrize("substitution", realistic.SUBSTITUTION.values())
def test_the_simulated_industries_have_the_moments_of_the_real_ones(substitution):
    panel = simulate(np.random.default_rng(0), Economy(substitution=substitution), 3000).panel()
    np.testing.assert_allclose(list(moments(panel).values()), SPAIN, rtol=0.2)


def test_the_study_counts_coverage_passes_and_the_recommendation(monkeypatch):
    quick = {label: realistic.ESTIMATORS[label] for label in ("bounds", "ols", "gnr")}
    monkeypatch.setattr(realistic, "ESTIMATORS", quick)
    grid = {"design": ["none", "prices_below_cost"], "technology": ["ces"], "firms": [300]}
    tables = realistic.tables(run_study("realistic", 3, grid))
    assert tables["bounds"]["coverage"].min() == 1 and tables["bounds"]["median_width"].max() < 0.35
    assert tables["bounds_when_their_assumptions_fail"].filter(parameter="materials")["coverage"].item() < 0.7
    passed = {
        (declared, label): n
        for declared, label, n in tables["verdicts_by_estimator"]["declared", "estimator", "passed"].rows()
    }
    assert passed["truth", "gnr"] >= 2 and passed["nothing", "gnr"] == passed["truth", "ols"] == 0
    assert tables["recommended"].select(pl.max("median_error")).item() < 0.07
