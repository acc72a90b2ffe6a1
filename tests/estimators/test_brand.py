from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.polynomial import Polynomial

from prodflow import estimate
from prodflow.errors import Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.moments.markov import Markov
from prodflow.estimation.moments.powers import Productivity
from prodflow.estimation.runner import fit_method
from prodflow.estimators.brand import METHOD
from prodflow.estimators.brand.monopsony import common_part
from prodflow.estimators.brand.motion import Motion
from prodflow.estimators.brand.sieve import Likelihood, Mixture
from prodflow.simulate.brand import DESIGNS, simulate_brand, with_monopsony

NOISY = DESIGNS["endogenous_inputs"]
PAPER = {"instruments": ["capital", "labor", "lag(materials)"], "deeper_lags": False}


def simulate(design=NOISY, firms=4000, years=4):
    return simulate_brand(np.random.default_rng(0), design, firms, years)


def fit(simulated, **options):
    return fit_method(simulated.panel(), METHOD, METHOD.options(**{"distributions": False} | options), Context())


def assert_recovered(result, truth):
    for name, value in truth.items():
        assert abs(result.coefficients[name] - value) < 3.5 * result.errors.coefficients[name] < 0.3, name


def diagnostic(result, name):
    return next(entry for entry in result.diagnostics if entry.name == name)


@pytest.mark.parametrize("design", DESIGNS)
def test_recovers_the_truth_in_the_papers_designs(design):
    simulated = simulate(DESIGNS[design], 8000)
    assert_recovered(fit(simulated, **PAPER), simulated.truth)


@pytest.mark.parametrize("law", [(0.0, 0.7), (0.1, 0.9, 0.02, -0.03)])
def test_recovers_linear_and_cubic_laws_of_motion(law):
    simulated = simulate(replace(NOISY, law=law, innovation_sd=0.4, shock_sd=0.5), 20_000, 6)
    result = fit(simulated, markov_degree=len(law) - 1)
    assert_recovered(result, simulated.truth | {"productivity_constant": law[0]})


def test_the_cubics_correction_moves_the_linear_term_to_the_truth():
    rng, law, n = np.random.default_rng(0), Polynomial([0, 0.9, 0, -0.08]), 400_000
    path = [rng.uniform(-2.5, 2.5, n)]
    path += [law(path[0]) + rng.normal(0, 0.4, n)]
    path += [law(path[1]) + rng.normal(0, 0.4, n)]
    earlier, lagged, current = (Productivity(omega + rng.normal(0, 0.5, n), np.zeros((n, 1))) for omega in path)
    motion = Motion(Markov(current, lagged, np.zeros((n, 1)), 3, earlier=earlier), np.empty((n, 0)), np.zeros(1))
    estimates = dict(zip(motion.names, motion.estimates, strict=True))
    # Uncorrected, the linear term would be 0.9 + 3 * 0.08 * 0.25 = 0.96.
    assert estimates["productivity_lag"] == pytest.approx(0.9, abs=0.025)
    assert estimates["shock_variance"] == pytest.approx(0.25, abs=0.01)


def test_recovers_a_translog():
    simulated = simulate(replace(NOISY, translog=True), 10_000)
    result = fit(simulated, technology="translog")
    assert_recovered(result, {"capital^2": 0.03, "capital*labor": -0.05, "labor^2": 0.04, "materials": 0.3})


def test_deeper_lags_are_dropped_only_when_the_test_rejects():
    simulated = simulate()
    p_value = diagnostic(fit(simulated), "deeper_lags").p_value
    kept, dropped = (fit(simulated, fallback_level=p_value * factor) for factor in (0.99, 1.01))
    assert diagnostic(kept, "deeper_lags").message.endswith("kept")
    assert dropped.coefficients == fit(simulated, deeper_lags=False).coefficients != kept.coefficients


def test_an_invalid_deeper_lag_is_caught():
    simulated = simulate(years=6)
    # News that moves materials now and output two years later.
    frame = simulated.frame.with_columns(news=np.random.default_rng(1).normal(size=simulated.frame.height))
    frame = frame.with_columns(
        output=pl.col("output") + 0.3 * pl.col("news") + 0.3 * pl.col("news").shift(2).over("firm"),
        materials=pl.col("materials") + pl.col("news"),
    )
    assert "dropped" in diagnostic(fit(replace(simulated, frame=frame)), "deeper_lags").message


@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap():
    simulated = simulate(firms=4000)
    analytic, drawn = (fit(simulated, bootstrap=draws, **PAPER) for draws in (0, 150))
    assert drawn.errors.coefficients == pytest.approx(analytic.errors.coefficients, rel=0.15)


def test_two_years_are_not_enough():
    with pytest.raises(Skipped, match="year before the previous one"):
        fit(simulate(firms=100, years=2))


def test_the_sieves_gradient_is_exact():
    rng = np.random.default_rng(0)
    likelihood = Likelihood(rng.normal(size=(50, 2)), *rng.normal(size=(2, 50)), Polynomial([0.1, 0.8, -0.1, 0.05]), 2)
    at = rng.normal(0, 0.5, 20)
    numeric = [(likelihood(at + 1e-6 * e)[0] - likelihood(at - 1e-6 * e)[0]) / 2e-6 for e in np.eye(20)]
    np.testing.assert_allclose(likelihood(at)[1], numeric, atol=1e-7)
    by_row = [(likelihood.evaluate(at + e, True)[0] - likelihood.evaluate(at - e, True)[0]) for e in 1e-6 * np.eye(20)]
    np.testing.assert_allclose(likelihood.evaluate(at, True)[1], np.array(by_row).T / 2e-6, atol=1e-6)


def test_distributions_of_productivity_a_skewed_shock_and_markups():
    simulated = with_monopsony(np.random.default_rng(1), simulate(replace(NOISY, skewed_shock=True), 6000, 3))
    result = fit(simulated, distributions=True, components=3, **PAPER)
    summary = {row["variable"]: row for row in result.tables["distributions"].to_dicts()}
    middle = simulated.frame.filter(year=2002)
    assert summary["shock"]["sd"] == pytest.approx(0.3, abs=0.02)
    for name, level in {"p10": 0.1, "median": 0.5, "p90": 0.9}.items():
        assert summary["shock"][name] == pytest.approx(middle["shock"].quantile(level), abs=0.04)
    assert summary["productivity"]["sd"] == pytest.approx(middle["omega"].std(), rel=0.05)
    assert summary["log_markup"]["sd"] == pytest.approx(middle["log_markup"].std(), abs=0.02)
    assert [summary[f"wedge:{name}"]["sd"] for name in ("materials", "labor")] == pytest.approx([0.15, 0.25], abs=0.02)
    for _, density in result.tables["densities"].group_by("variable"):
        assert np.trapezoid(density["density"], density["value"]) == pytest.approx(1, abs=0.02)


def test_the_errors_of_the_distributions_match_their_spread_over_samples():
    def tables(seed):
        rng = np.random.default_rng(seed)
        simulated = with_monopsony(rng, simulate_brand(rng, NOISY, 1500, 4))
        found = fit(simulated, distributions=True, components=1, starts=4).tables
        middle = found["densities"].group_by("variable").agg(pl.col("density", "std_error").get(100))
        return found["distributions"].join(middle, on="variable")

    summary = pl.concat(map(tables, range(20))).group_by("variable")
    ratios = summary.agg(
        variance=pl.col("variance_std_error").median() / pl.col("variance").std(),
        density=pl.col("std_error").median() / pl.col("density").std(),
    )
    assert ratios.height == 7
    assert ratios["variance"].is_between(0.6, 1.7).all(), ratios
    assert ratios["density"].is_between(0.5, 2.0).all(), ratios


def test_kotlarskis_identity_finds_a_shape_that_the_errors_hide():
    rng = np.random.default_rng(0)
    # Unequal modes: with equal ones the characteristic function has a zero, which the identity cannot pass.
    common = rng.choice([-0.5, 0.5], 50_000, p=[0.8, 0.2]) + rng.normal(0, 0.3, 50_000)
    found = common_part(common + rng.normal(0, 0.5, 50_000), common + 0.7 + rng.laplace(0, 0.2, 50_000))
    x = np.linspace(-3, 3, 121)
    truth = Mixture(np.array([0.8, 0.2]), np.array([-0.5, 0.5]), np.full(2, 0.09)).density(x)
    normal = Mixture(np.ones(1), np.array([found.mean]), np.array([found.variance])).density(x)
    assert np.abs(found.density(x) - truth).max() < min(0.5 * np.abs(normal - truth).max(), found.unrevealed)


@pytest.mark.filterwarnings("error")
def test_a_shock_far_wider_than_the_markups_leaves_a_negative_variance_and_no_warning():
    common = common_part(*np.random.default_rng(0).normal(0, 0.001, (2, 500)))
    left = common.less(Mixture(np.ones(1), np.zeros(1), np.ones(1)))
    assert left.variance < 0
    assert np.isfinite(left.characteristic).all()


def test_rejected_lags_stay_when_only_they_give_an_admissible_solution(real_data):
    frame = pl.read_csv(real_data / "spain.csv", infer_schema_length=None).filter(industry=3)
    roles = ("firm", "year", "revenue", "output_price", "capital", "materials_cost", "materials_price")
    columns = {role: role for role in roles} | {"labor": "hours"}
    kept, dropped = (estimate(frame, "brand", columns=columns, deeper_lags=deeper) for deeper in (True, False))
    assert kept.elasticities["estimate"].is_between(0, 1).all()
    assert "kept, since" in kept.diagnostics.filter(name="deeper_lags")["message"].item()
    assert not dropped.elasticities["estimate"].is_between(0, 1).all()
    assert ("densities" in kept.tables, "densities" in dropped.tables) == (True, False)
