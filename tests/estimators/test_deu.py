from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from prodflow.errors import Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimation.runner import fit_method
from prodflow.estimators.deu import METHOD
from prodflow.estimators.deu.options import DeuOptions
from prodflow.simulate.rolling import simulate_rolling


def fit(simulated, **options):
    return fit_method(simulated.panel(), METHOD, DeuOptions(**options), Context())


def steady(firms, seed=0, **design):
    return simulate_rolling(np.random.default_rng(seed), firms, [0.7] * 9, **design)


def variable_input(result):
    return result.tables["windows"].filter(input="materials")


def test_recovers_elasticities_and_the_mean_markup():
    simulated = steady(3000)
    result = fit(simulated)
    assert result.mean_elasticities() == pytest.approx(simulated.truth, abs=0.02)
    panel = simulated.panel()
    assert np.mean(fitted_markups(panel, result)["materials"].log) == pytest.approx(
        panel["log_markup"].mean(), abs=0.02
    )
    assert [f.code for f in result.findings if f.severity != "note"] == ["specification", "untested"]  # no labour


def test_windows_follow_a_change_in_technology():
    simulated = simulate_rolling(np.random.default_rng(1), 2000, [0.6] * 7 + [0.75] * 7)
    by_year = dict(variable_input(fit(simulated)).select("year", "estimate").rows())
    assert [by_year[year] for year in (2000, 2004, 2010, 2013)] == pytest.approx([0.6, 0.6, 0.75, 0.75], abs=0.025)


def test_a_window_is_the_iv_regression_written_out():
    import pyfixest

    simulated = steady(150)
    frame = simulated.frame.filter((pl.col("firm") + pl.col("year")) % 11 != 0)
    past = frame.select("firm", pl.col("year") + 1, v1="cogs", k1="capital", i1="investment", kk=pl.col("capital") ** 2)
    rows = frame.join(past, on=["firm", "year"]).filter(pl.col("year").is_between(2002, 2006)).to_pandas()
    exact = {"vcov": {"CRV1": "firm"}, "ssc": pyfixest.ssc(k_adj=False, G_adj=False)}
    reference = pyfixest.feols("sales ~ capital + i1 + k1 + kk | cogs ~ v1", rows, **exact)
    first_stage = pyfixest.feols("cogs ~ v1 + capital + i1 + k1 + kk", rows, **exact)

    found = variable_input(fit(replace(simulated, frame=frame))).filter(year=2004).row(0, named=True)
    assert found["n_obs"] == len(rows)
    assert found["estimate"] == pytest.approx(reference.coef()["cogs"], abs=1e-9)
    assert found["std_error"] == pytest.approx(reference.se()["cogs"], rel=1e-6)
    assert found["first_stage_f"] == pytest.approx(first_stage.tstat()["v1"] ** 2, rel=1e-6)


@pytest.mark.long
def test_intervals_cover_the_truth_although_windows_overlap():
    covered = []
    for seed in range(300):
        simulated = steady(200, seed)
        result = fit(simulated)
        errors = {name: value - simulated.truth[name] for name, value in result.mean_elasticities().items()}
        covered.append([abs(error) < 1.96 * result.errors.elasticities[name] for name, error in errors.items()])
    assert np.mean(covered, axis=0) == pytest.approx([0.94, 0.94], abs=0.04)


def test_bootstrap_agrees_with_the_analytic_errors():
    simulated = steady(300)
    assert fit(simulated, bootstrap=100).errors.elasticities == pytest.approx(
        fit(simulated).errors.elasticities, rel=0.25
    )


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ({}, (2001, 2002), (2006, 2008)),
        ({"edges": "shift"}, (2001, 2005), (2004, 2008)),
        ({"window": None}, (2001, 2008), (2001, 2008)),
    ],
)
def test_windows_at_the_edges(options, first, last):
    spans = variable_input(fit(steady(100), **options)).select("first_year", "last_year").rows()
    assert (spans[0], spans[-1]) == (first, last)


def test_a_year_without_a_window_has_no_elasticity_and_is_named():
    simulated = steady(100)
    result = fit(simulated, window=1)
    assert np.isnan(result.elasticities["materials"]).tolist() == (simulated.panel().year == 2000).tolist()
    assert any("No elasticities" in f.message and "2000" in f.message for f in result.findings)


def test_investment_comes_from_capital_when_there_is_no_column():
    simulated = steady(100)
    without = replace(
        simulated, columns={role: name for role, name in simulated.columns.items() if role != "investment"}
    )
    result = fit(without)
    assert result.mean_elasticities() == fit(simulated, investment="capital_change").mean_elasticities()
    capital = np.exp(simulated.frame["capital"].to_numpy().reshape(9, 100))
    assert result.sample.n_obs == (capital[1:-1] > 0.9 * capital[:-2]).sum()
    with pytest.raises(Skipped, match="investment"):
        fit(without, investment="reported")


def test_an_input_without_persistent_variation_is_marked():
    result = fit(steady(200, wedge_persistence=0.0))
    assert [f.inputs for f in result.findings if f.code == "weak_instruments"] == [("materials",)]


def test_units_do_not_move_productivity_between_years():
    simulated = steady(100)
    rescaled = replace(simulated, frame=simulated.frame.with_columns(pl.col("cogs") + np.log(1000)))
    assert np.ptp(fit(simulated).productivity - fit(rescaled).productivity) < 1e-8


def test_a_window_must_be_odd():
    with pytest.raises(ValidationError, match="odd"):
        DeuOptions(window=4)
