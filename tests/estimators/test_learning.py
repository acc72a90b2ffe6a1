"""The effects of `markov_controls` on productivity."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.monte_carlo.estimators.learning import replicate
from prodflow.simulate.learning import Learning, simulate_learning

EXPORTS = {"markov_controls": ["lag(exporter)"]}
EFFECT = "motion:lag(exporter)"


@cache
def simulated(firms=1500, **settings):
    return simulate_learning(np.random.default_rng(0), Learning(**settings), firms)


def estimate(data, method, frame=None, **options):
    frame = data.frame if frame is None else frame
    settings = {"columns": data.columns, "scale": "logs", "output_type": data.output_type, "bootstrap": 0}
    return prodflow.estimate(frame, method, assume={"markup": 1, "holds": ["timing"]}, **settings | options)


def terms(result):
    return {term: (value, error) for term, value, error in result.coefficients["term", "estimate", "std_error"].rows()}


def assert_near(found, truth):
    for term, value in truth.items():
        estimate, error = found[term]
        assert abs(estimate - value) < 3.5 * error < abs(value), term


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("op", {"first_stage_controls": ["exporter"]}),
        ("lp", {}),
        ("acf", {}),
        ("wooldridge", {}),
        ("wooldridge", {"system": False}),
        ("brand", {"distributions": False}),
        ("dynamic_panel", {"technology": "cobb_douglas", "returns_to_scale": 1}),
        ("dlw", {"returns_to_scale": 1}),
        ("gnr", {}),
        ("inverse_share", {}),
    ],
)
def test_the_effect_of_exporting_is_recovered(method, options):
    data = simulated(output_type="gross" if method in ("gnr", "inverse_share") else "value_added")
    found = terms(estimate(data, method, **EXPORTS, **options))
    assert_near(found, {EFFECT: 0.08, "persistence": 0.7, "long_run:exporter": 0.08 / 0.3})
    assert found["long_run:exporter"][0] == pytest.approx(found[EFFECT][0] / (1 - found["persistence"][0]))


@pytest.mark.parametrize(("method", "output_type"), [("acf", "value_added"), ("gnr", "gross")])
def test_an_interaction_is_recovered(method, output_type):
    data = simulated(interaction=0.1, output_type=output_type)
    found = terms(estimate(data, method, **EXPORTS, markov_interaction=True))
    assert_near(found, {EFFECT: data.truth["effect"], f"{EFFECT}*productivity": 0.1})


@pytest.mark.parametrize(
    ("method", "options"),
    [("gnr", {"markov_interaction": True}), ("acf", {"markov_interaction": True}), ("dlw", {"returns_to_scale": 1})],
)
@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap(method, options):
    data = simulated(300, output_type="gross" if method == "gnr" else "value_added")
    analytic, drawn = (terms(estimate(data, method, **EXPORTS, **options, bootstrap=n)) for n in (0, 100))
    for term in (EFFECT, "persistence", "long_run:exporter"):
        assert drawn[term][1] != analytic[term][1]
        assert drawn[term][1] == pytest.approx(analytic[term][1], rel=0.25)


def test_the_quick_bootstrap_leaves_the_effects_their_analytic_errors():
    data = simulated(300, output_type="value_added")
    analytic, drawn = (estimate(data, "acf", **EXPORTS, bootstrap=n) for n in (0, 50))
    assert terms(drawn)[EFFECT] == terms(analytic)[EFFECT]
    assert terms(drawn)["capital"][1] != terms(analytic)["capital"][1]
    assert "bootstrap_failures" not in drawn.findings["code"]


def test_two_steps_miss_the_effect_that_the_law_of_motion_finds():
    cell = {"design": "exporting", "method": "gnr", "firms": 3000}
    draws = {d.estimator: d for d in replicate(cell, np.random.default_rng(0)) if d.parameter == EFFECT}
    distance = {label: abs(d.estimate - d.truth) / d.std_error for label, d in draws.items()}
    assert distance["gnr"] < 3 < distance["gnr, two steps"]


def test_firms_without_rd_stay_and_units_change_nothing():
    data = simulated(choice="rd")
    result = estimate(data, "gnr", markov_controls=["lag(rd)"])
    assert result.elasticities["n_obs"][0] == 1500 * 7
    assert_near(terms(result), {"motion:lag(rd)": 0.03, "motion:lag(rd>0)": 0.08})
    other = estimate(data, "gnr", data.frame.with_columns(pl.col("rd") + 7), markov_controls=["lag(rd)"])
    assert terms(other)["motion:lag(rd>0)"] == pytest.approx(terms(result)["motion:lag(rd>0)"])


def test_the_long_run_adds_up_a_variables_lags():
    found = terms(estimate(simulated(), "gnr", markov_controls=["lag(exporter)", "lag2(exporter)"]))
    total = found[EFFECT][0] + found["motion:lag2(exporter)"][0]
    assert found["long_run:exporter"][0] == pytest.approx(total / (1 - found["persistence"][0]))


@pytest.mark.parametrize("method", ["gnr", "acf", "dlw", "wooldridge"])
def test_a_control_that_does_not_vary_is_named_and_changes_nothing(method):
    data = simulated(300)
    result = estimate(data, method, data.frame.with_columns(exporter=0), **EXPORTS)
    assert EFFECT not in terms(result)
    assert result.findings["message"].str.contains("No effect of `lag(exporter)`", literal=True).any()
    np.testing.assert_allclose(result.elasticities["estimate"], estimate(data, method).elasticities["estimate"])


def test_doubts_about_an_effect():
    data, exporter = simulated(300), pl.col("exporter")

    def doubts(values):
        findings = estimate(data, "gnr", data.frame.with_columns(exporter=values), **EXPORTS).findings
        return dict(findings.filter(pl.col("severity") != "note")["code", "inputs"].rows())

    assert doubts(exporter) == {}
    assert doubts(exporter * (pl.col("firm") < 8))["few_clusters"] == f"{EFFECT}, long_run:exporter"
    assert "missing_controls" in doubts(pl.when(pl.col("firm") % 2 == 0).then(exporter))


def test_two_lags_are_told_apart_only_by_the_firms_that_change():
    data, firm = simulated(300), pl.col("firm")
    frame = data.frame.with_columns(hit=(firm < 150) & ((firm >= 4) | (pl.col("year") >= 2005)))
    findings = estimate(data, "gnr", frame, markov_controls=["hit", "lag(hit)"], degree=1).findings
    assert set(findings.filter(code="few_clusters")["inputs"]) == {"motion:hit", "motion:lag(hit)"}


def policy(start, firms, trend=0.0, **options):
    """It has no effect. Returns the verdicts on its terms."""
    data, year = simulated(300, effect=0.0), pl.col("year")
    frame = data.frame.with_columns(
        pl.col("output", "cost", "materials") + trend * (year - 2001), hit=(pl.col("firm") < firms) & (year >= start)
    )
    table = estimate(data, "gnr", frame, markov_controls=["hit", "lag(hit)"], degree=1, **options).coefficients
    return dict(table.filter(pl.col("term").str.contains("hit"))["term", "verdict"].rows())


def test_an_effect_that_rests_on_a_lag_left_out_is_unusable():
    assert policy(2008, 150) == {"motion:hit": "passed", "long_run:hit": "unusable"}
    assert policy(2001, 150) == {"motion:hit": "unusable", "long_run:hit": "passed"}


def test_growth_that_all_firms_share_does_not_pass_for_an_effect():
    assert set(policy(2005, 150).values()) == set(policy(2005, 150, 0.05, year_effects=True).values()) == {"passed"}
    assert set(policy(2005, 150, 0.05).values()) == set(policy(2005, 300).values()) == {"doubtful"}
