"""The tests of assumptions on simulated firms: silent where a method holds, and loud for the right reason elsewhere."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow.estimation.base import Context
from prodflow.estimation.findings import CAUSES, verdict_on
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method, parse_options
from prodflow.monte_carlo.estimators.assumptions import DESIGNS
from prodflow.simulate.proxy import Economy, simulate_proxy


def fit(simulated, method, **options):
    return fit_method(
        simulated.panel(), get_method(method), parse_options(method, {"bootstrap": 0} | options), Context()
    )


def design(name, firms=500, seed=0):
    return DESIGNS[name].simulate(rng=np.random.default_rng(seed), firms=firms, years=8)


def doubts(result):
    return {finding.code for finding in result.findings if finding.severity != "note"}


@pytest.mark.parametrize(
    ("name", "method", "code"),
    [
        ("markov", "ols", "endogenous_inputs"),
        ("markov", "fe", "endogenous_inputs"),
        ("hidden_prices", "acf", "invalid_proxy"),
        ("hidden_prices", "wooldridge", "invalid_proxy"),
        ("hidden_conduct", "dlw", "invalid_proxy"),
        ("noisy_proxy", "lp", "invalid_proxy"),
        ("slow_inputs", "deu", "invalid_proxy"),
        ("firm_effects", "op", "not_markov"),
        ("firm_effects", "acf", "not_markov"),
        ("firm_effects", "brand", "not_markov"),
        ("firm_effects", "dynamic_panel", "not_markov"),
        ("not_markov", "op", "not_markov"),
        ("capital_error", "lp", "not_markov"),
        ("markups", "gnr", "shares_contradict_timing"),
        ("markups", "cost_share", "shares_contradict_timing"),
        ("hidden_conduct", "inverse_share", "shares_contradict_timing"),
    ],
)
def test_a_broken_assumption_is_named(name, method, code):
    result = fit(design(name), method)
    assert code in doubts(result)
    assert {finding.code for finding in result.findings} <= set(CAUSES)
    assert all(verdict_on(result.findings, [input]) != "passed" for input in result.elasticities)


def test_lp_is_doubted_where_materials_respond_to_labour_and_acf_is_not():
    simulated = simulate_proxy(np.random.default_rng(0), Economy(materials_on_labor=0.5), 800)
    assert "not_markov" in doubts(fit(simulated, "lp"))
    assert not doubts(fit(simulated, "acf"))


@pytest.mark.parametrize(
    ("name", "method", "tests"),
    [
        ("exogenous", "ols", ["exogenous_inputs"]),
        ("exogenous", "fe", ["exogenous_inputs"]),
        ("markov", "lp", ["proxy_reveals_productivity", "markov_timing"]),
        ("markov", "acf", ["proxy_reveals_productivity", "markov_timing"]),
        ("markov", "deu", ["proxy_reveals_productivity", "markov_timing"]),
        ("markups", "dlw", ["proxy_reveals_productivity", "markov_timing"]),
        ("price_takers", "gnr", ["shares_fit_timing", "markov_timing"]),
    ],
)
def test_tests_keep_their_size_where_the_assumptions_hold(name, method, tests):
    results = [fit(design(name, 150, seed), method) for seed in range(20)]
    for test in tests:
        p_values = [entry.p_value for result in results for entry in result.diagnostics if entry.name == test]
        assert len(p_values) == 20
        assert np.sum(np.array(p_values) < 0.01) <= 2
        assert 0.3 < np.mean(p_values) < 0.85


def test_a_rejection_is_a_note_where_its_effect_is_precisely_small():
    simulated = simulate_proxy(np.random.default_rng(0), Economy(shock_sd=0.02), 6000)

    def with_noisy_proxy(sd):
        noise = pl.Series(np.random.default_rng(1).normal(0, sd, simulated.frame.height))
        return fit(replace(simulated, frame=simulated.frame.with_columns(pl.col("materials") + noise)), "lp")

    slight, gross = with_noisy_proxy(0.02), with_noisy_proxy(0.5)
    assert {f.severity for f in slight.findings if f.code == "invalid_proxy"} == {"note"}
    assert slight.mean_elasticities() == pytest.approx(simulated.truth, abs=0.02)
    assert not doubts(slight)
    assert "invalid_proxy" in doubts(gross)
    shift = next(entry.value for entry in gross.diagnostics if entry.name.endswith("_shift:labor"))
    assert gross.mean_elasticities()["labor"] + shift == pytest.approx(simulated.truth["labor"], abs=0.04)


def test_what_cannot_be_tested_is_said():
    simulated = design("exogenous")
    result = fit(replace(simulated, frame=simulated.frame.filter(year=2001)), "ols")
    assert any(f.code == "untested" and f.severity == "doubtful" for f in result.findings)
    assert any(d.name == "exogenous_inputs" and "too few firms are seen" in d.message for d in result.diagnostics)


@pytest.mark.parametrize("method", ["op", "lp", "acf", "dlw"])
def test_orthogonal_moments_recover_the_truth_from_a_noisy_proxy(method):
    simulated = simulate_proxy(np.random.default_rng(0), firms=2000)
    noise = {name: pl.Series(np.random.default_rng(1).normal(0, 0.5, 16_000)) for name in ("materials", "investment")}
    noisy = replace(simulated, frame=simulated.frame.with_columns(pl.col(n) + e for n, e in noise.items()))
    assert fit(noisy, method).mean_elasticities() != pytest.approx(simulated.truth, abs=0.07)
    cured = fit(noisy, method, orthogonal=True, bootstrap=3)
    assert cured.mean_elasticities() == pytest.approx(simulated.truth, abs=0.05)
    assert cured.shock is None and cured.draws is not None


RESTRICTABLE = {
    **dict.fromkeys(("ols", "fe"), "exogenous"),
    **dict.fromkeys(("op", "lp", "acf", "wooldridge", "deu", "dlw", "dynamic_panel", "brand"), "markov"),
    **dict.fromkeys(("gnr", "inverse_share"), "price_takers"),
    "blundell_bond": "slow_inputs",
}


@pytest.mark.parametrize("method", RESTRICTABLE)
def test_returns_to_scale_are_estimated_imposed_and_tested(method):
    simulated = design(RESTRICTABLE[method], 1500)
    options = {"technology": "cobb_douglas"} if method in ("dynamic_panel", "inverse_share") else {}
    inputs = simulated.panel().spec.inputs
    scale = round(sum(simulated.truth[name] for name in inputs), 6)
    free, true, false = (fit(simulated, method, returns_to_scale=r, **options) for r in (None, scale, scale + 0.3))
    assert abs(free.coefficients["returns_to_scale"] - scale) < 3.5 * free.errors.coefficients["returns_to_scale"]
    assert sum(true.mean_elasticities().values()) == pytest.approx(scale, abs=1e-4)
    assert true.mean_elasticities() == pytest.approx({name: simulated.truth[name] for name in inputs}, abs=0.06)
    assert "returns_to_scale" not in true.errors.coefficients
    assert "restriction_rejected" not in doubts(true)
    assert doubts(false) & {"restriction_rejected", "overidentification", "not_markov"}


def test_a_restricted_translog_is_homogeneous_in_every_row():
    result = fit(
        simulate_proxy(np.random.default_rng(0), Economy(translog=True)),
        "ols",
        technology="translog",
        returns_to_scale=1,
    )
    np.testing.assert_allclose(result.elasticities["capital"] + result.elasticities["labor"], 1)
    assert result.elasticities["labor"].std() > 0
    assert result.coefficients["capital*labor"] == pytest.approx(-2 * result.coefficients["labor^2"])


@pytest.mark.parametrize("method", ["lp", "acf"])
def test_a_gross_output_translog_is_not_least_squares_in_disguise(method):
    simulated = design("markups")
    result, pooled = (fit(simulated, name, technology="translog") for name in (method, "ols"))
    assert np.nanstd(result.productivity) > 1e-3
    assert result.mean_elasticities() != pytest.approx(pooled.mean_elasticities(), abs=1e-5)
    assert doubts(result)
