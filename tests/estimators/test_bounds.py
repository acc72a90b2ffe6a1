import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

import prodflow
from prodflow.errors import ConfigError

COLUMNS = {name: name for name in ("firm", "year", "output", "capital", "labor", "materials")}
COLUMNS |= {"revenue": "output", "wage_bill": "wage_bill", "materials_cost": "materials_cost"}
TRUTH = {"capital": 0.15, "labor": 0.25, "materials": 0.6}


def simulated(seed=0, firms=400, years=5, markup=1.1, markdown=1.2):
    """Inputs that all respond to a permanent productivity, so that no method of moments is right."""
    rng = np.random.default_rng(seed)
    firm, n = np.repeat(np.arange(firms), years), firms * years
    productivity = rng.normal(0, 0.1, firms)[firm] + rng.normal(0, 0.1, n)
    size = rng.normal(0, 1.5, firms)[firm] + 2 * productivity
    inputs = {name: size + rng.normal(0, 0.3, n) for name in TRUTH}
    planned = productivity + sum(TRUTH[name] * inputs[name] for name in TRUTH)
    return pl.DataFrame(
        {"firm": firm, "year": np.tile(np.arange(2000, 2000 + years), firms), **inputs}
        | {"output": planned + rng.normal(0, 0.1, n)}
        | {"materials_cost": planned + np.log(0.6 / markup) + rng.normal(0, 0.1, n)}
        | {"wage_bill": planned + np.log(0.25 / markup / markdown) + rng.normal(0, 0.1, n)}
    )


def bounds(frame, columns=COLUMNS, **settings):
    return prodflow.estimate(frame, "bounds", columns=columns, scale="logs", **settings)


def ranges(result):
    return {name: (low, high) for name, low, high in result.elasticities["input", "ci_low", "ci_high"].rows()}


def covers(result, truth=TRUTH):
    return all(low is not None and low <= truth[name] <= high for name, (low, high) in ranges(result).items())


def test_in_a_large_sample_the_ranges_are_those_of_the_four_inequalities():
    frame = simulated(firms=20_000, years=2)
    now, before = (frame.filter(year=year) for year in (2001, 2000))
    on_size = [np.cov(now[name], before["labor"])[0, 1] for name in [*TRUTH, "output"]]
    ratio = 0.25 / 1.2 / 0.6
    normals = [[0, 0, -1], [0, -1, 0.8 * ratio], [0, 1, -2 * ratio], on_size[:3]]
    limits = [-0.6 / 1.1 * np.exp(-0.02), 0, 0, on_size[3]]
    result = bounds(frame)
    for unit, found in zip(np.eye(3), ranges(result).values(), strict=True):
        expected = [sign * linprog(sign * unit, normals, limits).fun for sign in (1, -1)]
        np.testing.assert_allclose(found, expected, atol=0.006)
    assert set(result.elasticities["interval"]) == {"bounds"}
    assert set(result.elasticities["verdict"]) == {"passed"}


def test_true_declarations_narrow_the_range_and_keep_its_coverage():
    declared = {"markup": 1.1, "markdown": 1.2, "returns_to_scale": 1}
    results = [bounds(simulated(seed, firms=40), assume=declared) for seed in range(20)]
    assert np.mean([covers(result) for result in results]) >= 0.95
    assert max(high - low for result in filter(covers, results) for low, high in ranges(result).values()) < 0.08


@pytest.mark.parametrize("declared", [{"markup": 1}, {"markdown": 1.2}, {"returns_to_scale": 1}, {"markup": [1, 1.2]}])
def test_a_further_assumption_widens_no_range(declared):
    frame = simulated(markup=1, firms=60)
    before, after = (np.array(list(ranges(bounds(frame, assume=own)).values())) for own in ({}, declared))
    assert ((after - before) * [1, -1]).min() > -1e-9 and np.ptp(after, axis=1).sum() < np.ptp(before, axis=1).sum()


def test_the_markups_and_returns_to_scale_are_ranges_too():
    result = bounds(simulated())
    markup = result.markups.filter(input="materials").row(0, named=True)
    assert -0.04 < markup["ci_low"] < 0 < np.log(1.1) < markup["ci_high"] < 0.45
    scale = result.coefficients.filter(term="returns_to_scale").row(0, named=True)
    assert scale["ci_low"] < 1 < scale["ci_high"] < 1.03


def test_an_empty_set_names_the_assumptions_that_conflict():
    result = bounds(simulated(), assume={"markup": [1.6, None], "markdown": 1.2, "returns_to_scale": [None, 1]})
    (message,) = result.findings.filter(code="conflicting_assumptions")["message"]
    assert "markup is at least 1.6" in message and "wage is 1.2" in message
    assert ("returns to scale" in message) != ("larger firms" in message)
    assert set(result.elasticities["verdict"]) == {"unusable"}


def test_a_missing_cost_widens_the_range_and_is_named():
    result = bounds(simulated(), {role: name for role, name in COLUMNS.items() if role != "wage_bill"})
    assert covers(result) and ranges(result)["labor"][0] == 0
    assert "the wage bill" in result.findings.filter(code="wide_bounds")["cure"][0]


def test_a_floor_under_the_cost_of_capital_lifts_its_elasticity():
    frame = simulated()
    rate = 0.15 / 1.1 / (frame["capital"] - frame["output"]).exp().mean()
    result = bounds(frame, assume={"user_cost": [rate / 2, None]})
    assert covers(result) and ranges(result)["capital"][0] > 0.06


def test_value_added_one_variable_input_several_stocks_and_a_cross_section():
    frame = simulated()
    net = frame.with_columns(pl.col("output", "wage_bill") - 0.6 * pl.col("materials"))
    roles = {role: name for role, name in COLUMNS.items() if "materials" not in role}
    result = bounds(net, roles, output_type="value_added")
    assert covers(result) and 0.14 < ranges(result)["labor"][0] < 0.16

    one = frame.with_columns(pl.col("output", "materials_cost") - 0.25 * pl.col("labor"))
    roles = {role: name for role, name in COLUMNS.items() if role not in ("labor", "wage_bill")}
    result = bounds(one, roles, labor_in_materials=True)
    assert covers(result) and ranges(result)["materials"][0] > 0.5

    two = frame.with_columns(
        plant=pl.col("capital") + pl.col("labor") / 5, ideas=pl.col("capital") - pl.col("labor") / 5
    )
    assert covers(bounds(two, COLUMNS | {"capital": ["plant", "ideas"]}), TRUTH | {"plant": 0.075, "ideas": 0.075})

    result = bounds(frame.filter(year=2000))
    assert covers(result) and ranges(result)["materials"][1] < 0.85


@pytest.mark.parametrize(
    ("assume", "words"),
    [
        ({"markup": [2, 1]}, "lies above"),
        ({"markup": "one"}, "no number"),
        ({"markup": True}, "no number"),
        ({"markdown": [1]}, "low, high"),
        ({"markdown": -1}, "above zero"),
        ({"mark_up": 1}, "markup"),
    ],
)
def test_a_bad_assumption_is_refused_with_its_cause(assume, words):
    with pytest.raises(ConfigError, match=words):
        bounds(simulated(firms=10), assume=assume)


def test_spain_1_has_the_range_of_an_independent_calculation(real_data):
    roles = {name: name for name in ("firm", "year", "revenue", "output_price", "capital", "wage_bill")}
    roles |= {"labor": "hours", "materials_cost": "materials_cost", "materials_price": "materials_price"}
    frame = pl.read_csv(real_data / "spain.csv", infer_schema_length=None).filter(industry=1)
    found = ranges(prodflow.estimate(frame, "bounds", columns=roles))
    # That one adds up the errors which meet at an end, so ours lies a little inside it.
    inward = (np.array(list(found.values())) - [(0, 0.26), (0.20, 0.56), (0.54, 0.75)]) * [1, -1]
    assert inward.min() > -0.005 and inward.max() < 0.04
