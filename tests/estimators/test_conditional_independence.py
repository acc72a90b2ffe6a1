from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow.errors import ConfigError, Failed, Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimation.runner import fit_method
from prodflow.estimators.conditional_independence import METHOD
from prodflow.estimators.conditional_independence.homothetic import ces_index
from prodflow.estimators.registry import parse_options
from prodflow.simulate.base import Simulated
from prodflow.simulate.conditional_independence import INTERMEDIATES, TRUTH, simulate


def plants(firms=1000, years=8, design="ar1", seed=0, direct=0.0, costs=False):
    return simulate(np.random.default_rng(seed), firms, years, design, direct, costs=costs)


def changed(data, **columns):
    return replace(data, frame=data.frame.with_columns(**columns))


def without_investment(data):
    return replace(data, columns={role: name for role, name in data.columns.items() if role != "investment"})


def noise(data, sd, seed=99):
    return pl.Series(np.random.default_rng(seed).normal(0, sd, len(data.frame)))


def fit(data, **options):
    options = parse_options("conditional_independence", {"compare_routes": False} | options)
    return fit_method(data.panel(), METHOD, options, Context())


def diagnostic(result, name):
    return next(entry for entry in result.diagnostics if entry.name == name)


def assert_recovers(result, truth=TRUTH, precision=0.05):
    for name, value in truth.items():
        assert result.errors.elasticities[name] < precision
        assert abs(result.mean_elasticities()[name] - value) < 3.5 * result.errors.elasticities[name], name


@pytest.mark.parametrize("design", ["ar1", "ar2", "switching"])
@pytest.mark.parametrize("signal", ["investment", "adjacent_years"])
def test_recovers_the_technology_whatever_productivity_does(design, signal):
    result = fit(plants(1500, 20, design, direct=1.0), signal=signal, excluded="materials")
    assert_recovers(result)
    assert not result.open_inputs()


def test_third_moments_identify_one_cross_section_of_skewed_productivity():
    result = fit(without_investment(plants(40_000, 1, "skewed")))
    assert diagnostic(result, "signal").message == "third_moments"
    assert_recovers(result, precision=0.06)


def test_a_noisy_named_signal_with_gaps_serves_in_one_cross_section():
    data = plants(8000, 1)
    data = changed(
        data, rating=pl.when(pl.col("investment") > -2.3).then(pl.col("true_productivity") + noise(data, 0.2))
    )
    result = fit(data, signal="rating")
    assert data.frame["rating"].null_count() > 500
    assert result.sample.n_obs == 8000
    assert_recovers(result)


def test_a_column_called_all_is_still_a_signal():
    data = plants()
    result = fit(changed(data, all=pl.col("investment")), signal="all")
    assert result.mean_elasticities() == pytest.approx(fit(data, signal="investment").mean_elasticities())


def test_one_normal_cross_section_gives_bounds_and_no_point():
    for seed in range(20):
        result = fit(without_investment(plants(1000, 1, seed=seed)))
        assert np.isnan(list(result.mean_elasticities().values())).all()
        assert np.isnan(result.productivity).all()
        assert "not identified" in result.doubts[0]
        assert result.errors.intervals["materials"][0] < TRUTH["materials"] < result.errors.intervals["materials"][1]


def test_the_bounds_are_the_closed_form_segment():
    data = plants(500, 1)
    columns = data.frame.select("output", *INTERMEDIATES).to_numpy()
    known = np.column_stack([np.ones(500), data.frame.select("capital", "labor").to_numpy()])
    moments = np.cov((columns - known @ np.linalg.lstsq(known, columns)[0]).T, bias=True)
    s, ols = moments[1:, 1:], np.linalg.solve(moments[1:, 1:], moments[1:, 0])
    a = np.sqrt([s[0, 1] * s[0, 2] / s[1, 2], s[0, 1] * s[1, 2] / s[0, 2], s[0, 2] * s[1, 2] / s[0, 1]])
    largest = np.sqrt((moments[0, 0] - ols @ moments[1:, 0]) / (1 - a @ np.linalg.solve(s, a)))
    bounds = fit(data, signal="none").tables["bounds"].tail(3)
    assert bounds["upper"].to_numpy() == pytest.approx(ols)
    assert bounds["lower"].to_numpy() == pytest.approx(ols - largest * np.linalg.solve(s, a))


def test_capital_and_labour_have_no_bounds_where_exclusion_is_rejected():
    result = fit(plants(direct=1.0), signal="none")
    assert result.errors.intervals["capital"] == (-np.inf, np.inf)
    assert np.isfinite(result.errors.intervals["materials"]).all()


def test_by_default_a_useless_signal_is_passed_over():
    data = plants()
    data = changed(data, investment=noise(data, 1.0))
    result = fit(data)
    assert diagnostic(result, "signal").message == "adjacent_years"
    assert diagnostic(result, "passed_over:investment").value < 10
    assert np.isnan(fit(data, signal="investment").mean_elasticities()["materials"])


@pytest.mark.parametrize("options", [{"signal": "investment"}, {"signal": "adjacent_years"}])
@pytest.mark.long
def test_intervals_cover_and_tests_keep_their_size(options):
    fits = [fit(plants(300, 8, seed=seed), **options) for seed in range(150)]
    for name, truth in TRUTH.items():
        errors = np.array([(f.mean_elasticities()[name] - truth) / f.errors.elasticities[name] for f in fits])
        assert 0.89 <= np.mean(np.abs(errors) < 1.96) <= 0.995, name
    for name in ("one_factor", "exclusion_wald"):
        assert 0.005 < np.mean([diagnostic(f, name).p_value < 0.05 for f in fits]) < 0.11, name


@pytest.mark.long
def test_signals_together_are_more_precise_than_either_and_agree_as_often_as_they_should():
    def noisy(seed):
        data = plants(500, 8, seed=seed)
        return changed(data, investment=pl.col("investment") + noise(data, 0.3, 1000 + seed))

    fits = [fit(noisy(seed), signal=["investment", "adjacent_years"], shared_shocks=[]) for seed in range(100)]
    errors = np.array([(f.mean_elasticities()["materials"] - 0.3) / f.errors.elasticities["materials"] for f in fits])
    assert 0.87 <= np.mean(np.abs(errors) < 1.96) <= 0.995
    assert 0.005 < np.mean([diagnostic(f, "signals_agree").p_value < 0.05 for f in fits]) < 0.12
    assert (
        fits[0].errors.elasticities["materials"]
        < fits[0].tables["signals"].filter(input="materials")["std_error"].min()
    )


def test_all_signals_are_the_informative_ones_and_the_bootstrap_keeps_them():
    data = plants(800, 6)
    result = fit(data, signal="all")
    assert diagnostic(result, "signal").message == "investment + adjacent_years"
    assert diagnostic(result, "passed_over:third_moments").value < 10
    assert result.bootstrap.redraw(data.panel()).mean_elasticities() == pytest.approx(result.mean_elasticities())


@pytest.mark.parametrize("signal", [None, "all"])
def test_a_signal_that_responds_to_the_output_shock_is_exposed_by_the_other(signal):
    data = plants(1500, 10)
    data = changed(data, investment=pl.col("investment") + 0.7 * pl.col("true_shock"))
    result = fit(data, signal=signal)
    assert diagnostic(result, "signals_agree").p_value < 0.001
    assert any(f.code == "overidentification" and f.severity != "note" for f in result.findings)
    sound = result.tables["signals"].filter(signal="adjacent_years", input="materials").row(0, named=True)
    assert abs(sound["estimate"] - TRUTH["materials"]) < 3 * sound["std_error"]
    assert sound["used"] == (signal == "all")


def test_a_listed_signal_that_cannot_be_used_is_named():
    result = fit(plants(2000, 1), signal=["investment", "adjacent_years"])
    assert diagnostic(result, "signal").message == "investment"
    assert any("`adjacent_years` is not used" in finding.message for finding in result.findings)


def test_pooled_industries_get_their_own_year_effects():
    data = plants(1500, 5)
    data = changed(data, sector=pl.when(pl.col("firm") > 0).then(pl.format("s{}", pl.col("firm") % 6)))
    data = changed(data, cell=pl.format("{} {}", "sector", "year"))
    price = ((pl.col("firm") % 6) * pl.col("year")).sin()
    data = changed(data, electricity=pl.col("electricity") + price, water=pl.col("water") + price)
    result = fit(data, effects_by="sector")
    assert_recovers(result)
    assert result.sample.dropped == {"no usable sector": 5}
    assert result.mean_elasticities() == pytest.approx(fit(data, controls=["cell"]).mean_elasticities(), abs=1e-7)
    assert fit(data).doubts


def test_a_weak_signal_is_flagged_and_its_robust_set_covers():
    covered, weak = [], []
    for seed in range(150):
        data = plants(300, 3, seed=seed)
        result = fit(
            changed(data, investment=pl.col("investment") + noise(data, 2.0, 1000 + seed)), signal="investment"
        )
        row = result.tables["bounds"].row(2, named=True)
        covered.append(row["robust_low"] <= TRUTH["materials"] <= row["robust_high"])
        if diagnostic(result, "first_stage_f").value < 10 and np.isfinite(row["estimate"]):
            weak.append(seed)
            assert result.errors.intervals["materials"] == (row["robust_low"], row["robust_high"])
            assert "materials" in result.open_inputs()
    assert weak
    assert np.mean(covered) >= 0.91


@pytest.mark.parametrize(
    ("firms", "design", "options"),
    [
        (800, "ar1", {"signal": "adjacent_years"}),
        (500, "ar1", {"technology": "translog"}),
        (1500, "homothetic", {"route": "homothetic"}),
        (800, "correlated", {"route": "labor_share", "shared_shocks": ["electricity", "water"]}),
        (1500, "mismeasured", {"route": "timing", "returns_to_scale": 0.95, "measurement_error": True}),
    ],
)
@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap(firms, design, options):
    data = plants(firms, 5, design, costs=options.get("route") == "labor_share")
    assert fit(data, bootstrap=80, **options).errors.elasticities == pytest.approx(
        fit(data, **options).errors.elasticities, rel=0.3
    )


def test_a_translog_recovers_curvature_and_varying_elasticities():
    data = plants(3000, 8)
    materials, water = pl.col("materials"), pl.col("water")
    result = fit(
        changed(data, output=pl.col("output") + 0.1 * materials**2 - 0.15 * materials * water), technology="translog"
    )
    for term, truth in {"materials^2": 0.1, "materials*water": -0.15, "electricity^2": 0.0}.items():
        assert abs(result.coefficients[term] - truth) < 3.5 * result.errors.coefficients[term]
    assert result.coefficients["materials^2"] > 2 * result.errors.coefficients["materials^2"]
    truth = 0.3 + 0.2 * result.sample.panel["materials"] - 0.15 * result.sample.panel["water"]
    assert np.abs(result.elasticities["materials"] - truth).mean() < 0.03


def test_four_intermediates_and_two_kinds_of_labour():
    data = plants(2000, 5)
    data = changed(data, fuel=0.7 * pl.col("true_productivity") + noise(data, 0.3), clerks=noise(data, 0.5, 7))
    data = changed(data, output=pl.col("output") + 0.08 * pl.col("fuel") + 0.1 * pl.col("clerks"))
    data = replace(data, columns=data.columns | {"materials": [*INTERMEDIATES, "fuel"], "labor": ["labor", "clerks"]})
    assert_recovers(fit(data, compare_routes=True), TRUTH | {"fuel": 0.08, "clerks": 0.1})
    assert diagnostic(fit(data, signal="none"), "one_factor").df == 2


@pytest.mark.parametrize("cure", [{"controls": ["tariff"]}, {"demand_degree": 2}])
def test_a_common_demand_shifter_is_detected_and_controlled_for(cure):
    data = plants(2000, 5)
    data = changed(data, tariff=noise(data, 0.3) if "controls" in cure else 0.6 * pl.col("labor") ** 2)
    shifts = {"electricity": 1.0, "water": 1.0, "output": TRUTH["electricity"] + TRUTH["water"]}
    data = changed(data, **{name: pl.col(name) + size * pl.col("tariff") for name, size in shifts.items()})
    assert any("reject" in warning for warning in fit(data).doubts)
    assert_recovers(fit(data, **cure))


def codes(result, name):
    return {f.code for f in result.findings if f.severity != "note" and f.concerns([name])}


def test_correlated_shocks_bias_materials_upward_unless_the_fit_allows_for_them():
    data = plants(1000, 20, "correlated")
    independent, default = fit(data, shared_shocks=[]), fit(data)
    named = fit(data, shared_shocks=["water", "electricity"])
    assert (
        independent.mean_elasticities()["materials"]
        > TRUTH["materials"] + 3 * independent.errors.elasticities["materials"]
    )
    assert diagnostic(independent, "one_factor").p_value == diagnostic(default, "one_factor").p_value < 0.001
    assert_recovers(named)
    assert diagnostic(named, "shock_correlation:electricity:water").value == pytest.approx(0.3, abs=0.05)
    assert "dependent_shocks" not in codes(named, "materials")
    assert default.mean_elasticities() == named.mean_elasticities()
    assert "dependent_shocks" in codes(default, "materials")
    assert "`shared_shocks: [electricity, water]`" in default.doubts[0]
    assert default.bootstrap.redraw(data.panel()).mean_elasticities() == pytest.approx(default.mean_elasticities())


def test_two_independent_shocks_need_a_column_as_the_signal():
    with pytest.raises(Failed, match="third measure"):
        fit(without_investment(plants(design="correlated")), shared_shocks=["electricity", "water"])


def test_a_fourth_intermediate_lets_adjacent_years_serve_despite_a_shared_shock():
    data = plants(2000, 10, "correlated")
    data = changed(data, fuel=0.7 * pl.col("true_productivity") + noise(data, 0.3))
    data = replace(data, columns=data.columns | {"materials": [*INTERMEDIATES, "fuel"]})
    result = fit(data, signal="adjacent_years", shared_shocks=[["electricity", "water"]])
    assert_recovers(result, TRUTH | {"fuel": 0.0})


def test_errors_of_measurement_attenuate_the_intermediates_unless_adjacent_years_instrument_them():
    data = plants(4000, 10, "mismeasured")
    plain, mended = fit(data), fit(data, measurement_error=True)
    assert plain.mean_elasticities()["materials"] < TRUTH["materials"] - 3 * plain.errors.elasticities["materials"]
    assert any("`measurement_error: true`" in warning for warning in plain.doubts)
    assert_recovers(mended, precision=0.025)
    assert_recovers(fit(data, measurement_error=True, route="timing"))
    assert "weak_instruments" not in codes(mended, "materials")


def test_instruments_for_errors_of_measurement_need_shocks_that_last():
    data = plants()
    fleeting = changed(
        data, **{name: pl.col("true_productivity") + noise(data, 0.3, j) for j, name in enumerate(INTERMEDIATES)}
    )
    assert any("persist too little" in warning for warning in fit(fleeting, measurement_error=True).doubts)
    with pytest.raises(Skipped, match="adjacent years"):
        fit(plants(years=1), measurement_error=True)


@pytest.mark.parametrize("scale", [None, 0.95])
@pytest.mark.parametrize("route", ["labor_share", "timing"])
def test_shares_and_timing_recover_capital_and_labour_where_no_exclusion_holds(route, scale):
    data = plants(2000, 10, "routes", direct=1.0, costs=True)
    result = fit(data, route=route, returns_to_scale=scale)
    assert_recovers(result)
    assert result.bootstrap.redraw(data.panel()).mean_elasticities() == pytest.approx(result.mean_elasticities())
    if scale:
        assert sum(result.mean_elasticities().values()) == pytest.approx(scale)


@pytest.mark.parametrize(("design", "route"), [("ar1", "exclusion"), ("homothetic", "homothetic")])
def test_returns_to_scale_move_capital_and_labour_alone(design, route):
    data = plants(2000, 8, design)
    free, right, wrong = (fit(data, route=route, returns_to_scale=scale) for scale in (None, 0.95, 1.3))
    assert_recovers(right)
    assert sum(wrong.mean_elasticities().values()) == pytest.approx(1.3)
    assert wrong.mean_elasticities()["materials"] == free.mean_elasticities()["materials"]
    assert "restriction_rejected" in codes(wrong, "capital") - codes(right, "capital")


def test_by_default_shares_replace_exclusion_only_where_it_is_not_credible():
    sound, unsound = plants(costs=True), plants(design="routes", costs=True)
    assert diagnostic(fit(sound), "route").message == "exclusion"
    assert diagnostic(fit(unsound), "route").message == "labor_share"
    assert diagnostic(fit(unsound, excluded="materials"), "route").message == "exclusion"
    table = fit(unsound, compare_routes=True).tables["routes"]
    assert set(table["route"]) == {"exclusion", "homothetic", "labor_share", "timing"}
    assert set(table.filter("reported")["route"]) == {"labor_share"}


def test_when_timing_fails_only_capital_is_in_doubt():
    result = fit(plants(2000, 10, "ar2", direct=1.0, costs=True))
    assert result.open_inputs() == ("capital",)
    assert "reject AR(1)" in result.doubts[0]
    assert_recovers(result, {name: truth for name, truth in TRUTH.items() if name != "capital"})


@pytest.mark.parametrize(
    ("design", "options", "assume"),
    [
        ("ar1", {"route": "exclusion"}, {"holds": ["exclusion"]}),
        ("homothetic", {"route": "homothetic"}, {"holds": ["homothetic"]}),
        ("routes", {"route": "labor_share", "returns_to_scale": 0.95}, {"markdown": 1, "returns_to_scale": 0.95}),
    ],
)
def test_capital_and_labour_pass_only_once_their_route_is_declared(design, options, assume):
    data = plants(2500, 8, design, costs=design == "routes")
    undeclared, declared = fit(data, **options), fit(replace(data, assume=assume), **options)
    assert codes(undeclared, "capital") == codes(undeclared, "labor") == {"untested"}
    assert not codes(undeclared, "materials")
    assert not declared.doubts


def test_the_intermediates_stand_when_returns_to_scale_are_wrong_and_labour_follows_a_declared_markdown():
    data = plants(2500, 8, "routes", costs=True)
    result = fit(replace(data, assume={"markdown": 1.5}), route="labor_share", returns_to_scale=0.6)
    assert "inadmissible" in codes(result, "capital")
    assert not codes(result, "materials") | codes(result, "labor")
    assert_recovers(result, {"labor": 1.5 * TRUTH["labor"]})


def test_one_cross_section_gives_labour_from_its_share_and_capital_from_returns_to_scale():
    data = plants(8000, 1, "routes", costs=True)
    assert_recovers(fit(data, returns_to_scale=0.95), precision=0.06)
    result = fit(data)
    assert np.isnan(result.mean_elasticities()["capital"])
    assert result.open_inputs() == ("capital",)
    assert_recovers(result, {"labor": 0.3, "materials": 0.3})
    for name, (low, high) in fit(data, signal="none", returns_to_scale=0.95).errors.intervals.items():
        assert -np.inf < low < TRUTH[name] < high < np.inf


def test_shrinking_beats_both_an_industrys_own_estimate_and_the_pooled_one():
    rng, frames, truth = np.random.default_rng(0), [], {}
    for number in range(30):
        data, extra = plants(80, 5, seed=number), rng.normal(0, 0.08)
        output, truth[str(number)] = pl.col("output") + extra * pl.col("materials"), 0.3 + extra
        frames.append(data.frame.with_columns(output=output, firm=pl.col("firm") + 100 * number, sector=float(number)))
    result = fit(replace(data, frame=pl.concat(frames)), effects_by="sector", shrink_by="sector")
    table = result.tables["groups"].filter(input="materials")
    true = np.array([truth[group] for group in table["group"]])
    misses, own = (table[column].to_numpy() - true for column in ("estimate", "unshrunk"))
    assert len(table) == 30
    assert np.std(misses) < min(np.std(own), np.std(true))
    assert np.mean(np.abs(misses) < 1.96 * table["std_error"].to_numpy()) >= 0.8
    assert table["std_error"].mean() < 2 * np.sqrt(np.mean(misses**2))


def test_a_signal_level_of_one_gives_a_point_that_does_not_pass():
    data = plants()
    result = fit(changed(data, investment=noise(data, 1.0)), signal="investment", signal_level=1)
    assert np.isfinite(result.mean_elasticities()["materials"])
    assert "weak_instruments" in codes(result, "materials")


def test_a_negative_implied_variance_is_reported():
    data = plants()
    first, second = noise(data, 0.3, 1), noise(data, 0.3, 2)
    shifts = {"materials": first + second, "electricity": first, "water": second}
    result = fit(changed(data, **{name: pl.col(name) + shift for name, shift in shifts.items()}), signal="none")
    assert diagnostic(result, "demand_shock_variance:materials").p_value < 0.01
    assert any("below zero" in warning for warning in result.doubts)


def test_covariances_that_no_factor_fits_fail_with_a_reason():
    data = plants()
    shift = noise(data, 1.0)
    with pytest.raises(Failed, match="no single factor"):
        fit(changed(data, electricity=pl.col("electricity") + shift, water=pl.col("water") - shift), signal="none")


def test_direct_demand_terms_reject_exclusion_unless_one_input_is_vouched_for():
    data = plants(direct=1.0)
    assert fit(data).open_inputs() == ("capital", "labor")
    assert fit(data, excluded="materials").open_inputs() == ()


def test_demands_from_first_order_conditions_escape_the_wald_test_but_not_the_warning():
    data = plants()
    scale = TRUTH["capital"] * pl.col("capital") + TRUTH["labor"] * pl.col("labor")
    shifts = {"materials": 1.0, "electricity": 0.8, "water": 0.6, "output": 0.41}
    result = fit(changed(data, **{name: pl.col(name) + size * scale for name, size in shifts.items()}))
    assert diagnostic(result, "exclusion_wald").p_value > 0.01
    assert result.open_inputs() == ("capital", "labor")


def test_the_test_of_curvature_is_the_same_where_labor_follows_capital_closely():
    data = plants(300)
    close = changed(data, labor=pl.col("capital") + 0.01 * pl.col("labor"))
    first, second = (diagnostic(fit(own, route="homothetic"), "homothetic_nonlinearity").value for own in (data, close))
    assert second == pytest.approx(first, rel=1e-5)


def test_the_homothetic_route_needs_curvature():
    curved = fit(plants(3000, 8, "homothetic", direct=1.0), route="homothetic")
    assert_recovers(curved)
    assert diagnostic(curved, "ces_exponent").value == pytest.approx(-1, abs=0.25)
    assert not curved.open_inputs()
    linear = fit(plants(), route="homothetic")
    assert linear.open_inputs() == ("capital", "labor")
    assert "close to linear" in linear.doubts[0]


def test_by_default_the_routes_are_compared_only_where_there_is_curvature():
    def compared(design, compare):
        table = fit(plants(1000, 8, design), compare_routes=compare).tables["routes"]
        return table.filter(route="homothetic").row(0, named=True)

    assert compared("homothetic", None) == compared("homothetic", True)
    assert np.isnan(compared("ar1", None)["estimate"])
    assert "close to linear" in compared("ar1", None)["note"]
    assert np.isfinite(compared("ar1", True)["estimate"])


def test_the_index_has_exact_derivatives():
    inputs, shape = np.random.default_rng(0).normal(size=(20, 3)), np.array([-0.7, 0.3, -0.4])
    numeric = [(ces_index(inputs, shape + h)[0] - ces_index(inputs, shape - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert ces_index(inputs, shape)[1] == pytest.approx(np.array(numeric).T, abs=1e-7)


def test_productivity_is_not_shrunk_and_markups_are_net_of_the_shock():
    data = changed(plants(3000, 8), share=np.log(0.45 / 1.2) - pl.col("true_shock"))
    data = replace(data, columns=data.columns | {"materials_share": "share"})
    panel, result = data.panel(), fit(data)
    assert np.polyfit(panel["true_productivity"], result.productivity, 1)[0] == pytest.approx(1, abs=0.06)
    assert np.polyfit(result.shock, panel["true_shock"], 1)[0] == pytest.approx(1, abs=0.1)
    markup = next(iter(fitted_markups(panel, result).values()))
    assert markup.log.mean() == pytest.approx(np.log(1.2), abs=0.1)
    assert markup.log.std() < 0.85 * panel["true_shock"].std()


def test_units_row_order_and_the_order_of_intermediates_change_nothing():
    data = plants(300, 6)
    other = changed(
        data, water=pl.col("water") + 9, output=pl.col("output") + 0.1 * pl.col("year"), firm=-pl.col("firm")
    )
    other = replace(other, frame=other.frame.reverse(), columns=data.columns | {"materials": list(INTERMEDIATES[::-1])})
    options = {"signal": "adjacent_years", "excluded": "water"}
    assert fit(other, **options).mean_elasticities() == pytest.approx(
        fit(data, **options).mean_elasticities(), abs=1e-6
    )


def test_years_two_apart_are_not_adjacent():
    result = fit(changed(plants(300, 6), year=2 * pl.col("year")), signal="adjacent_years")
    assert "not usable" in result.doubts[0]


@pytest.mark.parametrize("firms", [5, 8, 12, 20])
@pytest.mark.parametrize("options", [{}, {"signal": "adjacent_years"}, {"route": "homothetic", "bootstrap": 3}])
def test_tiny_industries_give_a_warning_or_a_reason(firms, options):
    for seed in range(5):
        try:
            assert fit(plants(firms, 8, seed=seed), **options).doubts
        except (Failed, Skipped) as reason:
            assert "singular" not in str(reason)


def test_bad_settings_and_data_are_named():
    data = plants(100, 3)
    with pytest.raises(Skipped, match="three intermediates"):
        fit(replace(data, columns=data.columns | {"materials": ["materials", "water"]}))
    with pytest.raises(Skipped, match="`gas`"):
        fit(data, excluded="gas")
    with pytest.raises(Skipped, match="`exports`"):
        fit(data, signal="exports")
    with pytest.raises(Skipped, match="cannot be the `signal`"):
        fit(data, signal="water")
    with pytest.raises(Failed, match=r"collinear.*water"):
        fit(changed(data, water=2 * pl.col("capital")))
    with pytest.raises(ConfigError, match="third moments"):
        fit(data, technology="translog", signal="third_moments")
    with pytest.raises(Skipped, match="`branch`"):
        fit(data, effects_by="branch")
    with pytest.raises(Skipped, match="`gas`"):
        fit(data, shared_shocks=["water", "gas"])
    with pytest.raises(Skipped, match="at least one intermediate"):
        fit(data, shared_shocks=INTERMEDIATES)
    with pytest.raises(ConfigError, match="two or more"):
        fit(data, shared_shocks=["water"])
    with pytest.raises(ConfigError, match="uses up the adjacent years"):
        fit(data, measurement_error=True, signal="adjacent_years")
    with pytest.raises(Skipped, match="wage_bill"):
        fit(data, route="labor_share")
    for signals in ([], ["investment", "investment"], ["investment", "none"]):
        with pytest.raises(ConfigError, match="a list under `signal`"):
            fit(data, signal=signals)


def test_pooled_chilean_plants_have_strong_signals_that_disagree(real_data):
    roles = {role: role for role in ("year", "output", "capital", "labor", "investment")} | {"firm": "plant"}
    frame = pl.read_csv(real_data / "chile_enia.csv", infer_schema_length=None)
    data = Simulated(frame, roles | {"materials": ["materials", "energy", "services"]}, {}, "levels")
    result = fit(data, effects_by="industry")
    by_signal = result.tables["signals"].filter(input="materials")
    assert by_signal["estimate"].to_list() == pytest.approx([0.41, 0.21], abs=0.005)
    assert by_signal["first_stage_f"].min() > 10
    assert diagnostic(result, "signals_agree").rejects


def test_rice_farms_are_bounded_but_not_identified(real_data):
    roles = {"firm": "id", "year": "season", "output": "goutput", "capital": "size", "labor": "totlabor"}
    frame = pl.read_csv(real_data / "rice_farms.csv", infer_schema_length=None)
    result = fit(Simulated(frame, roles | {"materials": ["seed", "urea", "phosphate"]}, {}, "levels"))
    assert result.sample.dropped == {"no usable phosphate": (frame["phosphate"] == 0).sum()}
    assert diagnostic(result, "first_stage_f").value < 2
    assert "not identified" in result.doubts[0]
    assert np.isfinite(result.errors.intervals["seed"]).all()
