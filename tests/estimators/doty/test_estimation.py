from dataclasses import replace
from itertools import cycle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prodflow
from prodflow.errors import Failed, Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method, refit
from prodflow.estimators.doty import METHOD, DotyOptions, estimation, fit
from prodflow.estimators.doty.em import chain, checkpoint
from prodflow.estimators.doty.em.chain import StochasticEM
from prodflow.estimators.doty.equations.model import INITIAL, INVESTMENT, MOTION, RD_MOTION
from prodflow.estimators.doty.equations.observations import observe
from prodflow.estimators.doty.equations.specification import specify
from prodflow.estimators.doty.reporting import diagnostics as checks
from prodflow.simulate.doty import simulate, simulate_plants

SETTLED = {"common_shock": False, "measurement_error": False}
QUICK = DotyOptions(iterations=12, chains=1, sweeps=2, draws=1, output_degree=1, horizon=3, **SETTLED)


@pytest.fixture
def no_tables(monkeypatch):
    """The tables cost more than a short chain does."""
    monkeypatch.setattr(estimation, "result_tables", lambda *arguments: {})


@pytest.fixture(autouse=True)
def one_draw(monkeypatch):
    """So do the anchor and the checks, when they are averaged over many draws."""
    monkeypatch.setattr(chain, "ANCHOR_FITS", 1)
    monkeypatch.setattr(checks, "MAX_DRAWS", 1)


def small(seed=1, firms=250, years=5, **design):
    return simulate(np.random.default_rng(seed), firms, years, **design)


def diagnostics(result):
    return {diagnostic.name: diagnostic for diagnostic in result.diagnostics}


def specified(panel, **options):
    options = DotyOptions(**options)
    return specify(observe(panel, options), options)


def codes(result):
    return {finding.code for finding in result.findings}


def doubts(result):
    """About the elasticities."""
    return {f.code for f in result.findings if f.severity != "note" and f.concerns(result.elasticities)}


def assert_same(one, other):
    np.testing.assert_array_equal(one.productivity, other.productivity)
    assert (one.coefficients, one.errors.elasticities) == (other.coefficients, other.errors.elasticities)
    for name, table in one.tables.items():
        assert_frame_equal(table, other.tables[name], check_exact=True)


INTERACTION = 0.25
INTERACTIONS = [f"{name}*productivity" for name in ("capital", "labor", "materials")]
PERSISTENT = {"demand_persistence": 0.9}
MISMEASURED = PERSISTENT | {"materials_error": 0.15}


@pytest.mark.parametrize("shocks", ["independent", "persistent"])
def test_tells_which_elasticity_productivity_raises(no_tables, shocks):
    """With 30,000 rows each interaction must lie within 0.1, so that a zero cannot pass for 0.25 or the reverse."""
    simulated = small(1, 3000, 10, interaction=INTERACTION, **(PERSISTENT if shocks == "persistent" else {}))
    options = DotyOptions(iterations=16, chains=1, sweeps=4, demand_shocks=shocks, **SETTLED)
    result = fit(simulated.panel(), options, Context())
    estimates = result.mean_elasticities() | result.coefficients
    for name, truth in simulated.truth.items():
        limit = 0.1 if name in INTERACTIONS or name.endswith("response") else 0.03
        assert estimates[name] == pytest.approx(truth, abs=limit), name
    assert not codes(result) & {"dependent_shocks", "productivity_is_size", "not_markov", "inputs_fall"}


@pytest.mark.parametrize(
    ("design", "options"),
    [
        (PERSISTENT | {"interaction": 0.0, "zero_investment": 0.25, "missing": 0.1}, {}),
        (PERSISTENT | {"rd_return": 0.04}, {"rd": True}),
        (PERSISTENT | {"labor_inertia": 0.6}, {"dynamic_labor": True}),
        (PERSISTENT | {"exit": True}, {"exit": True}),
        (MISMEASURED, {"measurement_error": True}),
        (PERSISTENT | {"late_persistence": 0.6, "year_effects": 0.1}, {"markov_periods": [2005]}),
    ],
    ids=["neutral_with_zeros_and_gaps", "rd", "dynamic_labor", "exit", "mismeasured", "changing"],
)
def test_recovers_the_design(no_tables, design, options):
    simulated = small(1, 1200, 10, **{"interaction": INTERACTION} | design)
    panel = simulated.panel()
    options = DotyOptions(iterations=24, chains=1, sweeps=4, demand_shocks="persistent", **SETTLED | options)
    result = fit(panel, options, Context())
    estimates = result.mean_elasticities() | result.coefficients
    # Three standard errors at this size. Capital's interaction must be nearer its own truth than the other designs'.
    tolerances = {"rd_return": 0.01, "innovation_sd": 0.02, "materials": 0.07, "capital": 0.055, "labor": 0.055}
    tolerances |= {"capital*productivity": INTERACTION / 2}
    tolerances |= {f"{name}_response": 0.15 for name in ("labor", "materials", "investment")}
    # The other two interactions take the larger sample above.
    for name in simulated.truth.keys() - INTERACTIONS[1:]:
        assert estimates[name] == pytest.approx(simulated.truth[name], abs=tolerances.get(name, 0.03)), name
    if "materials_error" in design:
        assert diagnostics(result)["measurement_error_materials"].value == pytest.approx(0.15, abs=0.01)
    assert all(0.005 < error < 0.04 for error in result.errors.elasticities.values())
    assert not codes(result) & {"dependent_shocks", "productivity_is_size", "not_markov", "inputs_fall"}
    if "year_effects" in design:
        assert diagnostics(result)["constant_persistence"].rejects
    else:
        assert np.corrcoef(result.productivity, panel["true_productivity"])[0, 1] > 0.9


def test_neither_threads_nor_row_order_nor_identifiers_change_the_result():
    simulated = small(firms=450, zero_investment=0.2, **MISMEASURED)
    options = QUICK.model_copy(update={"measurement_error": True})
    shuffled = simulated.frame.sample(fraction=1, shuffle=True, seed=1).with_columns(
        firm=pl.format("f{}", -pl.col("firm"))
    )
    one = fit(simulated.panel(), options, Context(threads=1))
    assert_same(one, fit(replace(simulated, frame=shuffled).panel(), options, Context(threads=3)))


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
    panel, path, messages = small(firms=100, **MISMEASURED).panel(), tmp_path / "new folder" / "state", []
    changes = {"chains": 2, "bootstrap": 2, "bootstrap_iterations": 12, "measurement_error": "chain" in moment}
    options = QUICK.model_copy(update=changes)
    with pytest.raises(Killed):
        fit(panel, options, Context(checkpoint=path, progress=kill_at(moment)))
    resumed = fit(panel, options, Context(checkpoint=path, progress=messages.append, threads=2))
    assert messages[1].startswith("resuming")
    assert messages[2].startswith(moment.replace("10", "12"))
    assert_same(resumed, fit(panel, options, Context()))


@pytest.mark.parametrize("change", ["data", "options", "seed", "truncated", "text"])
def test_a_stale_or_damaged_checkpoint_is_not_used(no_tables, tmp_path, change):
    panel, path, messages = small(firms=80).panel(), tmp_path / "state", []
    fit(
        small(seed=2, firms=80).panel() if change == "data" else panel,
        QUICK.model_copy(update={"sweeps": 3}) if change == "options" else QUICK,
        Context(seed=int(change == "seed"), checkpoint=path),
    )
    if change in ("truncated", "text"):
        path.write_bytes(path.read_bytes()[:5000] if change == "truncated" else b"no checkpoint")
    result = fit(panel, QUICK, Context(checkpoint=path, progress=messages.append))
    assert "starting afresh" in messages[1]
    assert_same(result, fit(panel, QUICK, Context()))


def test_a_short_run_warns_that_it_has_not_settled_and_labels_its_bands():
    result = fit(
        small().panel(), QUICK.model_copy(update={"iterations": 8, "chains": 2, "tolerance": 0.002}), Context()
    )
    assert "not_converged" in codes(result)
    assert diagnostics(result)["gap_between_chains"].value > 0
    assert result.tables["trace"].filter(quantity="acceptance", averaged=True).height == 2 * 4
    assert "not settled" in result.markup_caveat
    assert "narrower than sampling error" in result.tables["elasticities"]["band"][0]


def test_shrinkage_makes_a_small_panels_chain_forget_its_start(no_tables, monkeypatch):
    panel, begin = small(firms=80, **PERSISTENT).panel(), StochasticEM.begin
    options = QUICK.model_copy(update={"iterations": 50, "chains": 2, "sweeps": 10, "draws": 2})
    capital, starts = observe(panel, options).data["capital"], cycle([-0.15, 0.15])
    monkeypatch.setattr(StochasticEM, "begin", lambda em, rng, _: begin(em, rng, next(starts) * capital))
    shrunk, plain = (fit(panel, each, Context()) for each in (options, options.model_copy(update={"shrinkage": 0})))
    assert shrunk.tables["convergence"]["gap_between_chains"][0] < 0.03
    assert "rival_solutions" in codes(plain)


def test_unsettled_chains_go_on_as_a_longer_run_would_and_resume(no_tables, tmp_path, monkeypatch):
    monkeypatch.setattr(estimation, "LENGTHS", (10, 20, 40))
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN_SAVES", 0)
    panel, path = small(firms=80).panel(), tmp_path / "state"
    options = QUICK.model_copy(update={"iterations": None, "chains": None, "tolerance": 1e-6})
    with pytest.raises(Killed):
        fit(panel, options, Context(checkpoint=path, progress=kill_at("chain 1, step 30")))
    resumed = fit(panel, options, Context(checkpoint=path))
    assert_same(resumed, fit(panel, options, Context()))
    trace = resumed.tables["trace"].filter(quantity="labor", averaged=True)
    assert (trace["step"].min(), trace["step"].max(), trace["chain"].max()) == (21, 40, 2)
    assert resumed.mean_elasticities()["labor"] == pytest.approx(trace["value"].mean(), abs=0.002)
    assert "not_converged" in codes(resumed)
    content = fit(panel, options.model_copy(update={"tolerance": 1.0}), Context())
    assert content.tables["trace"]["step"].max() == 10


def test_acceleration_undoes_a_bad_start_sooner(no_tables, monkeypatch):
    panel, begin = small(firms=600).panel(), StochasticEM.begin
    monkeypatch.setattr(StochasticEM, "begin", lambda em, rng, _: begin(em, rng, 0.15 * em.model.data["capital"]))
    plain, quick = (
        fit(panel, QUICK.model_copy(update={"accelerate": on, "shrinkage": 0}), Context()).mean_elasticities()
        for on in (False, True)
    )
    assert abs(quick["capital"] - 0.2) < abs(plain["capital"] - 0.2) / 2


def test_runs_without_labour():
    simulated = small(firms=400, **PERSISTENT)
    columns = {role: name for role, name in simulated.columns.items() if role != "labor"}
    frame = simulated.frame.with_columns(pl.col("output") / pl.col("labor") ** 0.3).drop("labor")
    result = prodflow.estimate(frame, "doty", columns=columns, iterations=12, chains=1, horizon=3, **SETTLED)
    truth = {"capital": 0.2, "materials": 0.5}
    assert result.elasticities["input"].to_list() == list(truth)
    for name, estimate, error in result.elasticities.select("input", "estimate", "std_error").rows():
        assert abs(estimate - truth[name]) < 3 * error < 0.3
    assert set(result.tables["input_impulses"]["input"]) == {"materials", "investment"}


def test_errors_in_materials_pass_for_productivity_unless_they_are_allowed_for(no_tables):
    panel = simulate_plants(np.random.default_rng(1)).panel()
    ignored = fit(panel, QUICK.model_copy(update={"monotone": False}), Context())
    mended = fit(panel, QUICK.model_copy(update={"measurement_error": None}), Context())
    assert ignored.coefficients["materials_response"] < -0.8
    assert "inputs_fall" in doubts(ignored)
    assert mended.coefficients["materials_response"] > 0
    assert diagnostics(mended)["measurement_error_materials"].value == pytest.approx(0.15, abs=0.025)
    assert ignored.persistence < 0.7 < mended.persistence < 0.9


def test_a_demand_that_falls_with_productivity_is_held_and_does_not_pass(no_tables):
    simulated = small(**PERSISTENT)
    frame = simulated.frame.with_columns(pl.col("investment") / (2 * pl.col("true_productivity")).exp())
    panel = replace(simulated, frame=frame).panel()
    free, held = (fit(panel, QUICK.model_copy(update={"monotone": on}), Context()) for on in (False, True))
    assert free.coefficients["investment_response"] == pytest.approx(-0.8, abs=0.25)
    assert held.coefficients["investment_response"] == pytest.approx(0.05, abs=0.02)
    assert diagnostics(held)["inputs_rise"].rejects
    assert "inputs_fall" in doubts(free) & doubts(held)


def test_ignored_labour_dynamics_draw_a_warning(no_tables):
    result = fit(small(labor_inertia=0.8).panel(), QUICK.model_copy(update={"demand_shocks": "independent"}), Context())
    assert any(f.code == "dependent_shocks" and "labor (" in f.message for f in result.findings)
    assert "independent shocks" in result.markup_caveat


def test_the_bootstrap_gives_errors_bands_and_a_test_of_neutrality():
    options = QUICK.model_copy(update={"iterations": 40, "bootstrap": 20, "bootstrap_iterations": 12})
    panel = small(firms=300, interaction=0.4, **PERSISTENT).panel()
    result = fit_method(panel, METHOD, options, Context())
    analytic = fit_method(panel, METHOD, options.model_copy(update={"bootstrap": 0}), Context())
    # Three standard deviations of an error that rests on 20 draws.
    assert result.errors.elasticities == pytest.approx(analytic.errors.elasticities, rel=0.5)
    assert list(result.errors.elasticities) == ["capital", "labor", "materials"]
    assert result.tables["persistence"]["band"][0] == "firm bootstrap"
    assert diagnostics(result)["hicks_neutrality"].p_value < 0.01
    for name in INTERACTIONS:
        assert result.errors.coefficients[name] > 0
    assert "no_standard_error" not in codes(result)
    (doubt,) = (f for f in analytic.findings if f.code == "no_standard_error")
    assert (doubt.severity, list(doubt.inputs)) == ("doubtful", INTERACTIONS)


def test_a_refit_follows_the_estimate(no_tables):
    panel = small().panel()
    options = QUICK.model_copy(update={"bootstrap_iterations": 8})
    result = fit(panel, options, Context())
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
    panel = replace(simulated, frame=frame).panel()
    model, sample = specified(panel, rd=True)[0], observe(panel, DotyOptions()).sample
    rows = {name: len(equation.rows) for name, equation in model.equations.items()}
    assert (len(model), sample.dropped) == (1248, {"no usable output": 1})
    assert (rows[INITIAL], rows[MOTION] + rows[RD_MOTION], rows[INVESTMENT]) == (253, 1248 - 253, 1247)
    assert model.censored.sum() == 1 + 13  # the zero, and the lowest 1% of the rest


def test_blanks_in_place_of_zero_rd_draw_a_warning():
    simulated = small(rd_return=0.04)
    assert specified(simulated.panel(), rd=True)[1] == []
    blank = replace(simulated, frame=simulated.frame.with_columns(pl.col("rd").replace(0.0, None)))
    assert "fill in zeros" in specified(blank.panel(), rd=True)[1][0].text


def test_unusable_data_give_a_reason():
    with pytest.raises(Skipped, match="too few rows"):
        fit(small(firms=10).panel(), QUICK, Context())
    with pytest.raises(Skipped, match="law of motion"):
        fit(small(years=1).panel(), QUICK, Context())
    simulated = small()
    with pytest.raises(Skipped, match="positive `investment`"):
        fit(replace(simulated, frame=simulated.frame.with_columns(investment=0.0)).panel(), QUICK, Context())
    with pytest.raises(Failed, match="collinear"):
        fit(replace(simulated, frame=simulated.frame.with_columns(labor="capital")).panel(), QUICK, Context())
    assert "`rd`" in METHOD.unmet(simulated.panel().spec, DotyOptions(rd=True))
    assert "exit is not corrected" in specified(simulated.panel(), exit=True)[1][0].text
    assert "materials share" in METHOD.unmet(simulated.panel().spec, DotyOptions(tie_to_share=True))
    assert "`sector`" in METHOD.unmet(simulated.panel().spec, DotyOptions(industry_effects="sector"))
    with pytest.raises(ValueError, match="cannot be told from"):
        DotyOptions(measurement_error=True, demand_shocks="independent")
    with pytest.raises(Skipped, match="from 2002 to 2004"):
        specified(simulated.panel(), markov_periods=[2010])


def test_a_chain_in_another_solution_is_reported_and_left_out(no_tables, monkeypatch):
    panel, options = small().panel(), QUICK.model_copy(update={"shrinkage": 0})
    alone, begin, starts = fit(panel, options, Context()), StochasticEM.begin, iter([0.0, 0.4])
    capital = observe(panel, options).data["capital"]
    monkeypatch.setattr(StochasticEM, "begin", lambda em, rng, _: begin(em, rng, next(starts) * capital))
    result = fit(panel, options.model_copy(update={"chains": 2}), Context())
    assert "rival_solutions" in codes(result)
    assert result.mean_elasticities() == alone.mean_elasticities()


def test_the_tie_holds_the_materials_elasticity_at_its_share(no_tables):
    simulated = small(**PERSISTENT)
    share = np.random.default_rng(0).uniform(0.45, 0.65, len(simulated.frame))
    frame, columns = simulated.frame.with_columns(share=share), simulated.columns | {"materials_share": "share"}
    panel = replace(simulated, frame=frame, columns=columns).panel()
    result = fit(panel, QUICK.model_copy(update={"tie_to_share": True}), Context())
    assert result.mean_elasticities()["materials"] == pytest.approx(share.mean(), abs=0.003)
    assert result.errors.elasticities["materials"] == pytest.approx(share.std() / np.sqrt(len(share)), rel=0.3)
    assert "assumed_markup" in codes(result)


def test_industry_year_effects_change_nothing_but_the_level_of_productivity(no_tables):
    simulated = small(**PERSISTENT)
    plain = simulated.frame.with_columns(sector=pl.format("s{}", pl.col("firm") % 3))
    boom = 0.1 * (pl.col("firm") % 3) * (pl.col("year") - 2000)
    options = QUICK.model_copy(update={"industry_effects": "sector", "year_effects": True})
    panels = [replace(simulated, frame=f).panel() for f in (plain, plain.with_columns(pl.col("output") * boom.exp()))]
    without, with_boom = (fit(panel, options, Context()) for panel in panels)
    assert with_boom.mean_elasticities() == pytest.approx(without.mean_elasticities(), abs=1e-9)
    added = panels[1]["output"] - panels[0]["output"]
    np.testing.assert_allclose(with_boom.productivity - without.productivity, added - added.mean(), atol=1e-6)


def spain(real_data, industry, **options):
    roles = ("firm", "year", "revenue", "output_price", "capital", "wage_bill", "materials_cost", "materials_price")
    columns = {role: role for role in (*roles, "investment", "rd")} | {"labor": "hours"}
    frame = pl.read_csv(real_data / "spain.csv", infer_schema_length=None).filter(industry=industry)
    return prodflow.estimate(frame, "doty", columns=columns, iterations=30, chains=1, draws=1, horizon=3, **options)


def test_real_firms_get_the_persistent_model_and_a_credible_technology(real_data):
    result = spain(real_data, 3, rd=True)
    assert result.elasticities["estimate"].min() > 0
    assert 0.85 < result.elasticities["estimate"].sum() < 1.15
    notes = " ".join(result.findings.filter(code="specification")["message"])
    assert all(words in notes for words in ("shocks are persistent", "measured with error", "terms were left out"))
    assert result.coefficients.filter(pl.col("term").str.ends_with("_response"))["estimate"].min() > 0
    assert {"rd_returns", "input_impulses"} <= result.tables.keys()
    assert result.markups["std_error"].is_finite().all()


def test_real_firms_do_not_pass_where_materials_fall_with_productivity(real_data, no_tables):
    result = spain(real_data, 1, demand_shocks="persistent", common_shock=True, measurement_error=False, monotone=False)
    assert result.coefficients.filter(term="materials_response")["estimate"][0] < -1
    assert result.findings.filter(code="inputs_fall")["severity"].to_list() == ["doubtful"]


def test_real_firms_do_not_pass_under_the_papers_model(real_data, no_tables):
    result = spain(real_data, 1, demand_shocks="independent")
    assert "`demand_shocks: persistent`" in result.message
    assert "passed" not in result.elasticities["verdict"]


def test_runs_on_value_added_with_two_kinds_of_labour(real_data, no_tables):
    columns = {"firm": "idvar", "year": "timevar", "output": "Y", "capital": "sX", "labor": ["fX1", "fX2"]}
    columns |= {"materials": "pX", "investment": "inv"}
    frame = pl.read_csv(real_data / "chile.csv")
    options = {"iterations": 10, "chains": 1, "common_shock": False, "measurement_error": True}
    result = prodflow.estimate(frame, "doty", columns=columns, scale="logs", output_type="value_added", **options)
    assert result.elasticities["input"].to_list() == ["capital", "fX1", "fX2"]
    assert result.elasticities["estimate"].is_finite().all()
