import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis.batches import Fits
from prodflow.analysis.productivity.growth import IN_THE_SHOCK
from prodflow.estimation.store import save_estimates
from prodflow.estimation.uncertainty.sensitivity import KNOWN


def all_tables(panel, spec, source):
    names = "growth_decomposition", "dispersion", "markdowns", "markup_agreement", "premia"
    tables = Fits(panel, spec, source).tables(*names, premia="exports")
    return [tables[name] for name in names]


@pytest.fixture(scope="module")
def fitted(traders, fit_all):
    panel, spec = traders(response=1.0)
    fits = fit_all(panel, spec, "lp", first_stage_controls=["price"])
    rows = pl.concat(fit.firm_years for fit in fits).join(
        panel.select("firm", "year", "revenue", "labor"), on=["firm", "year"]
    )
    return panel, spec, fits, rows


def test_the_terms_are_those_of_the_papers(fitted):
    panel, spec, fits, rows = fitted
    old, new = (
        {firm: (np.exp(log), w) for firm, log, w in own.select("firm", "revenue", "productivity").rows()}
        for own in (rows.filter(industry="0", year=year) for year in (2003, 2004))
    )
    stay, enter, leave = (
        sorted(old.keys() & new.keys()),
        sorted(new.keys() - old.keys()),
        sorted(old.keys() - new.keys()),
    )

    def group(year, firms):
        sales, productivity = np.array([year[firm] for firm in firms]).T
        return sales / sum(own for own, _ in year.values()), productivity

    (s1, w1), (s2, w2), (se, we), (sx, wx) = group(old, stay), group(new, stay), group(new, enter), group(old, leave)
    before, kept_before, kept_after = s1 @ w1 + sx @ wx, np.average(w1, weights=s1), np.average(w2, weights=s2)
    expected = {
        "melitz_polanec": [
            w2.mean() - w1.mean(),
            (kept_after - w2.mean()) - (kept_before - w1.mean()),
            se.sum() * (np.average(we, weights=se) - kept_after),
            sx.sum() * (kept_before - np.average(wx, weights=sx)),
        ],
        "foster_haltiwanger_krizan": [
            *(s1 @ (w2 - w1), (s2 - s1) @ (w1 - before), (s2 - s1) @ (w2 - w1)),
            *(se @ (we - before), -sx @ (wx - before)),
        ],
    }
    table = Fits(panel, spec, fits).table("growth_decomposition").filter(industry="0", year=2004)
    for name, terms in expected.items():
        assert table.filter(decomposition=name)["estimate"].to_list() == pytest.approx([sum(terms), *terms], abs=1e-12)
    assert table["n_continuing", "n_entering", "n_exiting"].row(0) == (len(stay), len(enter), len(leave))
    assert set(table.filter(pl.col("note").str.contains("few firms enter"))["term"]) == {"entry", "exit"}
    back_from_a_gap, moved_in = rows.filter(industry="0", year=2002), rows.filter(industry="1", year=2003)
    assert set(enter) & set(back_from_a_gap["firm"]) and set(enter) & set(moved_in["firm"])
    assert set(leave) & set(rows.filter(industry="1", year=2004)["firm"])


def test_the_terms_add_up_to_the_change_in_the_aggregate(fitted):
    panel, spec, fits, _ = fitted
    table, total = Fits(panel, spec, fits).table("growth_decomposition"), pl.col("term") == "change"
    gaps = table.group_by("industry", "year", "decomposition").agg(pl.col("estimate").dot(2 * total - 1))
    assert gaps.height == 3 * 6 * 2 and gaps["estimate"].abs().max() < 1e-14
    levels = Fits(panel, spec, fits).table("productivity_decomposition")
    for industry in ("0", "all"):
        changes = table.filter(total, industry=industry, decomposition="melitz_polanec")["estimate"].to_list()
        steps = np.diff(levels.filter(industry=industry)["aggregate"])
        assert changes == pytest.approx([steps.mean(), *steps], abs=1e-12)


def test_periods_need_not_be_years_and_a_missing_one_is_not_bridged(traders, fit_all):
    def growth(edit, **settings):
        panel, spec = traders(100, 1, edit, **settings)
        return Fits(panel, spec, fit_all(panel, spec)).table("growth_decomposition").drop_nulls("year")

    yearly = growth(lambda frame: frame)
    fives = growth(lambda frame: frame.with_columns((pl.col("year") - 2001) * 5 + 1973), period=5)
    assert_frame_equal(yearly.drop("year"), fives.drop("year"))
    assert set(growth(lambda frame: frame.filter(pl.col("year") != 2004))["year"]) == {2002, 2003, 2006}


def test_ratios_are_those_of_the_quantiles(fitted):
    panel, spec, fits, rows = fitted
    table, own = Fits(panel, spec, fits).table("dispersion").filter(industry="1"), rows.filter(industry="1")
    product = pl.col("revenue") - pl.col("labor")
    measures = {
        "productivity": pl.col("productivity"),
        "productivity_with_shock": pl.col("productivity") + pl.col("shock"),
        "mrp:labor": product - product.mean().over("year"),
    }
    for measure, values in measures.items():
        for year, logs in ((2002, own.filter(year=2002).select(values)), (0, own.select(values))):
            ends = np.quantile(logs.to_series(), [[0.75, 0.9, 0.95], [0.25, 0.1, 0.05]])
            found = table.filter(pl.col("year").fill_null(0) == year, measure=measure)
            assert found["estimate"].to_list() == pytest.approx(np.exp(ends[0] - ends[1]))
            assert (found["ci_low"] < found["estimate"]).all() and (found["estimate"] < found["ci_high"]).all()


def test_a_ratio_needs_a_firm_beyond_each_quantile(traders, fit_all):
    panel, spec = traders(15, 1)
    table = Fits(panel, spec, fit_all(panel, spec)).table("dispersion")
    assert "95/5" not in table["ratio"] and "75/25" in table["ratio"]
    assert table["note"].str.contains("few firms").all() and "passed" not in table["verdict"]


def test_order_units_names_and_storage_change_nothing(traders, fit_all, fitted, tmp_path):
    def disguise(frame):
        rescaled = frame.with_columns(pl.col("capital", "labor") + 3, firm=(977 * pl.col("firm") % 1009).cast(str))
        return rescaled.sample(fraction=1, shuffle=True, seed=0)

    panel, spec = traders(edit=disguise, response=1.0)
    save_estimates(fit_all(panel, spec, "lp", first_stage_controls=["price"]), tmp_path / "lp.parquet")
    shuffled = panel.sample(fraction=1, shuffle=True, seed=1)
    for one, other in zip(all_tables(*fitted[:3]), all_tables(shuffled, spec, [tmp_path / "lp.parquet"]), strict=True):
        assert one.height and not one["note"].str.contains(KNOWN).any()
        assert_frame_equal(one, other, rel_tol=1e-4, abs_tol=1e-6)


def test_plain_firm_years_give_the_same_numbers_and_say_what_their_intervals_lack(fitted):
    panel, spec, fits, rows = fitted
    for whole, plain in zip(all_tables(panel, spec, fits), all_tables(panel, spec, rows), strict=True):
        figure = next(name for name in ("estimate", "markdown", "correlation") if name in whole.columns)
        assert whole[figure].to_list() == pytest.approx(plain[figure].to_list())
        assert plain["note"].str.contains(KNOWN).all() and not whole["std_error"].equals(plain["std_error"])


def test_no_estimates_give_empty_tables_with_their_columns(fitted):
    for empty, full in zip(all_tables(*fitted[:2], []), all_tables(*fitted[:3]), strict=True):
        assert empty.is_empty() and empty.schema == full.schema


def test_growth_that_passes_for_the_output_shock_is_in_doubt(traders, fit_all):
    trend = pl.col("output", "revenue") + 0.05 * (pl.col("year") - 2001)
    panel, spec = traders(edit=lambda frame: frame.with_columns(trend), response=1.0)
    true = panel.select(
        "firm", "year", "industry", estimator=pl.lit("true"), productivity=pl.col("raw:omega") + 0.05 * pl.col("year")
    )
    shown = pl.col("year").is_null() & (pl.col("term") == "survivors_mean")
    truth = Fits(panel, spec, true).table("growth_decomposition").filter(shown)["estimate"]
    for year_effects in (False, True):
        fits = fit_all(panel, spec, "lp", first_stage_controls=["price"], year_effects=year_effects)
        table = Fits(panel, spec, fits).table("growth_decomposition").filter(shown)
        assert ((table["estimate"] - truth).abs() < 0.015).to_list() == [year_effects] * 3
        assert table["note"].fill_null("").str.contains(IN_THE_SHOCK).to_list() == [not year_effects] * 3


def test_an_entrant_with_most_of_the_weight_leaves_one_degree_of_freedom(fitted):
    panel, spec, _, rows = fitted
    own = rows.filter(industry="0")
    giant = own.filter(pl.min("year").over("firm") == 2004)["firm"][0]
    chosen = pl.col("firm") == giant
    panel = panel.with_columns(pl.col("revenue") + 5 * chosen)
    old = own.filter(year=2003)
    # It lies at the mean, and so adds nothing to the error.
    rows = rows.with_columns(
        productivity=pl.when(chosen)
        .then(np.average(old["productivity"], weights=old["revenue"].exp()))
        .otherwise("productivity")
    )
    table = Fits(panel, spec, rows).table("growth_decomposition").filter(industry="0", year=2004, term="entry")
    assert ((table["ci_high"] - table["estimate"]) / table["std_error"]).to_list() == pytest.approx([12.7] * 2, abs=0.1)


def test_years_may_be_negative(traders, fit_all):
    panel, spec = traders(100, 1, lambda frame: frame.with_columns(pl.col("year") - 2004))
    for table in all_tables(panel, spec, fit_all(panel, spec))[:3]:
        assert {None, -1, 0} <= set(table["year"])


def test_estimators_with_one_elasticity_share_their_marginal_products(traders, fit_all):
    panel, spec = traders()
    alone = fit_all(panel, spec, "ols")
    both = Fits(panel, spec, fit_all(panel, spec, "fe") + alone).table("dispersion")
    assert_frame_equal(both.filter(estimator="ols"), Fits(panel, spec, alone).table("dispersion"), check_exact=True)
