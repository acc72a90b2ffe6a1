from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prodflow
from prodflow.errors import Failed, Skipped
from prodflow.estimators.base import Context
from prodflow.estimators.doty import METHOD, DotyOptions, checkpoint, estimation, fit
from prodflow.estimators.doty.model import INITIAL, INVESTMENT, MOTION, RD_MOTION
from prodflow.estimators.doty.specification import specify
from prodflow.estimators.runner import fit_method, refit
from prodflow.simulate.doty import simulate

QUICK = DotyOptions(iterations=12, sweeps=2, output_degree=1, horizon=3)


@pytest.fixture
def no_tables(monkeypatch):
    """The tables cost more than a short chain does."""
    monkeypatch.setattr(estimation, "result_tables", lambda *arguments: {})


def small(seed=1, firms=250, years=5, **design):
    return simulate(np.random.default_rng(seed), firms, years, **design)


def diagnostics(result):
    return {diagnostic.name: diagnostic for diagnostic in result.diagnostics}


def assert_same(one, other):
    np.testing.assert_array_equal(one.parameters, other.parameters)
    np.testing.assert_array_equal(one.productivity, other.productivity)
    assert (one.coefficients, one.std_errors) == (other.coefficients, other.std_errors)
    for name, table in one.tables.items():
        assert_frame_equal(table, other.tables[name], check_exact=True)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({}, {}),
        ({"interaction": 0.0}, {}),
        ({"zero_investment": 0.25, "missing": 0.1}, {}),
        ({"rd_return": 0.04}, {"rd": True}),
        ({"labor_inertia": 0.6}, {"dynamic_labor": True}),
        ({"exit": True}, {"exit": True}),
    ],
    ids=["nonseparable", "hicks_neutral", "zeros_and_gaps", "rd", "dynamic_labor", "exit"],
)
def test_recovers_the_design(no_tables, design, options):
    simulated = small(1, 3000, 10, **design)
    panel = simulated.panel()
    result = fit(panel, DotyOptions(iterations=40, sweeps=5, **options), Context())
    estimates = result.mean_elasticities() | result.coefficients
    tolerances = {"rd_return": 0.01, "innovation_sd": 0.015}
    for name, truth in simulated.truth.items():
        if "*" not in name:
            assert estimates[name] == pytest.approx(truth, abs=tolerances.get(name, 0.03)), name
    if design.keys() <= {"interaction"}:  # Each of these two is nearer its own truth than the other's.
        assert estimates["capital*productivity"] == pytest.approx(simulated.truth["capital*productivity"], abs=0.05)
    assert np.corrcoef(result.productivity, panel["true_productivity"])[0, 1] > 0.9
    assert not any("correlated" in warning for warning in result.warnings)


def test_neither_threads_nor_row_order_nor_identifiers_change_the_result():
    simulated = small(firms=700, zero_investment=0.2)
    shuffled = simulated.frame.sample(fraction=1, shuffle=True, seed=1).with_columns(
        firm=pl.format("f{}", -pl.col("firm"))
    )
    one = fit(simulated.panel(), QUICK, Context(threads=1))
    assert_same(one, fit(replace(simulated, frame=shuffled).panel(), QUICK, Context(threads=3)))


class Killed(Exception):
    pass


def kill_at(words):
    def progress(message):
        if message.startswith(words):
            raise Killed

    return progress


@pytest.mark.parametrize("moment", ["chain 2, step 10", "bootstrap draw 2, step 10"])
def test_a_killed_fit_resumes_and_ends_the_same(no_tables, tmp_path, monkeypatch, moment):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    panel, path, messages = small().panel(), tmp_path / "new folder" / "state", []
    options = QUICK.model_copy(update={"chains": 2, "bootstrap": 2, "bootstrap_iterations": 12})
    with pytest.raises(Killed):
        fit(panel, options, Context(checkpoint=path, progress=kill_at(moment)))
    resumed = fit(panel, options, Context(checkpoint=path, progress=messages.append, threads=2))
    assert messages[0].startswith("resuming")
    assert messages[1].startswith(moment.replace("10", "12"))
    assert_same(resumed, fit(panel, options, Context()))


@pytest.mark.parametrize("change", ["data", "options", "seed", "truncated", "text"])
def test_a_stale_or_damaged_checkpoint_is_not_used(no_tables, tmp_path, change):
    panel, path, messages = small().panel(), tmp_path / "state", []
    fit(
        small(seed=2).panel() if change == "data" else panel,
        QUICK.model_copy(update={"sweeps": 3}) if change == "options" else QUICK,
        Context(seed=int(change == "seed"), checkpoint=path),
    )
    if change in ("truncated", "text"):
        path.write_bytes(path.read_bytes()[:5000] if change == "truncated" else b"no checkpoint")
    result = fit(panel, QUICK, Context(checkpoint=path, progress=messages.append))
    assert "starting afresh" in messages[0]
    assert_same(result, fit(panel, QUICK, Context()))


def test_a_short_run_warns_that_it_has_not_settled_and_gives_no_errors():
    result = fit(small().panel(), QUICK.model_copy(update={"iterations": 8, "chains": 2}), Context())
    assert any("not settled" in warning for warning in result.warnings)
    assert diagnostics(result)["gap_between_chains"].value > 0
    assert result.tables["trace"].filter(quantity="acceptance", averaged=True).height == 2 * 4
    assert result.std_errors == {}
    assert "not settled" in result.markup_caveat
    assert "narrower than sampling error" in result.tables["elasticities"]["band"][0]


def test_ignored_labour_dynamics_draw_a_warning(no_tables):
    result = fit(small(labor_inertia=0.8).panel(), QUICK, Context())
    assert any("labor (" in warning and "dynamic_labor" in warning for warning in result.warnings)
    assert "independent shocks" in result.markup_caveat


def test_the_bootstrap_gives_errors_bands_and_a_test_of_neutrality():
    options = QUICK.model_copy(update={"iterations": 40, "bootstrap": 20, "bootstrap_iterations": 12})
    result = fit_method(small(firms=300, interaction=0.4).panel(), METHOD, options, Context())
    chain_sd = dict(result.tables["convergence"].select("quantity", "chain_sd").rows())
    assert all(0.5 * chain_sd[name] < error < 0.1 for name, error in result.std_errors.items())
    assert list(result.std_errors) == ["capital", "labor", "materials"]
    assert result.tables["persistence"]["band"][0] == "firm bootstrap"
    assert diagnostics(result)["hicks_neutrality"].p_value < 0.01


def test_a_refit_follows_the_estimate(no_tables):
    panel = small().panel()
    result = fit(panel, QUICK, Context())
    options = QUICK.model_copy(update={"bootstrap_iterations": 8})
    draw = refit(panel.resample(np.resize([2, 0, 1], panel.n_firms)), METHOD, options, result)
    assert draw.mean_elasticities() == pytest.approx(result.mean_elasticities(), abs=0.1)


def test_gaps_start_spells_and_missing_investment_drops_no_row():
    simulated = small(rd_return=0.04)
    at = lambda firm, year: (pl.col("firm") == firm) & (pl.col("year") == year)  # noqa: E731
    frame = simulated.frame.filter(~at(0, 2002)).with_columns(
        output=pl.when(~at(1, 2002)).then("output"),
        rd=pl.when(~at(2, 2002)).then("rd"),
        investment=pl.when(at(3, 2002)).then(None).when(at(4, 2002)).then(0.0).otherwise("investment"),
    )
    model, sample, _ = specify(replace(simulated, frame=frame).panel(), DotyOptions(rd=True))
    rows = {name: len(equation.rows) for name, equation in model.equations.items()}
    assert (len(model), sample.dropped) == (1248, {"no usable output": 1})
    assert (rows[INITIAL], rows[MOTION] + rows[RD_MOTION], rows[INVESTMENT]) == (253, 1248 - 253, 1247)
    assert model.censored.sum() == 1 + 13  # the zero, and the lowest 1% of the rest


def test_blanks_in_place_of_zero_rd_draw_a_warning():
    simulated = small(rd_return=0.04)
    assert specify(simulated.panel(), DotyOptions(rd=True))[2] == []
    blank = replace(simulated, frame=simulated.frame.with_columns(pl.col("rd").replace(0.0, None)))
    assert "fill in zeros" in specify(blank.panel(), DotyOptions(rd=True))[2][0]


def test_unusable_data_give_a_reason():
    with pytest.raises(Skipped, match="too few rows"):
        fit(small(firms=15).panel(), QUICK, Context())
    with pytest.raises(Skipped, match="law of motion"):
        fit(small(years=1).panel(), QUICK, Context())
    simulated = small()
    with pytest.raises(Skipped, match="positive `investment`"):
        fit(replace(simulated, frame=simulated.frame.with_columns(investment=0.0)).panel(), QUICK, Context())
    with pytest.raises(Failed, match="collinear"):
        fit(replace(simulated, frame=simulated.frame.with_columns(labor="capital")).panel(), QUICK, Context())
    assert "`rd`" in METHOD.unmet(simulated.panel().spec, DotyOptions(rd=True))
    assert "exit is not corrected" in specify(simulated.panel(), DotyOptions(exit=True))[2][0]


def test_runs_on_spain_pooled_with_rd(real_data):
    roles = ("firm", "year", "revenue", "output_price", "capital", "wage_bill", "materials_cost", "materials_price")
    columns = {role: role for role in (*roles, "investment", "rd")} | {"labor": "hours"}
    frame = pl.read_csv(real_data / "spain.csv", infer_schema_length=None)
    result = prodflow.estimate(frame, "doty", columns=columns, rd=True, iterations=12, sweeps=3, horizon=3)
    assert result.elasticities["n_obs"].to_list() == [len(frame)] * 3
    assert {"rd_returns", "input_impulses"} <= result.tables.keys()
    # These data do not suit the model, and the result must say so.
    assert "not settled" in result.message
    assert result.firm_years["markup"].is_finite().mean() > 0.9
    assert "correlated from year to year" in result.message


def test_runs_on_value_added_with_two_kinds_of_labour(real_data, no_tables):
    columns = {"firm": "idvar", "year": "timevar", "output": "Y", "capital": "sX", "labor": ["fX1", "fX2"]}
    columns |= {"materials": "pX", "investment": "inv"}
    frame = pl.read_csv(real_data / "chile.csv")
    result = prodflow.estimate(frame, "doty", columns=columns, scale="logs", output_type="value_added", iterations=10)
    assert result.elasticities["input"].to_list() == ["capital", "fX1", "fX2"]
    assert result.elasticities["estimate"].is_finite().all()
