from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow import estimate
from prodflow.errors import Failed, Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method, refit
from prodflow.estimators.gnr import METHOD, GnrOptions
from prodflow.monte_carlo.estimators.share_equations import DESIGNS
from prodflow.simulate.processes import autoregression
from prodflow.simulate.share_equations import Economy, simulate

COLOMBIA = {"firm": "plant", "materials": "intermediates", "materials_share": "share"} | {
    role: role for role in ("year", "output", "capital", "labor")
}


def sample(firms=400, seed=0, years=8, **economy):
    return simulate(Economy(expects_shock=True, **economy), firms, years, np.random.default_rng(seed))


def fit(data, **options):
    return fit_method(data.panel(), METHOD, GnrOptions(**options), Context())


def changed(data, **columns):
    return replace(data, frame=data.frame.with_columns(**columns))


def assert_recovered(result, truth, within):
    for name, value in result.mean_elasticities().items():
        assert abs(value - truth[name]) < min(4 * result.errors.elasticities[name], within), name


@pytest.mark.parametrize(
    ("degree", "expected"), [(3, [0.110729, 0.226104, 0.679259]), (2, [0.123012, 0.211293, 0.672085])]
)
def test_colombian_food_products(real_data, degree, expected):
    frame = pl.read_csv(real_data / "colombia.csv").filter(industry=311)
    table = estimate(frame, "gnr", columns=COLOMBIA, scale="logs", degree=degree, markov_degree=3).elasticities
    assert table["estimate"].to_list() == pytest.approx(expected, abs=1e-5)
    assert table["n_obs"][0] == 5244


@pytest.mark.parametrize("design", [name for name in DESIGNS if name.startswith("gnr")])
def test_recovers_its_own_model(design):
    economy, _, options = DESIGNS[design]
    data = simulate(economy, 3000, 8, np.random.default_rng(1))
    result, panel = fit(data, **options), data.panel()
    assert_recovered(result, data.truth, within=0.05)
    assert np.corrcoef(result.productivity, panel["omega"])[0, 1] > 0.98
    assert np.std(result.shock - panel["shock"]) < 0.01
    assert result.coefficients["persistence"] == pytest.approx(0.6, abs=0.03)
    assert not result.open_inputs()


def test_removes_the_mean_of_a_large_shock():
    data = sample(2000, shock_sd=0.4)
    result = fit(data)
    assert result.coefficients["mean_exp_shock"] == pytest.approx(np.exp(0.08), abs=0.005)
    assert result.mean_elasticities()["materials"] == pytest.approx(data.truth["materials"], abs=0.006)


def test_flexible_labour_is_biased_if_taken_for_predetermined():
    data = sample(2000, labor="flexible")
    assert fit(data).mean_elasticities()["labor"] > data.truth["labor"] + 0.1


def test_a_trial_ends_at_a_fault_and_otherwise_equals_a_fit_from_nothing():
    data, flexible = sample(1000, labor="flexible"), GnrOptions(labor="flexible")
    panel, alone = data.panel(), fit(data, labor="flexible")
    with pytest.raises(Failed, match="predict the innovation"):
        fit_method(panel, METHOD, GnrOptions(), Context(trial=True))
    trial = fit_method(panel, METHOD, flexible, Context(trial=True))
    assert trial.mean_elasticities() == pytest.approx(alone.mean_elasticities())
    assert trial.errors.elasticities == pytest.approx(alone.errors.elasticities)
    assert trial.findings == alone.findings


def test_a_total_share_gives_the_sum_of_the_intermediates_precisely():
    data = sample(intermediates="three")
    result = fit(data, own_shares=False)
    total = sum(data.truth[name] for name in ("materials", "electricity", "water"))
    assert result.coefficients["all_materials"] == pytest.approx(total, abs=0.004)
    assert result.errors.coefficients["all_materials"] < 0.1 * result.errors.elasticities["water"]


def test_a_mix_that_moves_like_productivity_is_marked_unidentified():
    data = sample()
    mix = 0.3 * autoregression(np.random.default_rng(2).standard_normal((8, 400)), 0.6).ravel()
    data = changed(data, water=data.frame["materials"].to_numpy() + mix)
    result = fit(replace(data, columns=data.columns | {"materials": ["materials", "water"]}), degree=1)
    assert {"materials", "water"} <= set(result.open_inputs())
    assert any("weak" in warning for warning in result.doubts)


@pytest.mark.parametrize("economy", [{"shock_sd": 0.3}, {"intermediates": "three"}], ids=["one", "three"])
@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap(economy):
    data = sample(600, years=4, **economy)
    analytic, drawn = fit(data), fit(data, bootstrap=250)
    assert analytic.errors.elasticities == pytest.approx(drawn.errors.elasticities, rel=0.15)
    for term in ("materials", "capital*materials", "labor^2", "mean_exp_shock", "returns_to_scale"):
        assert analytic.errors.coefficients[term] == pytest.approx(drawn.errors.coefficients[term], rel=0.15)


def test_errors_equal_the_jackknifes_where_the_polynomial_is_wrong():
    """Far tighter than a bootstrap, so that no part of the first stage's error can be missing."""
    data = sample(400, years=4, technology="ces", shock_sd=0.4)
    panel, options = data.panel(), GnrOptions(degree=1, markov_degree=2)
    full = METHOD.fit(panel, options, Context())
    left_out = [refit(panel.resample(counts), METHOD, options, full) for counts in 1 - np.eye(400, dtype=int)]
    spread = np.std([list(draw.mean_elasticities().values()) for draw in left_out], axis=0) * np.sqrt(399)
    assert list(full.errors.elasticities.values()) == pytest.approx(spread, rel=0.04)


@pytest.mark.long
def test_intervals_cover():
    truth = sample(20_000, years=5).truth
    results = [fit(sample(300, seed, years=5), starts=1) for seed in range(1, 101)]
    for name in ("capital", "labor", "materials"):
        covered = [abs(r.mean_elasticities()[name] - truth[name]) < 1.96 * r.errors.elasticities[name] for r in results]
        assert 0.88 <= np.mean(covered) < 1


def test_units_and_row_order_change_nothing():
    data = sample(150)
    other = changed(data, capital=pl.col("capital") + 14, materials=pl.col("materials") + 9, firm=-pl.col("firm"))
    first, second = fit(data), fit(replace(other, frame=other.frame.reverse()))
    assert second.mean_elasticities() == pytest.approx(first.mean_elasticities(), abs=1e-8)
    assert second.errors.elasticities == pytest.approx(first.errors.elasticities, rel=1e-6)


def test_year_effects_and_controls_enter_the_law_of_motion():
    data = sample(1000)
    trend = np.cumsum(np.random.default_rng(3).normal(0, 0.3, 8))[data.frame["year"].to_numpy() - 2001]
    plain = fit(data, markov_degree=1, year_effects=True).mean_elasticities()
    moved = changed(data, output=pl.col("output") + trend, trend=trend)
    assert fit(moved, markov_degree=1, year_effects=True).mean_elasticities() == pytest.approx(plain, abs=1e-7)
    assert_recovered(fit(moved, markov_degree=1, markov_controls=("trend", "lag(trend)")), data.truth, within=0.04)


def test_each_missing_value_costs_only_the_stage_that_needs_it():
    data = sample(100)
    hole = (pl.col("firm") == 0) & (pl.col("year") == 2004)
    result = fit(changed(data, output=pl.when(~hole).then("output")))
    assert np.isfinite(result.shock).all()
    assert result.sample.dropped == {"no usable output": 1, "no usable previous year": 101}


def test_one_variable_input_and_no_labour():
    data = sample(300)
    columns = {role: column for role, column in data.columns.items() if role != "labor"}
    means = fit(replace(data, columns=columns)).mean_elasticities()
    assert list(means) == ["capital", "materials"]
    assert means["materials"] == pytest.approx(data.truth["materials"], abs=0.01)


def test_a_constant_share_is_its_own_elasticity():
    assert fit(changed(sample(100), share=np.log(0.4))).mean_elasticities()["materials"] == pytest.approx(0.4)


def test_shares_near_zero_bring_a_warning():
    data = sample(200)
    wrong = changed(data, share=pl.when((pl.col("firm") < 3) & (pl.col("year") == 2003)).then(-7).otherwise("share"))
    assert any("exp(shock)" in warning for warning in fit(wrong).doubts)


def test_says_why_it_cannot_run():
    data = sample(100)
    with pytest.raises(Skipped, match="gross output"):
        fit(replace(data, output_type="value_added"))
    with pytest.raises(Skipped, match="wage_bill"):
        fit(data, labor="static")
    with pytest.raises(Skipped, match="no usable previous year"):
        fit(replace(data, frame=data.frame.filter(pl.col("year") % 2 == 0)))
    with pytest.raises(Failed, match="collinear"):
        fit(changed(data, labor=2 * pl.col("capital")))
