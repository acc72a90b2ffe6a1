import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.analysis.markups.market_power import DISAGREE, MASKED
from prodflow.data.split import read_panel
from prodflow.estimation.market_power.markdowns import IMPOSED
from prodflow.estimation.uncertainty.sensitivity import KNOWN
from prodflow.monte_carlo.estimators.markdowns import DESIGNS
from prodflow.simulate.traits import Markets

ALL_YEARS = pl.col("year").is_null()


def test_a_known_markdown_is_recovered_from_revenue_data(traders, fit_all):
    panel, spec = traders(3000)
    fits = fit_all(panel, spec)
    whole, first, _ = (
        Fits(panel, replace(spec, firm_prices=False), fits).table("markdowns").filter(ALL_YEARS).to_dicts()
    )
    assert abs(whole["mean_log"] - Markets().markdown) < 3 * whole["std_error"] < Markets().markdown / 2
    own = fits[0].firm_years
    assert (own["markup_labor"] / own["markup_materials"]).to_list() == pytest.approx(own["markdown"].to_list())
    assert (first["markdown"], first["median"]) == pytest.approx(
        (np.exp(own["markdown"].log().mean()), own["markdown"].median())
    )
    test = Fits(panel, spec, fits).table("markup_agreement").row(0, named=True)
    assert not test["rejected"] and test["persistence_p_value"] < 1e-6


@pytest.mark.parametrize(
    ("method", "options", "refused"),
    [
        ("cost_share", {}, True),
        ("cost_share", {"user_cost": 0.1}, True),
        ("gnr", {"degree": 1, "labor": "static"}, True),
        ("gnr", {"degree": 1}, False),
    ],
)
def test_a_method_that_imposes_the_answer_is_refused(traders, fit_all, method, options, refused):
    panel, spec = traders(industries=1)
    fits = fit_all(panel, spec, method, **options)
    for source in (fits, fits[0].firm_years):
        row = Fits(panel, spec, source).table("markdowns").row(0, named=True)
        assert (row["markdown"] is None, row["note"] == IMPOSED) == (refused, refused)
    # A common elasticity leaves the differences between firms to be tested. A fit to the shares does not.
    assert (Fits(panel, spec, fits).table("markup_agreement")["p_value"][0] is None) == (method == "gnr")


def test_value_added_is_refused(traders, fit_all):
    panel, spec = traders(60, 1, output_type="value_added")
    fits = fit_all(panel, spec)
    (row,) = Fits(panel, spec, fits).table("markdowns").to_dicts()
    assert row["markdown"] is None and row["verdict"] == "unusable" and "value added" in row["note"]
    assert Fits(panel, spec, fits).table("markup_agreement").is_empty()


def test_technologies_that_favour_labour_are_rejected_and_the_markdown_says_so(traders, fit_all):
    panel, spec = traders(markets=Markets(labor_bias_sd=0.5))
    fits = fit_all(panel, spec)
    table, own = Fits(panel, spec, fits).table("markup_agreement"), fits[0].firm_years
    logs = pl.col("markup_labor", "markup_materials").log()
    assert table["correlation"][1] == pytest.approx(own.select(logs - logs.mean().over("year")).corr()[0, 1])
    assert table["rejected"].all() and (table["ci_high"] < 0).all()
    levels = Fits(panel, spec, fits).table("markdowns")
    assert levels["note"].str.contains(DISAGREE).all() and "passed" not in levels["verdict"]
    assert own["markdown_verdict"][0] == "doubtful" and fits[0].markups["note"].str.contains(DISAGREE).all()
    untested = pl.concat(fit.firm_years for fit in fits).drop("markdown", "markdown_note", "markdown_verdict")
    assert Fits(panel, spec, untested).table("markdowns")["note"].str.contains(DISAGREE).all()


def test_errors_in_the_inputs_turn_the_correlation_negative_but_not_the_test(traders, fit_all):
    def without_shock(frame):
        return frame.with_columns(pl.col("output", "revenue") - pl.col("shock"))

    panel, spec = traders(3000, 1, without_shock, DESIGNS["errors in inputs too"][1], response=1.0)
    row = (
        Fits(panel, spec, fit_all(panel, spec, "lp", first_stage_controls=["price"]))
        .table("markup_agreement")
        .row(0, named=True)
    )
    assert row["ci_high"] < -0.05 and not row["rejected"]


def test_estimates_of_the_first_release_give_tables(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "stored/release-880d342.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    files = sorted(tmp_path.glob("study/results/*/estimates/*/*.parquet"))
    panel, spec = read_panel(files[0].parents[2] / "panel.parquet")
    for name in ("growth_decomposition", "markdowns"):
        table = Fits(panel, spec, files).table(name).drop_nulls("std_error")
        assert table["estimator"].n_unique() > 3 and table["note"].str.contains(KNOWN).all()
    assert "cost_share" not in table["estimator"]


def test_a_negative_correlation_that_the_shock_hides_from_the_test_is_explained(traders, fit_all):
    markets = Markets(markup_sd=0.0, exporter_markup=0.0, markdown_sd=0.0, labor_bias_sd=0.05)
    panel, spec = traders(industries=1, markets=markets)
    true = fit_all(panel, spec)[0].firm_years.drop("shock", strict=False)
    true = true.join(panel.select("firm", "year", shock="raw:shock"), on=["firm", "year"])
    test = Fits(panel, spec, true).table("markup_agreement").row(0, named=True)
    assert test["correlation"] == pytest.approx(-1) and not test["rejected"] and MASKED in test["note"]
