from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.linalg import block_diag

import prodflow
from prodflow.data.read import read_table
from prodflow.errors import ConfigError
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method
from prodflow.estimators.blundell_bond import METHOD, BlundellBondOptions
from prodflow.simulate.firm_effects import simulate_firm_effects

TERMS = ["output_lag", "capital", "labor", "capital_lag", "labor_lag"]


def fit(simulated, **options):
    return fit_method(simulated.panel(), METHOD, BlundellBondOptions(**options), Context())


def diagnostic(result, name):
    return next(entry for entry in result.diagnostics if entry.name == name)


def estimate(frame, **options):
    columns = {name: name for name in ("firm", "year", "output", "capital", "labor")}
    return prodflow.estimate(
        frame, "blundell_bond", columns=columns, scale="logs", output_type="value_added", **options
    )


@pytest.fixture(scope="module")
def gappy():
    simulated = simulate_firm_effects(np.random.default_rng(0), firms=200, years=7)
    return replace(simulated, frame=simulated.frame.sample(fraction=0.9, seed=1, shuffle=True))


def test_reference_values(real_data):
    result = prodflow.estimate(
        read_table(real_data / "blundell_bond.dta").select("id", "year", "sales", "capital", "labor"),
        "blundell_bond",
        columns={"firm": "id", "year": "year", "output": "sales", "capital": "capital", "labor": "labor"},
        output_type="value_added",
        system=False,
        min_lag=2,
        steps=1,
    )
    terms = result.coefficients.filter(pl.col("term").is_in(TERMS))
    assert terms["estimate"].to_list() == pytest.approx([0.326421, 0.131829, 0.512870, -0.206630, 0.072606], abs=1e-5)
    assert terms["std_error"][0] == pytest.approx(0.052161, abs=1e-5)


def textbook_matrices(frame, system):
    """Each firm's y, X, Z and H in dense form, with a row for every year and zeros where the firm has none."""
    for _, rows in frame.group_by("firm"):
        v = np.full((7, 3), np.nan)
        v[rows["year"].to_numpy() - 2000] = rows.select("output", "capital", "labor").to_numpy()
        levels = np.column_stack([v[1:, 0], v[:-1, 0], v[1:, 1:], v[:-1, 1:], np.full(6, system)])
        difference = np.diff(np.eye(6), axis=0)
        data, h = np.diff(levels, axis=0), difference @ difference.T
        z = block_diag(*(v[: t - 1].ravel() for t in range(2, 7)))
        if system:
            growth = block_diag(np.empty((1, 0)), *np.diff(v, axis=0)[:-1])
            data, h = np.vstack([data, levels]), block_diag(h, np.eye(6))
            z = block_diag(z, np.column_stack([growth, np.ones(6)]))
        present = np.isfinite(data).all(axis=1, keepdims=True)
        data = np.where(present, data, 0)
        yield data[:, 0], data[:, 1 : 6 + system], np.nan_to_num(z) * present, h


@pytest.mark.parametrize("system", [False, True])
def test_two_steps_match_dense_algebra_with_a_numerical_windmeijer_derivative(gappy, system):
    firms = list(textbook_matrices(gappy.frame, system))
    zx, zy = sum(z.T @ x for _, x, z, _ in firms), sum(z.T @ y for y, _, z, _ in firms)

    def omega(b):
        scores = np.array([z.T @ (y - x @ b) for y, x, z, _ in firms])
        return scores.T @ scores

    def solver(covariance):
        weighted = np.linalg.solve(covariance, zx)
        return np.linalg.solve(zx.T @ weighted, weighted.T)

    first = solver(sum(z.T @ h @ z for _, _, z, h in firms))
    b1 = first @ zy
    second = solver(omega(b1))
    b2, v1, v2 = second @ zy, first @ omega(b1) @ first.T, second @ omega(b1) @ second.T
    d = np.column_stack([(solver(omega(b1 + s)) - solver(omega(b1 - s))) @ zy / 2e-5 for s in 1e-5 * np.eye(len(b1))])
    corrected = v2 + d @ v2 + v2 @ d.T + d @ v1 @ d.T

    result = fit(gappy, system=system, min_lag=2, year_effects=False, center_instruments=False)
    assert [result.coefficients[term] for term in TERMS] == pytest.approx(b2[:5], abs=1e-8)
    assert [result.errors.coefficients[term] for term in TERMS] == pytest.approx(
        np.diag(corrected)[:5] ** 0.5, rel=1e-5
    )
    moments = zy - zx @ b2
    assert diagnostic(result, "hansen").value == pytest.approx(moments @ np.linalg.solve(omega(b1), moments))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"steps": 1, "first_weight": "full"},
        {"system": False, "steps": 1, "common_factor": False},
        {"system": False, "collapse": True},
        {"max_lag": 4, "first_weight": "identity"},
    ],
)
def test_recovers_its_own_model(options):
    simulated = simulate_firm_effects(np.random.default_rng(1), firms=8000)
    result = fit(simulated, **options)
    estimates, errors = (
        result.coefficients | result.mean_elasticities(),
        result.errors.coefficients | result.errors.elasticities,
    )
    for name, truth in simulated.truth.items():
        assert abs(estimates[name] - truth) < 3 * errors[name] < 0.25
    assert max(result.errors.elasticities.values()) < 0.03


@pytest.mark.long
def test_intervals_cover_and_the_tests_have_their_size():
    rng = np.random.default_rng(2)
    names = ["hansen", "difference_in_hansen", "common_factor", "serial_correlation_2"]
    covered, p_values = [], []
    for _ in range(120):
        simulated = simulate_firm_effects(rng, firms=600, years=6, shock_sd=0)
        result = fit(simulated, min_lag=2, max_lag=3)
        for name, value in result.mean_elasticities().items():
            covered.append(abs(value - simulated.truth[name]) < 1.96 * result.errors.elasticities[name])
        p_values.append([diagnostic(result, name).p_value for name in names])
    assert 0.9 < np.mean(covered) < 0.99
    assert (np.mean(np.array(p_values) < 0.05, axis=0) < 0.12).all()
    assert np.mean(p_values, axis=0) == pytest.approx(0.5, abs=0.09)


@pytest.mark.parametrize(
    ("fault", "test", "words"),
    [
        ({"shock_sd": 0.15}, "serial_correlation_2", "the nearest instruments are invalid"),
        ({"shock_sd": 0.15}, "hansen", "Hansen's test rejects"),
        ({"shock_sd": 0, "lagged_labor": 0.3}, "common_factor", "common-factor restriction is rejected"),
        ({"shock_sd": 0, "young": True}, "difference_in_hansen", "moments in levels are rejected"),
    ],
)
def test_each_test_detects_its_fault(fault, test, words):
    result = fit(simulate_firm_effects(np.random.default_rng(3), firms=4000, **fault), min_lag=2)
    assert diagnostic(result, test).p_value < 0.01
    assert words in " ".join(result.doubts)


@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap():
    simulated = simulate_firm_effects(np.random.default_rng(4), firms=1500, years=6, shock_sd=0)
    analytic, resampled = (fit(simulated, min_lag=2, max_lag=3, bootstrap=draws) for draws in (0, 250))
    assert analytic.errors.elasticities == pytest.approx(resampled.errors.elasticities, rel=0.15)
    assert analytic.errors.coefficients == pytest.approx(resampled.errors.coefficients, rel=0.15)


@pytest.mark.parametrize("system", [False, True])
def test_units_deflators_and_controls_change_nothing(gappy, system):
    weather = np.random.default_rng(5).standard_normal(len(gappy.frame))
    frame = gappy.frame.with_columns(weather=weather, group=(pl.col("firm") % 2).cast(pl.String))
    rescaled = frame.with_columns(pl.col("output", "capital") + 7 + 0.1 * (pl.col("year") - 2000))
    before = estimate(frame, system=system, controls=["weather"]).elasticities["estimate"]
    after = estimate(rescaled, system=system, controls=["weather", "group"]).elasticities["estimate"]
    assert after.to_list() == pytest.approx(before.to_list(), abs=1e-7)


def test_instruments_collapse_when_they_would_outnumber_the_firms():
    simulated = simulate_firm_effects(np.random.default_rng(6), firms=80, years=12)
    assert "collapsed" in diagnostic(fit(simulated), "instruments").message
    refused = estimate(simulated.frame, collapse=False)
    assert refused.status == "failed" and "`collapse: true`" in refused.message
    assert "instruments for 80 firms" in estimate(simulated.frame, collapse=False, steps=1).message


def test_inputs_that_follow_a_random_walk_are_marked_as_unidentified_in_differences():
    rng = np.random.default_rng(7)
    simulated = simulate_firm_effects(rng, firms=500)
    frame = simulated.frame.with_columns(step=rng.standard_normal(len(simulated.frame)))
    frame = frame.with_columns(capital=pl.col("step").cum_sum().over("firm"))
    assert "capital" in fit(replace(simulated, frame=frame), system=False).open_inputs()


def test_data_and_settings_that_cannot_support_it_give_a_reason(gappy):
    short = estimate(gappy.frame.filter(pl.col("year") < 2003))
    assert short.status == "skipped" and "too few years" in short.message
    assert "collinear" in estimate(gappy.frame.with_columns(capital=pl.col("labor"))).message
    with pytest.raises(ConfigError, match="at least `min_lag`"):
        estimate(gappy.frame, max_lag=2)
