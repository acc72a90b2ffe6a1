"""The public tables of a simulated panel with every kind of cell that could reveal a firm."""

import re
import shutil

import numpy as np
import polars as pl
import pytest

from prodflow.bundle import PACKAGE
from prodflow.estimators.registry import METHODS
from prodflow.files import write_csv
from prodflow.report.replication.manifest import Rules
from prodflow.report.results import Results
from prodflow.report.schemas import TABLES


@pytest.fixture(scope="module")
def frame(plants):
    """`solo` has one firm. One is left of `fading` in 2012, and one has most sales of `giant` in 2009."""
    number, year, sector = pl.col("id").str.extract(r"-(\d+)").cast(int), pl.col("year"), pl.col("sector")
    huge = (sector == "giant") & (number == 0) & (year == 2009)
    noise = np.exp(np.random.default_rng(1).normal(0, 0.2, 4 * 30 * 6))
    return (
        plants(["plain", "fading", "giant", "solo"], firms=30)
        .with_columns(pl.col("pay", "bought") * noise)
        .filter((number == 0) | ~((sector == "solo") | ((sector == "fading") & (year == 2012))))
        .filter(~((sector == "plain") & (number.is_in([5, 6, 7])) & (year == 2011)))
        .with_columns(
            pl.col("sales", "k", "l", "m", "pay", "bought") * pl.when(huge).then(1e4).otherwise(1),
            listed=((number == 4) | ((sector != "plain") & (number < 12))).cast(int),
            hit=((sector == "plain") & number.is_in([4, 5, 6, 7])).cast(int),
            research=pl.when((sector == "plain") & (number == 1)).then(pl.col("k")),
        )
    )


@pytest.fixture(scope="module")
def results(frame, plant_columns, write_results, tmp_path_factory):
    events = {"one": {"treated": "id = '0-9'", "start": 2010}, "four": {"treated": "hit = 1", "start": 2010}}
    columns, estimators = plant_columns | {"rd": "research"}, {"ols": {"controls": ["listed"]}}
    folder = write_results(tmp_path_factory.mktemp("results"), frame, columns, estimators, events)
    write_csv(pl.DataFrame({"message": ["row 7: id = '3-0'"]}), folder / "tables/data/warnings.csv")
    return folder


@pytest.fixture(scope="module")
def public(results, publish, tmp_path_factory):
    return publish(results, tmp_path_factory.mktemp("public"))[0]


def blank(table, column, *keys):
    return set(table.filter(pl.col(column).is_null()).select(keys).rows())


def test_no_table_holds_a_number_of_one_firm(results, public):
    own = Results(results)
    secrets = [
        *own.table("markups_by_year").filter(industry="fading", year=2012)["median"],
        *own.table("did").filter(event="one")["estimate"],
        *own.table("did_diagnostics").filter(event="one")["p_value"].drop_nulls(),
    ]
    assert len(secrets) > 10
    texts = [path.read_text() for path in public.folder.rglob("*.*")]
    assert not any(text in page for text in (*(f"{value:.9f}"[:-1] for value in secrets), "'3-0'") for page in texts)
    assert not (public.folder / "tables/data/warnings.csv").exists()
    assert "top_share" not in public.table("did").columns
    for path in public.folder.glob("tables/**/*.csv"):
        table = pl.read_csv(path, infer_schema=False)
        for count in {"n_firms", "n_treated_firms", "entries", "exits", "n_entering", "n_exiting"} & set(table.columns):
            assert not table[count].is_in(["1", "2"]).any(), (path, count)


def test_a_thin_industry_keeps_its_name_and_nothing_else(results, public):
    solo = public.table("elasticities").filter(industry="solo")
    assert set(solo["status"]) == {"suppressed"} and solo["message"].is_null().all()
    assert all(public.table(name).filter(industry="solo").is_empty() for name in ("findings", "diagnostics"))
    before, after = (
        own.table("elasticities").filter(pl.col("industry") != "solo") for own in (Results(results), public)
    )
    assert after["estimate"].equals(before["estimate"])


def test_a_thin_year_cannot_be_had_by_subtraction(public):
    hidden = blank(public.table("markups_by_year"), "mean_log", "industry", "year")
    assert len(hidden) == 2 and ("fading", 2012) in hidden
    (second,) = (year for industry, year in hidden - {("fading", 2012)} if industry == "fading")
    assert public.table("markups").filter(industry="fading")["mean_log"].null_count() == 0
    for name in ("aggregate_markups", "productivity_decomposition"):
        assert blank(public.table(name), "unweighted", "industry", "year") == hidden | {("all", 2012), ("all", second)}
    changes = blank(public.table("markup_decomposition"), "change", "industry", "year")
    assert {("fading", 2012), ("fading", second + 1), ("all", 2012)} <= changes


def test_no_note_tells_the_sales_of_the_firm_that_a_total_leaves_out(results, publish, tmp_path):
    copy = shutil.copytree(results, tmp_path / "results")
    table = (
        Results(copy)
        .table("aggregate_markups")
        .with_columns(note=pl.lit("leaves out 79% of sales"), share_doubtful=0.79)
    )
    write_csv(table, copy / "tables/aggregate_markups.csv")
    shown = publish(copy, tmp_path / "public")[0].table("aggregate_markups").drop_nulls("unweighted")
    assert set(shown["note"]) == {"leaves out a part of sales"} and shown["share_doubtful"].is_null().all()


def test_no_range_tells_an_industrys_share_of_sales_or_its_hidden_markup(results, publish, tmp_path):
    copy = shutil.copytree(results, tmp_path / "results")
    ranges = Results(copy).table("growth_ranges").with_columns(scope=pl.lit("industry"), industry=pl.lit("plain"))
    write_csv(ranges.with_columns(rejected=0.5123), copy / "tables/growth_ranges.csv")
    points = pl.DataFrame({"estimator": ["ols", None], "markup": [1.2345, 1.1], "low": 0.1, "fewest_firms": 20})
    points = points.with_columns(event=pl.lit("four"), outcome=pl.lit("productivity"), assumptions=pl.lit("a"))
    write_csv(points, copy / "tables/did_ranges.csv")
    shown = publish(copy, tmp_path / "shares", Rules(1, max_top_share=0.9))[0]
    assert set(shown.table("growth_ranges")["rejected"].drop_nulls()) == {0.6}
    assert publish(copy, tmp_path / "few", Rules(3))[0].table("did_ranges")["markup"].to_list() == [1.2345, 1.1]
    markups = Results(copy).table("markups")
    lone = markups.filter(industry="plain").with_columns(industry=pl.lit("solo"))
    write_csv(pl.concat([markups.filter(pl.col("industry") != "solo"), lone]), copy / "tables/markups.csv")
    assert publish(copy, tmp_path / "lone", Rules(3))[0].table("did_ranges")["markup"].to_list() == [None, 1.1]


def test_a_dominant_firm_blanks_only_what_it_weights(results, public, publish, tmp_path):
    cells = public.table("markups_by_year").filter(industry="giant", input="materials")
    assert blank(cells, "sales_weighted", "year") == blank(cells, "cost_weighted", "year") == {(2009,)}
    assert public.table("markups").filter(industry="giant")["sales_weighted"].is_null().all()
    assert not blank(cells, "median", "year")
    assert ("all", 2009) in blank(public.table("aggregate_markups"), "harmonic", "industry", "year")
    assert not blank(public.table("markups_by_year").filter(industry="plain"), "sales_weighted", "year")
    for rules, hidden in ((Rules(3), False), (Rules(3, max_top_share=0.5), True)):
        other = publish(results, tmp_path, rules)[0].table("markups_by_year").filter(industry="giant", year=2009)
        assert other["sales_weighted"].is_null().all() == hidden


def test_an_event_year_of_one_firm_takes_a_second_with_it(public):
    output = public.table("did").filter(outcome="output")
    assert output.filter(event="one")["estimate"].is_null().all()
    hidden = blank(output.filter(event="four"), "estimate", "term")
    assert len(hidden) == 2 and ("2011",) in hidden and hidden < {("2010",), ("2011",), ("2012",)}


def test_a_dummy_for_one_firm_has_no_coefficient(results, public):
    assert "plain" in Results(results).table("coefficients").filter(term="listed")["industry"]
    dummies = public.table("coefficients").filter(term="listed")
    assert set(dummies["industry"]) == {"fading", "giant"}


def test_the_data_summary_shows_no_single_firm(public):
    statistics = public.table("data/statistics")
    # Less the industries that are shown, any mean would give that of `solo`.
    assert statistics["mean"].is_null().all() and statistics["sd"].is_null().all()
    assert statistics["p99"].is_null().all() and statistics["p75"].null_count() == 1


def test_the_tails_of_a_density_are_cut(results, publish, tmp_path):
    copy = shutil.copytree(results, tmp_path / "results")
    grid = np.linspace(-5, 5, 101)
    keys = {"industry": "plain", "estimator": "ols", "variable": "productivity"}
    density = pl.DataFrame(keys | {"value": grid, "density": np.exp(-(grid**2) / 2)})
    write_csv(density, copy / "tables/methods/brand/densities.csv")
    shown = publish(copy, tmp_path / "public")[0].table("methods/brand/densities")["value"]
    # Three of 30 firms lie beyond 1.28 standard deviations.
    assert (shown.min(), shown.max()) == pytest.approx((-1.28, 1.28), abs=0.1)


def test_an_undeclared_table_is_withheld(results, publish, tmp_path):
    copy = shutil.copytree(results, tmp_path / "results")
    write_csv(pl.DataFrame({"firm": ["3-0"], "markup": [1.5]}), copy / "tables/methods/ols/largest.csv")
    public, withheld = publish(copy, tmp_path / "public", Rules())
    assert withheld == ["methods/ols/largest"] and public.table(withheld[0]).is_empty()
    public, withheld = publish(copy, tmp_path / "open", Rules(), confidential=False)
    assert withheld == [] and public.table("methods/ols/largest").height == 1


def test_every_table_that_prodflow_writes_is_declared(results, publish, tmp_path):
    assert publish(results, tmp_path)[1] == []
    for method, module in METHODS.items():
        place = PACKAGE.parent.joinpath(*module.split("."))
        source = "".join(
            path.read_text() for path in (place.rglob("*.py") if place.is_dir() else [place.with_suffix(".py")])
        )
        assert {f"methods/{method}/{name}" for name in re.findall(r'\.tables\["(\w+)"\]', source)} <= set(TABLES)


def test_when_asked_every_cell_is_shown(results, publish, tmp_path):
    public, _ = publish(results, tmp_path, Rules())
    assert public.table("markups_by_year").equals(Results(results).table("markups_by_year"))


def test_no_effect_or_premium_rests_on_one_firm(plants, plant_columns, write_results, publish, tmp_path):
    number, year = pl.col("id").str.extract(r"-(\d+)").cast(int), pl.col("year")
    frame = plants(["plain"], firms=60).with_columns(
        lone=number == 1,
        late=(number == 2) | (number.is_in([3, 4, 5]) & (year == year.max())),
        switches=(number > 40) | ((number == 6) & (year > 2009)),
        common=(number % 3 == 0) & (year > 2008),
        owner=pl.when(number == 7).then(pl.lit("unique")).otherwise((number % 2).cast(str)),
    )
    controls = ["lag(lone)", "lag(late)", "switches", "lag(switches)", "lag(common)"]
    options = {"markov_controls": controls, "markov_interaction": True, "bootstrap": 0}
    write_results(tmp_path, frame, plant_columns, {"lp": options}, premia="owner")

    def effects(results):
        return {term for term in results.table("coefficients")["term"] if ":" in term}

    public = publish(tmp_path, tmp_path / "public")[0]
    common = {"motion:lag(common)", "motion:lag(common)*productivity", "long_run:common"}
    assert {"long_run:lone", "motion:lag(late)", "motion:switches"} < effects(Results(tmp_path))
    assert effects(public) == common | {"long_run:switches"}
    assert public.table("diagnostics").filter(name="firms_behind_effect").is_empty()
    assert set(public.table("premia")["trait"]) == {"owner=1"}


def test_beside_firm_effects_a_dummy_rests_on_the_firms_that_change(
    plants, plant_columns, write_results, publish, tmp_path
):
    number = pl.col("id").str.extract(r"-(\d+)").cast(int)
    switches = (number < pl.col("sector").cast(int)) & (pl.col("year") > 2009)
    frame = plants(["2", "3"], firms=30).with_columns(exports=(number > 20) | switches)
    estimators = {method: {"controls": ["exports"]} for method in ("ols", "fe")}
    public, _ = publish(write_results(tmp_path, frame, plant_columns, estimators), tmp_path / "public")
    shown = public.table("coefficients").filter(term="exports")["industry", "estimator"].rows()
    assert shown == [("2", "ols"), ("3", "ols"), ("3", "fe")]


def test_three_plants_of_one_owner_count_as_one(plants, plant_columns, write_results, publish, tmp_path):
    """One owner has all but one plant of `held`. Two others each have a sixth of `large`, and most of its sales."""
    number, sector = pl.col("id").str.extract(r"-(\d+)").cast(int), pl.col("sector")
    owner = (
        pl.when((sector == "held") & (number > 0)).then(-1).when((sector == "large") & (number < 10)).then(number % 2)
    )
    frame = plants(["held", "large", "plain"], firms=30).with_columns(owner=owner.cast(str))
    frame = frame.with_columns(
        pl.col("sales", "k", "l", "m") * pl.when(pl.col("owner").is_in(["0", "1"])).then(40).otherwise(1)
    )
    for columns, hidden in ((plant_columns, False), (plant_columns | {"enterprise": "owner"}, True)):
        folder = write_results(tmp_path / str(hidden), frame, columns, {"ols": {}})
        markups = publish(folder, folder / "public")[0].table("markups")
        assert blank(markups, "mean_log", "industry") == ({("held",)} if hidden else set())
        assert blank(markups, "sales_weighted", "industry") == ({("held",), ("large",)} if hidden else set())


def test_a_rounded_archive_has_no_further_digit_and_no_exact_count(results, publish, tmp_path):
    public, _ = publish(results, tmp_path, Rules(3, digits=3))
    assert public.table("elasticities").filter(industry="fading")["n_obs"].to_list() == [150] * 3
    for path in public.folder.glob("tables/**/*.csv"):
        table = pl.read_csv(path, infer_schema=False)
        for cell in set(table.drop("options", strict=False).to_numpy().ravel()) - {None}:
            for number in re.findall(r"\d+\.\d+", cell):
                assert len(number.replace(".", "").strip("0")) <= 3, (path, cell)
        for column in table.select(pl.selectors.starts_with("n_", "rows_", "fewest")):
            assert (column.cast(float) % 10 == 0).all(), (path, column.name)


def test_the_ranges_and_a_mean_markup_do_not_leave_one_firms_labour_share(
    plants, plant_columns, write_results, publish, tmp_path
):
    """The ranges give the mean labour share of all firms, and `lp`'s markup that of all but one."""
    frame, others = plants(["plain"], firms=40), pl.col("id") != "0-3"
    noise = np.exp(np.random.default_rng(1).normal(0, 0.2, (2, frame.height)))
    frame = frame.with_columns(
        pl.col("pay") * noise[0], pl.when(others).then("bought"), age=pl.when(others).then(noise[1])
    )
    folder = write_results(tmp_path / "run", frame, plant_columns, {"lp": {"controls": ["age"], "bootstrap": 0}})
    assert Results(folder).table("markups").filter(input="labor")["n_obs"].item() == 39 * 6
    public = publish(folder, tmp_path / "public")[0]
    means = dict(public.table("markups")["input", "mean_log"].rows())
    assert public.table("answer")["ci_low"].count() and means["materials"] is not None and means["labor"] is None
