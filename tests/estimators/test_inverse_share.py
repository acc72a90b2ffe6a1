from dataclasses import replace
from typing import get_args

import numpy as np
import polars as pl
import pytest

from prodflow import estimate
from prodflow.errors import ConfigError, Failed, Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method, refit
from prodflow.estimators.inverse_share import METHOD
from prodflow.estimators.inverse_share.moments import Moments
from prodflow.estimators.inverse_share.options import Form, InverseShareOptions, Market
from prodflow.estimators.registry import parse_options
from prodflow.monte_carlo.estimators.share_equations import DESIGNS
from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import cell_name
from prodflow.numerics.bootstrap import derive_seed
from prodflow.pipeline.config import read_config
from prodflow.simulate.share_equations import Economy, simulate

VARIANTS = [f"{market}_{form}" for market in get_args(Market) for form in get_args(Form)]


def sample(firms=500, years=8, seed=0, **economy):
    return simulate(Economy(**economy), firms, years, np.random.default_rng(seed))


def fit(data, **options):
    return fit_method(data.panel(), METHOD, InverseShareOptions(**options), Context())


def diagnostic(result, name):
    return next(found for found in result.diagnostics if found.name == name)


def assert_recovered(result, truth, within=0.06):
    estimates, errors = (
        result.coefficients | result.mean_elasticities(),
        result.errors.coefficients | result.errors.elasticities,
    )
    for name in (truth.keys() & errors.keys()) - {"returns_to_scale"}:
        assert abs(estimates[name] - truth[name]) < 4 * errors[name], name
    assert result.mean_elasticities() == pytest.approx({name: truth[name] for name in result.elasticities}, abs=within)


@pytest.mark.parametrize("design", VARIANTS)
def test_recovers_its_own_model(design):
    economy, _, options = DESIGNS[design]
    data = simulate(economy, 2000, 8, np.random.default_rng(1))
    result, panel = fit(data, starts=2, **options), data.panel()
    assert_recovered(result, data.truth)
    assert np.std(result.shock - panel["shock"]) < 0.015
    assert not result.open_inputs()
    if design == "revenue_firm_markups_cobb_douglas":
        assert np.corrcoef(result.markups["materials"], panel["log_markup"])[0, 1] > 0.9
    if economy.market != "revenue_common_markup":
        assert np.corrcoef(result.productivity, panel["omega"])[0, 1] > 0.95


@pytest.mark.parametrize("design", VARIANTS)
def test_the_jacobian_is_exact(design):
    economy, _, options = DESIGNS[design]
    moments = Moments(simulate(economy, 60, 5, np.random.default_rng(0)).panel(), InverseShareOptions(**options))
    theta = moments.technology.start(np.array([0.2, 0.25, 0.45]), 0.4)
    steps = 1e-6 * np.eye(len(theta))
    numerical = np.transpose([moments(theta + step)[0] - moments(theta - step)[0] for step in steps]) / 2e-6
    assert moments(theta)[1] == pytest.approx(numerical, abs=1e-6)


@pytest.mark.parametrize("market", get_args(Market))
@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap(market):
    economy, _, options = DESIGNS[f"{market}_{'ces' if 'firm' not in market else 'cobb_douglas'}"]
    data = simulate(economy, 500, 4, np.random.default_rng(2))
    analytic, drawn = fit(data, starts=1, **options), fit(data, starts=1, bootstrap=200, **options)
    assert analytic.errors.elasticities == pytest.approx(drawn.errors.elasticities, rel=0.15)
    for name in analytic.errors.coefficients.keys() & {"delta", "mean_log_markup", "weight_labor"}:
        assert analytic.errors.coefficients[name] == pytest.approx(drawn.errors.coefficients[name], rel=0.15)


@pytest.mark.long
def test_intervals_cover():
    draws = []
    for seed in range(100):
        data = sample(300, 5, seed, technology="cobb_douglas", market="common_markup")
        options = {"technology": "cobb_douglas", "market": "common_markup", "starts": 1}
        draws += fit_draws(data.panel(), data.truth, "inverse_share", **options)
    assert 0.88 <= np.mean([draw.ci_low <= draw.truth <= draw.ci_high for draw in draws]) < 1


def test_table_1_is_in_the_units_of_the_data():
    data = sample(2000, technology="ces")
    in_thousandths = replace(data, frame=data.frame.with_columns(pl.col("capital") + np.log(1000)))
    table = dict(fit(in_thousandths, starts=1).tables["parameters"]["parameter", "estimate"].rows())
    weights = np.array([0.15 * 1000**-0.3, 0.3, 0.5])
    found = [table[f"weight_{name}"] for name in ("capital", "labor", "materials")]
    assert found == pytest.approx(weights / weights.sum(), rel=0.1)
    assert sum(found) == pytest.approx(1)
    assert table["elasticity_of_substitution"] == pytest.approx(1 / 0.7, abs=0.03)
    assert table["returns_to_scale"] == pytest.approx(0.95, abs=0.02)
    assert table["mean_elasticity_materials"] == pytest.approx(data.truth["materials"], abs=0.003)


def test_ces_nests_cobb_douglas():
    data = sample(technology="cobb_douglas")
    assert_recovered(fit(data), data.truth | {"delta": 0.0}, within=0.04)
    ces = Moments(data.panel(), InverseShareOptions()).technology
    at_zero, beside = (ces.evaluate(np.array([0.2, 0.3, 0.5, delta]))[0] for delta in (0.0, 2e-6))
    assert at_zero.slopes == pytest.approx(beside.slopes, abs=1e-4)


def test_cobb_douglas_is_rejected_only_where_it_is_false():
    true, false = (fit(sample(technology=form), technology="cobb_douglas") for form in ("cobb_douglas", "ces"))
    for name in ("cobb_douglas_test", "share_persistence"):
        assert diagnostic(false, name).p_value < 1e-6 < 0.01 < diagnostic(true, name).p_value
    assert any("rejects Cobb-Douglas" in warning for warning in false.doubts)
    assert not true.doubts


def test_markups_by_year():
    result = fit(sample(technology="ces", market="common_markup"), market="common_markup", starts=1)
    found, truth = result.tables["markups_by_year"]["mean_log_markup"].to_numpy(), 0.05 * np.cos(np.arange(8))
    assert found - found.mean() == pytest.approx(truth - truth.mean(), abs=0.015)


def test_revenue_data_fit_any_returns_to_scale_equally_well():
    data, market = sample(technology="ces", market="revenue_common_markup"), "revenue_common_markup"
    default, doubled = fit(data, market=market, starts=1), fit(data, market=market, starts=1, returns_to_scale=2)
    assert doubled.solutions[0].objective == pytest.approx(default.solutions[0].objective, rel=1e-6)
    assert doubled.markups["materials"] == pytest.approx(default.markups["materials"] + np.log(2), abs=1e-6)
    assert any("Constant returns were assumed" in warning for warning in default.doubts)
    assert "returns to scale of 1" in default.markup_caveat


def test_other_anchors_for_firm_markups_on_revenue():
    data = sample(technology="cobb_douglas", market="revenue_firm_markups")
    data = replace(data, frame=data.frame.with_columns(size=(pl.col("output") - pl.col("shock")).mean().over("year")))
    for anchor in ({"market_size": "size"}, {"returns_to_scale": 0.95}):
        assert_recovered(fit(data, technology="cobb_douglas", market="revenue_firm_markups", **anchor), data.truth)


def test_revenue_markets_do_not_use_firms_own_prices():
    data = sample(200, technology="cobb_douglas", market="revenue_firm_markups")
    priced = data.frame.with_columns(output=pl.col("output") - pl.col("omega") + pl.col("omega").mean().over("year"))
    options = {"technology": "cobb_douglas", "market": "revenue_firm_markups"}
    found = fit(replace(data, frame=priced), **options).mean_elasticities()
    assert found == pytest.approx(fit(data, **options).mean_elasticities(), abs=1e-6)


def test_quantity_markets_warn_on_revenue_data():
    data = sample(200, market="revenue_common_markup")
    warnings = fit(data, technology="cobb_douglas", market="common_markup").doubts
    assert any("`market: revenue_common_markup`" in warning for warning in warnings)


@pytest.mark.parametrize("form", get_args(Form))
def test_flexible_labour_and_several_intermediates(form):
    data = sample(2000, technology=form, labor="flexible", intermediates="three_one_share")
    assert_recovered(fit(data, technology=form, labor="flexible", starts=1), data.truth)


def test_a_draw_of_the_same_firms_returns_the_estimate():
    data, options = sample(100, technology="ces"), InverseShareOptions()
    panel = data.panel()
    full = METHOD.fit(panel, options, Context())
    twice = refit(panel.resample(np.full(100, 2)), METHOD, options, full)
    assert twice.coefficients == pytest.approx(full.coefficients, abs=1e-6)


def test_says_why_it_cannot_run():
    data = sample(100)
    with pytest.raises(Skipped, match="gross output"):
        fit(replace(data, output_type="value_added"))
    with pytest.raises(Skipped, match="investment"):
        columns = {role: column for role, column in data.columns.items() if role != "investment"}
        fit(replace(data, frame=data.frame.drop("investment"), columns=columns), market="firm_markups")
    with pytest.raises(Skipped, match="no usable previous year"):
        fit(replace(data, frame=data.frame.filter(year=2001)))
    with pytest.raises(Failed, match="collinear"):
        fit(replace(data, frame=data.frame.with_columns(labor="capital")))
    with pytest.raises(Skipped, match="market's size"):
        fit(replace(data, frame=data.frame.filter(pl.col("year") < 2003)), market="revenue_firm_markups")


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"market_size": "size"}, "used only with"),
        ({"market": "revenue_firm_markups", "year_effects": True}, "set `returns_to_scale`"),
        ({"market": "revenue_common_markup", "labor": "flexible"}, "use `labor: predetermined`"),
    ],
)
def test_contradictory_options_are_refused(options, cure):
    with pytest.raises(ConfigError, match=cure):
        parse_options("inverse_share", options)


@pytest.mark.parametrize("name", ["colombia", "spain"])
@pytest.mark.parametrize("method", ["inverse_share", "gnr"])
@pytest.mark.long
def test_every_real_industry_has_a_sensible_estimate(real_data, request, name, method):
    dataset = read_config([request.config.rootpath / "config" / "examples" / f"{name}.yaml"])["datasets"][name]
    for frame in pl.read_csv(real_data / f"{name}.csv", infer_schema_length=None).partition_by("industry"):
        table = estimate(frame, method, columns=dataset["columns"], scale=dataset.get("scale", "levels")).elasticities
        assert table["estimate"].is_between(0, 1).all()
        assert 0.9 < table["estimate"].sum() < 1.1
        assert table["std_error"].fill_null(1).max() < 0.1


@pytest.mark.parametrize("replication", [0, 59])
def test_a_weakly_identified_solution_does_not_win_by_fitting_best(replication):
    """Two panels of the study `coverage` in which the false solution has the lower minimum."""
    seed = derive_seed(1, "coverage", cell_name({"design": "inverse_share", "firms": 500}), replication)
    data = sample(seed=seed, technology="ces", market="common_markup")
    result = fit(data, market="common_markup")
    chosen, false = result.search.solutions
    assert false.objective < chosen.objective and false.elasticities["materials"] > 0.9
    assert chosen.elasticities["materials"] == pytest.approx(data.truth["materials"], abs=0.05)
    assert [rival.elasticities for rival in result.search.rivals] == [false.elasticities]
