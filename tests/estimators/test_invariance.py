"""Row order, the type of the firm identifier and units change no method's result."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import prodflow
from prodflow.estimators.registry import METHODS
from prodflow.simulate import conditional_independence, demand

OPTIONS = {"doty": {"iterations": 8, "technology": "cobb_douglas"}, "cost_share": {"user_cost": "user_cost"}}
# A chain amplifies the last digit of a change in units.
TOLERANCE = {"doty": 0.02}
IDENTIFIERS = {"text": pl.format("firm {}", 1000 - pl.col("firm")), "float": 7.0 * pl.col("firm")}


@cache
def simulated(method):
    rng = np.random.default_rng(0)
    if method == "conditional_independence":
        data = conditional_independence.simulate(rng, 150, 6)
        return data.frame, data.columns
    data = demand.simulate_demand(rng, 150, 6)
    investment = pl.col("capital") / 2 + pl.col("omega") + pl.Series(rng.normal(0, 0.05, 900))
    return data.frame.with_columns(investment=investment, user_cost=0.15), data.columns | {"investment": "investment"}


def estimate(method, frame):
    options = {"bootstrap": 0 if method == "doty" else 3} | OPTIONS.get(method, {})
    result = prodflow.estimate(frame, method, columns=simulated(method)[1], scale="logs", **options)
    assert result.status in ("ok", "warning")
    return result


@cache
def baseline(method):
    return estimate(method, simulated(method)[0])


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=2, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(seed=st.integers(0, 1000), identifier=st.sampled_from(list(IDENTIFIERS)))
def test_row_order_identifiers_and_units_change_nothing(method, seed, identifier):
    frame = simulated(method)[0]
    money, hours, price, stock = np.random.default_rng(seed).uniform(-7, 7, 4)
    shifts = dict.fromkeys(("revenue", "wage_bill", "materials_cost", "output", "investment"), money)
    shifts |= {"labor": hours, "output_price": price, "materials_price": -price, "water": price, "capital": stock}
    changed = frame.with_columns(
        *(pl.col(name) + shift for name, shift in shifts.items() if name in frame.columns),
        firm=IDENTIFIERS[identifier],
        user_cost=0.15 * np.exp(money - stock),
    ).sample(fraction=1, shuffle=True, seed=seed)
    before, after, tolerance = baseline(method), estimate(method, changed), TOLERANCE.get(method, 1e-5)
    for column in ("estimate", "std_error"):
        np.testing.assert_allclose(after.elasticities[column], before.elasticities[column], atol=tolerance)
    if method not in TOLERANCE:
        np.testing.assert_allclose(after.markups["mean_log"], before.markups["mean_log"], atol=1e-4)
        assert after.findings["code", "severity", "inputs"].equals(before.findings["code", "severity", "inputs"])
