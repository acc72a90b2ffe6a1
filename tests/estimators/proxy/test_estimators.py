"""`op`, `lp`, `acf` and `wooldridge` on simulated firms."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow.errors import Failed, Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.moments.s_set import SSet
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.proxy.survival import Survival, exits
from prodflow.estimation.proxy.two_stage import TwoStage
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method
from prodflow.numerics.bootstrap import draw_counts
from prodflow.numerics.search import Minimum
from prodflow.simulate.proxy import Economy, simulate_proxy

METHODS = ["op", "lp", "acf", "wooldridge"]


def simulate(firms=1000, **settings):
    return simulate_proxy(np.random.default_rng(0), Economy(**settings), firms)


def changed(simulated, **columns):
    return replace(simulated, frame=simulated.frame.with_columns(**columns))


def fit(simulated, name, **options):
    method = get_method(name)
    return fit_method(simulated.panel(), method, method.options(**{"bootstrap": 0} | options), Context())


def worst_z(result, truth):
    return max(
        abs(value - truth[name]) / result.errors.elasticities[name]
        for name, value in result.mean_elasticities().items()
    )


def diagnostic(result, name):
    return next(entry for entry in result.diagnostics if entry.name == name)


@pytest.mark.parametrize("method", METHODS)
def test_productivity_and_shock_are_recovered_row_by_row(method):
    simulated = simulate()
    result, panel = fit(simulated, method), simulated.panel()
    assert np.corrcoef(result.productivity, panel["omega"])[0, 1] > 0.99
    assert np.corrcoef(result.shock, panel["shock"])[0, 1] > 0.99
    technology = sum(result.elasticities[name] * panel[name] for name in panel.spec.inputs)
    np.testing.assert_allclose(technology + result.productivity + result.shock, panel["output"], atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_translog_recovers_second_order_terms(method):
    result = fit(simulate(3000, translog=True), method, technology="translog")
    for term, truth in {"capital^2": 0.03, "capital*labor": -0.05, "labor^2": 0.04}.items():
        assert abs(result.coefficients[term] - truth) < 3.5 * result.errors.coefficients[term] < 0.3
    assert np.nanstd(result.elasticities["labor"]) > 0.01


@pytest.mark.parametrize("method", METHODS)
def test_a_control_and_year_effects_remove_their_bias(method):
    simulated = simulate(trend=0.1)
    quality = pl.col("wage") + pl.Series(np.random.default_rng(1).normal(0, 0.5, simulated.frame.height))
    simulated = changed(changed(simulated, quality=quality), output=pl.col("output") + 0.3 * pl.col("quality"))
    # The proxy's price jumps in odd years, which only year effects in the first stage absorb.
    simulated = changed(simulated, **{name: pl.col(name) + pl.col("year") % 2 for name in ("materials", "investment")})
    assert worst_z(fit(simulated, method, controls=["quality"], year_effects=True), simulated.truth) < 3.5
    assert worst_z(fit(simulated, method, year_effects=True), simulated.truth) > 5
    assert worst_z(fit(simulated, method, controls=["quality"], year_effects="second_stage"), simulated.truth) > 5


def test_a_shifter_of_the_law_of_motion_is_taken_out_of_the_innovation():
    simulated = simulate(300)
    plain, shifted = (fit(simulated, "acf", markov_controls=names) for names in ([], ["lag(wage)", "shock"]))
    shock, rows = simulated.panel()["shock"], shifted.sample.mask
    assert abs(np.corrcoef(shifted.row_values["innovation"][rows], shock[rows])[0, 1]) < 1e-9
    assert abs(np.corrcoef(plain.row_values["innovation"][rows], shock[rows])[0, 1]) > 1e-4


def test_hansens_test_rejects_an_invalid_instrument():
    simulated = simulate()
    valid, invalid = (fit(simulated, "acf", extra_instruments=[name]) for name in ("wage", "labor"))
    assert diagnostic(valid, "overidentification").p_value > 0.01
    assert diagnostic(invalid, "overidentification").p_value < 1e-6
    assert any("Hansen" in warning for warning in invalid.doubts)


def test_gross_output_without_price_variation_is_flagged():
    strong = fit(simulate(output_type="gross", materials_price_sd=0.3), "acf", first_stage_controls=["price"])
    weak = fit(simulate(output_type="gross"), "acf")
    assert strong.open_inputs() == ()
    assert "materials" in weak.open_inputs()
    assert "weak_instruments" in {finding.code for finding in weak.findings}


def test_the_exit_correction_removes_the_selection_bias():
    simulated = simulate(12_000, exit=True)
    assert worst_z(fit(simulated, "op"), simulated.truth) > 5
    assert worst_z(fit(simulated, "op", exit=True), simulated.truth) < 3.5
    assert "no correction" in fit(simulate(100), "op", exit=True).findings[0].message


def test_survival_is_a_probit_and_a_gap_is_no_exit():
    from statsmodels.discrete.discrete_model import Probit

    simulated = simulate(300, exit=True)
    panel = simulated.panel()
    x, at_risk = panel.matrix(["capital", "investment"]), panel.year < panel.year.max()
    expected = Probit(~exits(panel)[at_risk], np.column_stack([np.ones(len(x)), x])[at_risk]).fit(disp=0).predict()
    np.testing.assert_allclose(Survival(panel, np.ones(len(x), bool), x).probability[at_risk], expected, atol=1e-6)
    whole = simulate(50)
    assert not exits(replace(whole, frame=whole.frame.filter(pl.col("year") != 2004)).panel()).any()


@pytest.mark.parametrize(
    ("method", "economy", "options"),
    [
        ("lp", {}, {}),
        # A large shock makes the first stage a large part of the error.
        ("acf", {"shock_sd": 0.4}, {}),
        ("op", {"exit": True}, {"exit": True}),
        ("acf", {}, {"extra_instruments": ["lag(capital)"]}),
        ("wooldridge", {}, {"markov_degree": 1}),
    ],
)
@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap(method, economy, options):
    simulated = simulate(600, **economy)
    analytic, drawn = (fit(simulated, method, bootstrap=draws, **options) for draws in (0, 200))
    np.testing.assert_allclose(
        list(drawn.errors.elasticities.values()), list(analytic.errors.elasticities.values()), rtol=0.15
    )


@pytest.mark.parametrize("method", ["lp", "acf"])
@pytest.mark.parametrize(
    "options",
    [
        {"year_effects": True},
        {"technology": "translog", "year_effects": True},
        {"returns_to_scale": 0.95, "weighting": "one_step"},
        {"extra_instruments": ["lag(capital)"], "weighting": "one_step", "controls": ["wage"], "markov_degree": 2},
        {"extra_instruments": ["lag(capital)"], "year_effects": True},
    ],
)
def test_draws_in_a_batch_equal_fits_on_the_resampled_firms(method, options):
    gross = {"output_type": "gross", "materials_price_sd": 0.3} if "returns_to_scale" in options else {}
    simulated, rng = simulate(400, **gross), np.random.default_rng(1)
    options = options | ({"first_stage_controls": ["price"]} if gross else {})
    result, counts = fit(simulated, method, **options), np.array([draw_counts(rng, 400) for _ in range(3)])
    for fast, own in zip(result.bootstrap.replicate_many(counts), counts, strict=True):
        slow = result.bootstrap.redraw(simulated.panel().resample(own))
        np.testing.assert_allclose(fast[:2], list(slow.mean_elasticities().values())[:2], atol=1e-7)


@pytest.mark.parametrize("method", ["lp", "acf"])
def test_a_draw_in_a_batch_may_lack_the_only_firm_of_a_year(method):
    simulated, rng = simulate(200), np.random.default_rng(1)
    kept = (pl.col("year") < pl.col("year").max()) | (pl.col("firm") == pl.col("firm").last())
    simulated = replace(simulated, frame=simulated.frame.filter(kept))
    panel, counts = simulated.panel(), np.array([draw_counts(rng, 200) for _ in range(3)])
    counts[:, panel.firm[panel.year.argmax()]] = 0
    result = fit(simulated, method, year_effects=True)
    for fast, own in zip(result.bootstrap.replicate_many(counts), counts, strict=True):
        slow = result.bootstrap.redraw(panel.resample(own))
        np.testing.assert_allclose(fast[:2], list(slow.mean_elasticities().values())[:2], atol=1e-6)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("wooldridge", {"controls": ["wage"]}),
        ("wooldridge", {"first_stage_controls": ["wage"]}),
        ("acf", {"controls": ["wage"], "extra_instruments": ["lag(capital)"]}),
    ],
)
def test_errors_and_tests_do_not_depend_on_the_units_of_a_control(method, options):
    simulated, figures = simulate(200), []
    for unit in (1.0, 1e11):
        result = fit(changed(simulated, wage=pl.col("wage") * unit), method, **options)
        tests = [d.value for d in result.diagnostics if d.name in ("proxy_reveals_productivity", "markov_timing")]
        figures.append([*result.errors.elasticities.values(), *tests])
    assert figures[1] == pytest.approx(figures[0], rel=1e-3)


def test_s_set_of_a_mean_is_the_projected_ellipse():
    draws = np.random.default_rng(0).multivariate_normal([0.4, 0.6], [[1, 0.7], [0.7, 1]], 2000)
    s_set = SSet(lambda theta: (draws - theta) / len(draws), 2, 2)
    [(low, high)] = s_set.pieces(0, [draws.mean(axis=0)], 0.01)
    half = np.sqrt(s_set.critical * draws[:, 0].var() / len(draws))
    np.testing.assert_allclose([draws[:, 0].mean() - low, high - draws[:, 0].mean()], half, rtol=0.03)
    assert SSet(lambda theta: (draws + 2 - theta) / len(draws), 2, 2).pieces(0, [draws.mean(axis=0)], 0.01) == []


@pytest.mark.parametrize(("wage_persistence", "weak"), [(0.6, False), (0.72, True)])
def test_s_sets_cover_the_truth_and_are_wide_only_where_instruments_are_weak(wage_persistence, weak):
    rng, economy = np.random.default_rng(0), Economy(price_persistence=wage_persistence)
    results = [fit(simulate_proxy(rng, economy, firms=300), "acf", s_set=True) for _ in range(10)]
    low, high = np.array([result.errors.intervals["labor"] for result in results]).T
    assert np.sum((low <= 0.6) & (high >= 0.6)) >= 8
    assert (np.mean(["labor" in result.open_inputs() for result in results]) > 0.5) == weak
    assert (np.median(high - low) > 0.8) == weak


def test_a_cubic_law_of_motion_needs_its_degree():
    simulated = simulate(4000, bend=0.6, innovation_sd=0.25, persistence=0.9)
    cubic, linear = (fit(simulated, "acf", markov_degree=degree) for degree in (3, 1))
    innovations = [result.row_values["innovation"] for result in (cubic, linear)]
    assert np.nanstd(innovations[0]) == pytest.approx(0.25, abs=0.003)
    assert np.nanstd(innovations[1]) > 0.256
    assert worst_z(cubic, simulated.truth) < 3.5


def test_conditional_f_sees_that_one_instrument_cannot_move_two_regressors():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 2000, 2))
    assert min(conditional_f(z + noise, z, np.arange(2000), 2000, 2)) > 500
    assert max(conditional_f(z[:, [0, 0]] + noise, z, np.arange(2000), 2000, 2)) < 10


@pytest.mark.parametrize("method", METHODS)
def test_rows_are_dropped_by_the_step_that_needs_them(method):
    simulated = simulate(100)
    hole = (pl.col("firm") == 0) & (pl.col("year") == 2004)
    result = fit(changed(simulated, labor=pl.when(~hole).then("labor")), method)
    assert result.sample.dropped == {"no usable labor": 1, "no previous year": 100, "no usable previous year": 1}
    assert np.isfinite(result.productivity).sum() == 799


@pytest.mark.parametrize("method", METHODS)
def test_data_that_allow_no_estimate_give_a_reason(method):
    simulated = simulate(100)
    with pytest.raises(Failed, match="collinear"):
        fit(changed(simulated, labor=2 * pl.col("capital")), method)
    with pytest.raises(Failed, match="the proxy `flat` is constant"):
        fit(changed(simulated, flat=pl.lit(2.0)), method, proxy="flat")
    with pytest.raises(Skipped, match="no previous year"):
        fit(replace(simulated, frame=simulated.frame.filter(pl.col("year") % 2 == 0)), method)
    with pytest.raises(Skipped, match="`rain`"):
        fit(simulated, method, extra_instruments=["lag(rain)"])


def test_too_few_instruments_are_named_as_the_cause():
    with pytest.raises(Failed, match="1 independent instruments cannot identify 2"):
        fit(simulate(100), "acf", instruments=["capital"])


def test_a_rival_that_only_comes_close_to_a_root_has_no_errors_of_its_own():
    model = TwoStage(simulate(200).panel(), get_method("acf").options(), (), False)
    theta = model.search().theta
    assert 0 < model.gmm.rival_errors(Minimum(theta, 0.0, True))["labor"] < 1
    assert model.gmm.rival_errors(Minimum(theta + 0.01, 1e-8, True)) == {}
