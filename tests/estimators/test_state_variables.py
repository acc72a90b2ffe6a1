"""Several capital stocks, and technologies without labour."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.data.read import read_table
from prodflow.errors import ConfigError
from prodflow.simulate import conditional_independence
from prodflow.simulate.learning import Learning, simulate_learning
from prodflow.simulate.proxy import simulate_cost_minimizers

SIMPLE = {"technology": "cobb_douglas"}


@cache
def simulated(**settings):
    return simulate_learning(np.random.default_rng(0), Learning(effect=0.0, **settings), 2000)


def estimate(data, method, frame=None, columns=None, **options):
    settings = {"columns": data.columns | (columns or {}), "scale": data.scale, "output_type": data.output_type}
    return prodflow.estimate(data.frame if frame is None else frame, method, **settings | {"bootstrap": 0} | options)


def assert_recovers(result, truth):
    assert result.elasticities["input"].to_list() == [name for name in truth if name != "effect"]
    for name, value, error in result.elasticities["input", "estimate", "std_error"].rows():
        # `inverse_share` takes the shock's mean for zero, where here its exponential's is one: half a per cent.
        assert abs(value - truth[name]) < 3.5 * error + 0.005 * truth[name] < truth[name], name


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("op", {"first_stage_controls": ["exporter"]}),
        ("lp", {}),
        ("lp", {"law_fitted_to": "productivity"}),
        ("lp", {"returns_to_scale": 1}),
        ("acf", {}),
        ("acf", {"technology": "translog"}),
        ("acf", {"orthogonal": True, "returns_to_scale": 1}),
        ("wooldridge", {}),
        ("deu", {"window": None, "controls": ["exported"]}),
        ("dlw", {"returns_to_scale": 1}),
        ("dlw", {"returns_to_scale": 1, "technology": "translog"}),
        ("dynamic_panel", SIMPLE | {"returns_to_scale": 1}),
        ("brand", {"distributions": False}),
        ("gnr", {}),
        ("inverse_share", SIMPLE),
    ],
)
def test_two_stocks_are_recovered(method, options):
    data = simulated(second_stock=True, output_type="gross" if method in ("gnr", "inverse_share") else "value_added")
    frame = data.frame.with_columns(exported=pl.col("exporter").shift().over("firm"))
    assert_recovers(estimate(data, method, frame, **options), data.truth)


@pytest.mark.parametrize("method", ["ols", "fe", "blundell_bond"])
def test_regressions_treat_a_stock_as_any_other_input(method):
    data = simulated(second_stock=True, output_type="value_added")
    other = estimate(data, method, columns={"capital": "capital", "labor": ["knowledge", "labor"]})
    np.testing.assert_allclose(estimate(data, method).elasticities["estimate"], other.elasticities["estimate"])


def test_conditional_independence_takes_two_stocks_or_no_labour():
    data = conditional_independence.simulate(np.random.default_rng(0), 1000, 8)
    frame = data.frame.rename({"labor": "stock"})
    result = estimate(data, "conditional_independence", frame, {"capital": ["capital", "stock"], "labor": None})
    assert_recovers(result, {name.replace("labor", "stock"): value for name, value in data.truth.items()})
    alone = estimate(data, "conditional_independence", frame, {"labor": None}, compare_routes=True)
    assert alone.elasticities["estimate"].null_count() == 0


def test_cost_shares_need_a_user_cost_for_each_stock():
    data = simulate_cost_minimizers(np.random.default_rng(0))
    frame = data.frame.with_columns(plant=pl.col("capital") * 0.75, brands=pl.col("capital") * pl.col("user_cost") / 2)
    stocks = {"capital": ["plant", "brands"]}
    result = estimate(data, "cost_share", frame, stocks, user_cost=["user_cost", 0.5])
    assert_recovers(result, {"plant": 0.15, "brands": 0.05, "labor": 0.3, "materials": 0.5})
    for given in (None, 0.1):
        skipped = estimate(data, "cost_share", frame, stocks, user_cost=given)
        assert "one entry for each capital stock (plant, brands)" in skipped.message


def test_a_method_with_one_stock_says_so():
    result = estimate(simulated(second_stock=True), "doty")
    assert result.status == "skipped"
    assert "one capital stock" in result.message


def test_a_stock_cannot_be_listed_twice():
    with pytest.raises(ConfigError, match="`capital` lists a column twice"):
        estimate(simulated(), "ols", columns={"capital": ["capital", "capital"]})


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("op", {"first_stage_controls": ["exporter"]}),
        ("lp", {"first_stage_controls": ["price"]}),
        ("wooldridge", {"first_stage_controls": ["price"]}),
        ("inverse_share", {}),
    ],
)
def test_materials_may_be_the_only_variable_input(method, options):
    data = simulated(labor=False)
    assert_recovers(estimate(data, method, labor_in_materials=True, **options), data.truth)


@pytest.mark.parametrize(
    ("method", "reference"), [("ols", [0.416001, 0.046374, 0.511513]), ("op", [0.271546, 0.146289, 0.523425])]
)
def test_griliches_and_mairesse(real_data, method, reference):
    columns = {"firm": "index", "year": "yr", "output": "ldsal", "labor": "lemp", "investment": "ldinv"}
    result = prodflow.estimate(
        read_table(real_data / "griliches_mairesse.dta"),
        method,
        columns=columns | {"capital": ["ldnpt", "ldrst"]},
        scale="logs",
        output_type="value_added",
        period=5,
    )
    assert result.elasticities["input"].to_list() == ["ldnpt", "ldrst", "labor"]
    np.testing.assert_allclose(result.elasticities["estimate"], reference, atol=1e-5)
