from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.tables import stack_events
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimation.base import Options
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.simulate.events import simulate_event


def pooled(tables):
    return tables["did"].row(0, named=True)


def messages(tables, name="warning"):
    return " ".join(tables["did_diagnostics"].filter(name=name)["message"])


@pytest.mark.filterwarnings("ignore:::pyfixest.*")
@pytest.mark.parametrize(
    ("settings", "model", "weights"),
    [
        ({}, "| firm + industry^year", None),
        (
            {"weights": "labor", "controls": ["capital"], "fixed_effects": ["firm", "year"]},
            "+ k | firm + year",
            "workers",
        ),
        ({"input_polynomial": 2, "cluster": "firm"}, "+ k*l + I(k**2) + I(l**2) | firm + industry^year", None),
        ({"fixed_effects": ["industry"]}, "| industry + year + treated", None),
    ],
)
def test_agrees_with_pyfixest_on_an_unbalanced_panel(firms, measure, settings, model, weights):
    import pyfixest

    frame = firms.frame.sample(fraction=0.6, seed=1)
    treated, year = pl.col("region") <= 3, pl.col("year")
    years = {f"d{t}": treated & (year == t) for t in (2001, 2002, 2004, 2005, 2006)}
    logs = {"y": pl.col("sales").log(), "k": pl.col("capital").log(), "l": pl.col("workers").log()}
    data = frame.with_columns(**logs, **years, post=treated & (year >= 2004), treated=treated)
    data = data.cast({pl.Boolean: pl.Float64}).to_pandas()
    tables = measure(frame, **settings)
    for terms, ours in ((["post"], tables["did"][:1]), (list(years), tables["did"][1:])):
        cluster = {"CRV1": settings.get("cluster", "region")}
        theirs = pyfixest.feols(f"y ~ {'+'.join(terms)} {model}", data, vcov=cluster, weights=weights)
        np.testing.assert_allclose(ours["estimate"], theirs.coef()[terms], atol=1e-6)
        np.testing.assert_allclose(ours["std_error"], theirs.se()[terms], rtol=1e-5)
        np.testing.assert_allclose(ours["p_value"], theirs.pvalue()[terms], atol=1e-5)
        assert ours["n_obs"][0] == len(theirs.resid())
    earlier = theirs.wald_test(np.eye(len(theirs.coef()))[:2], distribution="chi2")["statistic"] / 2
    assert tables["did_diagnostics"].filter(name="pre_trend")["value"].item() == pytest.approx(earlier, rel=1e-4)


def test_recovers_the_effect_and_its_cost_for_output_and_productivity(measure):
    frame = simulate_event(np.random.default_rng(1), firms=6000, treated_regions=20, regional_sd=0.005).frame
    did = measure(frame, {"ols": ("ols", {})}, treated="region <= 20")["did"].filter(term="post")
    assert did.select("outcome", "estimator").rows() == [("output", None), ("productivity", "ols"), ("markup", "ols")]
    assert (np.abs(did["estimate"] - pl.Series([-0.1, -0.1, 0])) < 3 * did["std_error"]).all()
    sales = frame.filter(pl.col("region") <= 20, pl.col("year") >= 2004)["sales"]
    assert did["money_per_year"][1] == pytest.approx((sales - sales * np.exp(0.1)).sum() / 3, rel=0.1)
    assert did["money_per_year"][2] is None


def test_row_order_and_names_change_nothing(firms, measure):
    renamed = firms.frame.sample(fraction=1, shuffle=True, seed=2).with_columns(
        firm=pl.format("f{}", 1000 - pl.col("firm")), region=pl.format("r{}", 100 - pl.col("region"))
    )
    assert_frame_equal(measure(renamed, treated="region IN ('r99', 'r98', 'r97')")["did"], measure()["did"])


def test_few_treated_clusters_draw_a_warning_and_a_wider_interval(measure):
    tables = measure(outcomes=["omega"])
    row = pooled(tables)
    assert row["status"] == "warning" and "3 of 47 clusters are treated" in messages(tables)
    assert row["wild_ci_low"] < row["ci_low"] < row["ci_high"] < row["wild_ci_high"]
    assert row["placebo_p_value"] < 0.05
    assert "Try `cluster: region`" in messages(measure(cluster="firm"))


def test_few_treated_among_many_clusters_still_get_both_tests(firms, measure):
    hit = (pl.col("firm") < 12) & (pl.col("year") >= 2004)
    frame = firms.frame.with_columns(omega=pl.col("omega") - 0.5 * hit)
    row = pooled(measure(frame, treated="firm < 12", cluster="firm", outcomes=["omega"]))
    assert row["n_clusters"] == 600 and max(row["wild_p_value"], row["placebo_p_value"]) <= 0.01


def test_a_pre_trend_is_caught(firms, measure):
    drifting = firms.frame.with_columns(omega=pl.col("omega") + 0.1 * pl.col("year") * (pl.col("region") > 30))
    assert "drifting apart" in messages(measure(drifting, treated="region > 30", outcomes=["omega"]))
    assert "drifting apart" not in messages(measure(treated="region > 30", outcomes=["omega"]))


def test_the_tables_have_their_columns_without_any_event(measure):
    assert {k: t.schema for k, t in stack_events([]).items()} == {k: t.schema for k, t in measure().items()}


def test_drops_are_counted(firms, measure):
    frame = firms.frame.with_columns(sales=pl.when((pl.col("firm") > 9) | (pl.col("year") > 2001)).then("sales"))
    tables = measure(frame, balanced=True, keep="firm < 500")
    assert tables["did_diagnostics"].filter(name="rows_dropped")["value"].to_list() == [600, 10, 50]
    assert pooled(tables)["n_obs"] == 3600 - 660


def test_a_date_treats_each_firm_from_its_first_fiscal_year_that_contains_it(firms, measure):
    closes_in_march = pl.col("firm") % 2 == 0
    ends = pl.when(closes_in_march).then(pl.date(pl.col("year") + 1, 3, 31)).otherwise(pl.date("year", 12, 31))
    after = ends >= date(2004, 3, 11)
    noise = np.random.default_rng(3).normal(0, 1e-4, firms.frame.height)
    frame = firms.frame.with_columns(datadate=ends, omega=after * (2 - 0.3 * (pl.col("region") <= 3)) + noise)
    did = measure(frame, start=date(2004, 3, 11), outcomes=["omega"])["did"]
    expected = {"post": -0.3, "2001": 0, "2002": 0, "2004": -0.3, "2005": -0.3, "2006": -0.3, "2007": -0.3}
    assert dict(did.select("term", "estimate").rows()) == pytest.approx(expected, abs=1e-3)
    assert abs(pooled(measure(frame, outcomes=["omega"]))["estimate"] + 0.3) > 0.01


def test_an_estimator_without_results_is_a_status(measure):
    did = measure(estimators={"none": ("ols", {"controls": ["absent"]}), "ols": ("ols", {})})["did"].filter(term="post")
    assert did["status"].to_list() == ["warning", "skipped", "warning", "skipped", "warning"]
    assert did["message"][1] == "the estimator gave no productivity for any firm"


def test_productivity_from_a_weakly_identified_elasticity_is_marked(firms):
    panel, spec = build_panel(firms.frame, firms.columns)
    estimate = run_estimator(Panel.from_frame(panel.filter(industry="1"), spec), "ols", parse_options("ols", {}))
    estimate.records["findings"].append({"code": "weak_instruments", "severity": "doubtful", "inputs": "labor"})
    event = Event(treated="region <= 20", start=2004)
    did = estimate_event(panel, spec, event, [estimate], {"ols": ("ols", Options())})["did"]
    row = did.filter(outcome="productivity").row(0, named=True)
    assert "weakly identified in 1 of 1" in row["note"] and "of rows have no productivity" in row["message"]
