import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis.batches import Fits
from prodflow.data.panel import PanelSpec
from prodflow.files import write_csv
from prodflow.report.figures.aggregates import charts
from prodflow.report.results import Results

COLUMNS = ["firm", "year", "industry", "sales", "share", "markup", "productivity"]
# Firm c leaves after 2000 and d joins in 2001. Sales add to 100 in both years.
BY_HAND = [
    ("a", 2000, "x", 50.0, 0.8, 1.0, 0.0),
    ("b", 2000, "x", 30.0, 0.4, 2.0, 0.3),
    ("c", 2000, "x", 20.0, 0.5, 1.5, 0.6),
    ("a", 2001, "x", 40.0, 0.8, 1.2, 0.1),
    ("b", 2001, "x", 50.0, 0.4, 2.5, 0.5),
    ("d", 2001, "x", 10.0, 0.5, 1.0, 0.0),
]


def aggregate_tables(panel, firm_years, period=1):
    return Fits(panel, PanelSpec(tuple(panel.columns), period=period), firm_years).tables("aggregate_markups")


def tables(rows, **changes):
    frame = pl.DataFrame(rows, schema=COLUMNS, orient="row")
    share = pl.col("share").log()
    panel = frame.select("firm", "year", "industry", share.alias("share:all_materials"), revenue=pl.col("sales").log())
    panel = panel.with_columns(pl.lit(np.log(0.1)).alias("share:all_labor"))
    firm_years = frame.with_columns(estimator=pl.lit("deu"), markup_input=pl.lit("materials"))
    return aggregate_tables(panel, firm_years.with_columns(**changes))


def churning(seed=0):
    """Firms with gaps, some of which change industry, and no year 2004."""
    rng = np.random.default_rng(seed)
    return [
        (f"f{firm}", year, "xyz"[(firm + (rng.random() < 0.1)) % 3], *rng.uniform(0.2, 3, 4))
        for firm in range(60)
        for year in (2000, 2001, 2002, 2003, 2005, 2006)
        if rng.random() < 0.8
    ]


def test_averages_by_hand():
    first = tables(BY_HAND)["aggregate_markups"].row(0, named=True)
    assert first["sales_weighted"] == pytest.approx(0.5 * 1 + 0.3 * 2 + 0.2 * 1.5)
    assert first["cost_weighted"] == pytest.approx((40 * 1 + 12 * 2 + 10 * 1.5) / 62)
    assert first["harmonic"] == pytest.approx(1 / (0.5 / 1 + 0.3 / 2 + 0.2 / 1.5))
    assert (first["unweighted"], first["n_firms"]) == (1.5, 3)


def test_cost_weights_are_those_of_the_markups_own_input():
    def cost_weighted(label):
        return tables(BY_HAND, markup_input=pl.lit(label))["aggregate_markups"]["cost_weighted"][0]

    assert cost_weighted("labor") == pytest.approx(1.4)
    assert cost_weighted("variable") == pytest.approx((45 * 1 + 15 * 2 + 12 * 1.5) / 72)
    assert cost_weighted("an input without a share") is None


def test_markup_decomposition_by_hand():
    (found,) = tables(BY_HAND)["markup_decomposition"].to_dicts()
    expected = {
        "change": 1.83 - 1.4,
        "within": 0.5 * 0.2 + 0.3 * 0.5,
        "market_share": -0.1 * (1.0 - 1.4) + 0.2 * (2.0 - 1.4),
        "cross": -0.1 * 0.2 + 0.2 * 0.5,
        "reallocation": 0.24,
        "entry": 0.1 * (1.0 - 1.4),
        "exit": -0.2 * (1.5 - 1.4),
        "net_entry": -0.06,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_olley_pakes_by_hand():
    first = tables(BY_HAND)["productivity_decomposition"].row(0, named=True)
    covariance = (0.5 - 1 / 3) * -0.3 + (0.2 - 1 / 3) * 0.3
    assert (first["aggregate"], first["unweighted"], first["covariance"]) == pytest.approx((0.21, 0.3, covariance))


def test_parts_add_up_with_gaps_and_changes_of_industry():
    changes = tables(churning())["markup_decomposition"]
    assert changes.filter(scope="economy")["year"].to_list() == [2001, 2002, 2003, 2006]
    assert changes["industry"].unique().sort().to_list() == ["all", "x", "y", "z"]
    np.testing.assert_allclose(changes["within"] + changes["reallocation"] + changes["net_entry"], changes["change"])


def test_a_change_of_industry_is_no_entry_for_the_economy():
    moved = [("a", 2000, "x"), ("b", 2000, "y"), ("c", 2000, "y"), ("a", 2001, "x"), ("b", 2001, "x"), ("c", 2001, "y")]
    changes = tables([(*key, 1.0, 0.5, 1 + i / 10, 0.0) for i, key in enumerate(moved)])["markup_decomposition"]
    assert dict(changes.select("industry", "entry").rows()) == pytest.approx({"all": 0, "x": 0.2, "y": 0})


def test_an_industrys_level_of_productivity_does_not_move_the_economys():
    shifted = tables(churning(), productivity=pl.col("productivity") + 5 * (pl.col("industry") == "x"))
    economy = [each["productivity_decomposition"].filter(scope="economy") for each in (shifted, tables(churning()))]
    assert_frame_equal(*economy)


def test_row_order_changes_nothing():
    forward, backward = tables(churning()), tables(churning()[::-1])
    for name in forward:
        assert_frame_equal(forward[name], backward[name], check_exact=True)


def test_tables_keep_their_headers_when_nothing_applies():
    full, without_markups = tables(BY_HAND), tables(BY_HAND, markup=None, markup_input=None)
    assert [table.height for table in without_markups.values()] == [0, 0, 2]
    nothing = aggregate_tables(pl.DataFrame(schema={"firm": str, "year": int, "industry": str}), [])
    assert {name: table.schema for name, table in nothing.items()} == {name: t.schema for name, t in full.items()}


def test_figures_show_the_economy_and_cumulate_its_changes(tmp_path):
    assert not list(charts(Results(tmp_path)))
    found = tables(churning())
    for name, table in found.items():
        write_csv(table, tmp_path / "tables" / f"{name}.csv")
    drawn = {chart.name: chart for chart in charts(Results(tmp_path))}
    assert set(drawn) == set(found)
    total = drawn["markup_decomposition"].figure.axes[0].lines[0].get_ydata()
    assert total[-1] == pytest.approx(found["markup_decomposition"].filter(scope="economy")["change"].sum())


def test_a_constant_markup_is_drawn_as_a_flat_line(tmp_path):
    rounded = tables(BY_HAND, markup=1 + 1e-12 * pl.col("markup"))
    write_csv(rounded["aggregate_markups"], tmp_path / "tables" / "aggregate_markups.csv")
    (chart,) = charts(Results(tmp_path))
    assert chart.figure.axes[0].get_ylim() == pytest.approx((0.99, 1.01))


def test_the_economy_inherits_verdicts_by_weight():
    def economy(verdict, sales, markup=1.0):
        rows = [("a", 2000, "x", 100.0 - sales, 0.5, 1.0, 0.0), ("b", 2000, "y", sales, 0.5, markup, 0.0)]
        own = pl.when(pl.col("industry") == "y").then(pl.lit(verdict)).otherwise(pl.lit("passed"))
        found = tables(rows, markup_verdict=own, verdict=own, markup_note=pl.lit("revenue data"))
        assert found["aggregate_markups"].filter(scope="industry")["verdict"].to_list() == ["passed", verdict]
        return [found[name].row(0, named=True) for name in ("aggregate_markups", "productivity_decomposition")]

    for verdict, sales, expected in [
        ("doubtful", 5.0, "passed"),
        ("doubtful", 20.0, "doubtful"),
        ("unusable", 0.5, "passed"),
        ("unusable", 5.0, "doubtful"),
        ("unusable", 40.0, "unusable"),
        (None, 40.0, None),
    ]:
        assert [row["verdict"] for row in economy(verdict, sales)] == [expected] * 2
    absurd, productivity = economy("unusable", 0.5, markup=200.0)
    assert (absurd["verdict"], productivity["verdict"]) == ("unusable", "passed")
    assert absurd["note"] == "1 of 2 industries did not pass; revenue data"


def test_the_error_joins_the_sampling_of_firms_with_that_of_the_elasticity():
    sales, markup, pull = np.array([0.5, 0.3, 0.2]), np.array([1.0, 2.0, 1.5]), np.array([0.02, -0.01, 0.03])
    errors = {"markup_common_error": pl.lit(0.1), "markup_influence": pl.Series(pull)}
    own = sales * (markup - 1.4)
    variance = (1.4 * 0.1) ** 2 + 2 * 1.4 * pull @ own + (own**2 / (1 - sales)).sum()
    assert tables(BY_HAND[:3], **errors)["aggregate_markups"]["std_error"].item() == pytest.approx(variance**0.5)
    assert tables(BY_HAND[:3])["aggregate_markups"]["std_error"].item() is None


def test_periods_of_several_years_follow_each_other():
    frame = pl.DataFrame(BY_HAND, schema=COLUMNS, orient="row").with_columns(pl.col("year") * 5)
    panel, firm_years = (
        frame.select(*COLUMNS[:3], revenue=pl.col("sales").log()),
        frame.with_columns(estimator=pl.lit("a")),
    )
    assert aggregate_tables(panel, firm_years)["markup_decomposition"].is_empty()
    assert aggregate_tables(panel, firm_years, 5)["markup_decomposition"]["within"].item() == pytest.approx(0.25)
