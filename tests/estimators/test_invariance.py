"""Row order, the type of the firm identifier, units and the order of the inputs change no method's result."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import prodflow
from prodflow.data.read import read_table
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import METHODS, get_method, parse_options
from prodflow.simulate import conditional_independence, demand, share_equations
from prodflow.simulate.learning import Learning, simulate_learning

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


def assert_order_changes_nothing(data, roles, method, options):
    results = []
    for step in (1, -1):
        listed = data.columns | {role: data.columns[role][::step] for role in roles}
        parsed = parse_options(method, {"bootstrap": 0} | options)
        results.append(fit_method(replace(data, columns=listed).panel(), get_method(method), parsed, Context()))
    before, after = results
    assert after.mean_elasticities() == pytest.approx(before.mean_elasticities(), abs=1e-6)
    assert after.errors.elasticities == pytest.approx(before.errors.elasticities, abs=1e-6, nan_ok=True)
    return [{(f.code, f.severity, frozenset(f.inputs)) for f in result.findings} for result in results]


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("ols", "fe", "op", "lp", "acf", "wooldridge", "deu", "gnr", "blundell_bond")),
        ("acf", {"orthogonal": True}),
        ("dlw", {"technology": "translog"}),
        ("dynamic_panel", {"technology": "cobb_douglas"}),
        ("inverse_share", {"technology": "cobb_douglas"}),
        ("brand", {"distributions": False}),
    ],
)
def test_the_order_of_the_stocks_changes_nothing_under_imposed_returns(method, options):
    data = simulate_learning(np.random.default_rng(2), Learning(second_stock=True, output_type="gross"), 100)
    before, after = assert_order_changes_nothing(data, ["capital"], method, options | {"returns_to_scale": 1})
    assert before == after


@pytest.mark.parametrize(
    ("method", "options"),
    [("gnr", {"own_shares": False}), ("inverse_share", {}), ("conditional_independence", {"excluded": "water"})],
)
def test_the_order_of_the_intermediates_changes_no_estimate(method, options):
    """Where an option defaults to the first intermediate, as `proxy` and `excluded` do, it has to name one."""
    economy = share_equations.Economy("cobb_douglas", intermediates="three")
    data = share_equations.simulate(economy, 100, 6, np.random.default_rng(0))
    roles = [role for role, names in data.columns.items() if isinstance(names, list)]
    assert_order_changes_nothing(data, roles, method, options)


def test_the_order_of_the_stocks_changes_nothing_among_several_solutions(real_data):
    columns = {"firm": "index", "year": "yr", "output": "ldsal", "labor": "lemp", "investment": "ldinv"}
    settings = {"scale": "logs", "output_type": "value_added", "period": 5, "proxy": "investment", "bootstrap": 0}
    settings |= {"orthogonal": True, "returns_to_scale": 0.9}
    frame = read_table(real_data / "griliches_mairesse.dta")
    before, after = (
        prodflow.estimate(frame, "acf", columns=columns | {"capital": stocks}, **settings).elasticities.sort("input")
        for stocks in (["ldnpt", "ldrst"], ["ldrst", "ldnpt"])
    )
    np.testing.assert_allclose(after["estimate", "ci_low", "ci_high"], before["estimate", "ci_low", "ci_high"])
