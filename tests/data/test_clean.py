import math

import numpy as np
import polars as pl
import pytest
from pandera.errors import SchemaError, SchemaErrors
from polars.testing import assert_frame_equal

from prodflow.config.source import Source
from prodflow.config.validation import validate
from prodflow.data.clean import clean_dataset, clean_frame
from prodflow.data.files import source_files
from prodflow.data.schemas import check_clean
from prodflow.errors import ConfigError, DataError

FILE = """\
Plant,Year,Sector,Sales,Price,Capital,Minutes
2,2001,10,60,3,0,120
1,2000,10,100,2,50,60
1,2001,10,-5,2,NA,180
2,2000,10,80,4,20,60
,2000,10,1,1,1,60
3,,10,1,1,1,60
4,2000,,1,1,1,60
5,2000,99,1,1,1,60
6,2001,9,30,1,10,240
"""
COLUMNS = {"firm": "plant", "year": "year", "industry": "sector", "revenue": "sales", "capital": "capital"}


@pytest.fixture
def clean(tmp_path):
    def clean(content=FILE, mentioned="", **settings):
        path = tmp_path / "panel.csv"
        content.write_csv(path) if isinstance(content, pl.DataFrame) else path.write_text(content)
        return clean_dataset(validate(Source, {"path": str(path), "columns": COLUMNS} | settings), mentioned)

    return clean


def panel(**columns):
    """One row for each value given; the other columns are filled in."""
    rows = len(next(iter(columns.values())))
    return pl.DataFrame({"plant": range(rows), "year": 2000, "sector": 1, "sales": 100, "capital": 50} | columns)


def test_a_small_file_worked_by_hand(clean):
    cleaned = clean(
        derive={"hours": "minutes / 60", "large": "hours > 2"},
        keep="sector IS NULL OR industry < 50",
        columns=COLUMNS | {"output_price": "price", "labor": "hours"},
    )
    log = math.log
    expected = pl.DataFrame(
        [
            ("1", 2000, "10", log(50), log(50), log(1), False),
            ("1", 2001, "10", None, None, log(3), True),
            ("2", 2000, "10", log(20), log(20), log(1), False),
            ("2", 2001, "10", log(20), None, log(2), False),
            ("6", 2001, "9", log(30), log(10), log(4), True),
        ],
        schema=["firm", "year", "industry", "output", "capital", "labor", "raw:large"],
        orient="row",
    )
    assert_frame_equal(cleaned.frame.select(expected.columns), expected, rel_tol=1e-12)
    assert cleaned.sample.rows() == [
        ("rows read", 0, 9),
        ("keep: sector IS NULL OR industry < 50", 1, 8),
        ("firm is missing", 1, 7),
        ("year is missing", 1, 6),
        ("industry is missing", 1, 5),
    ]
    unusable = {row[0]: row[2:] for row in cleaned.summary["unusable_values"].rows()}
    assert (unusable["Sales"], unusable["Capital"]) == ((0, 0, 1, 0), (1, 1, 0, 0))
    assert [warning.split(".")[0] for warning in cleaned.warnings] == [
        "`Sales` (revenue) is negative in 1 row; `Capital` (capital) is zero in 1 row"
    ]
    assert cleaned.summary["industries"].rows() == [("9", 1, 1, 0, 2001, 2001), ("10", 4, 2, 2, 2000, 2001)]
    labor = cleaned.summary["statistics"].row(by_predicate=pl.col("variable") == "log labor", named=True)
    assert (labor["n_obs"], labor["mean"], labor["median"]) == pytest.approx((5, log(24) / 5, log(2)))


def test_entry_and_exit(clean):
    cleaned = clean(panel(plant=[1, 1, 2, 2, 3, 3], year=[1, 3, 1, 2, 2, 3]))
    assert cleaned.summary["industry_years"].drop("industry").rows() == [(1, 2, None, 0), (2, 2, 1, 1), (3, 2, 0, None)]


def test_row_order_changes_nothing(clean):
    header, *rows = FILE.splitlines()
    assert clean().frame.equals(clean("\n".join([header, *reversed(rows)])).frame)


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (FILE + "1,2000,10,7,7,7,7\n", {}, r"duplicate firm-year.*row 3: Plant = 1, Year = 2000.*row 11.*duplicates:"),
        (FILE + "1,2000,11,7,7,7,7\n", {}, r"Their industries differ"),
        (
            FILE,
            {"columns": COLUMNS | {"capital": "captial"}},
            r"no column `captial`.*`capital`.*Did you mean `Capital`",
        ),
        (FILE.replace(",80,", ",8O,"), {}, r"`Sales` is not a number in 1 row:\n  row 5: Sales = '8O'"),
        (FILE.replace("6,2001", "6,soon"), {}, r"`Year` is not a year.*row 10"),
        (FILE, {"keep": "year > 2050"}, r"no rows are left: the step `keep: year > 2050` dropped all 9 remaining rows"),
        (FILE, {"keep": "year > 2050", "trim": 0.1, "winsorize": 0.1, "min_spell": 2}, r"no rows are left"),
        ("", {}, "it is empty"),
    ],
)
def test_bad_data_give_one_message_with_file_column_and_rows(clean, content, settings, message):
    with pytest.raises(DataError, match=rf"(?s)panel\.csv: .*{message}"):
        clean(content, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"firm": "plant", "year": "year"}}, "must name `output` or `revenue`"),
        ({"columns": {"year": "year", "output": "sales"}}, "must name `firm`"),
        ({"columns": COLUMNS | {"labour": "x"}}, "Did you mean `labor`"),
        ({"trim": 1}, "fraction in each tail"),
        ({"read": {"encoding": "rot13"}}, "not a known encoding"),
        ({"esee": {"depreciation": 0.2}}, "Set `layout: esee`"),
    ],
)
def test_bad_settings(clean, settings, message):
    with pytest.raises(ConfigError, match=message):
        clean(**settings)


def test_paths(tmp_path):
    for name in ("b.csv", "a.csv", "~$a.csv"):
        (tmp_path / name).touch()
    source = Source(path=[str(tmp_path / "*.csv"), str(tmp_path / "a.csv"), "later.csv"], columns=COLUMNS)
    assert [path.name for path in source_files(source)] == ["a.csv", "b.csv", "later.csv"]
    for path, message in (
        (tmp_path / "c.csv", "no such file"),
        (tmp_path / "*.dta", "no file matches"),
        (tmp_path, "folder"),
    ):
        with pytest.raises(DataError, match=message):
            clean_dataset(Source(path=str(path), columns=COLUMNS))


def test_a_column_that_one_file_lacks_is_reported(clean, tmp_path):
    panel(year=[2005]).drop("capital").write_csv(tmp_path / "second.csv")
    assert any("second.csv: no column `capital`" in text for text in clean(path=str(tmp_path / "*.csv")).warnings)


def test_a_wide_file_keeps_only_the_columns_that_settings_mention(clean):
    wide = panel(**{f"v{i}": [i, i] for i in range(70)})
    cleaned = clean(wide, '{"controls":["lag(V12)"]}', derive={"x": "v3 * 2"}, read={"columns": ["v40"]})
    assert [name for name in cleaned.spec.columns if name.startswith("raw:v")] == ["raw:v3", "raw:v12", "raw:v40"]
    assert len(cleaned.omitted) == 67
    with pytest.raises(DataError, match="Did you mean `capital`"):
        clean(wide, columns=COLUMNS | {"capital": "captial"})


def test_a_cross_section_needs_neither_firm_nor_year(clean):
    frame = clean(panel(sales=[1, 2, 3]), columns={"output": "sales"}).frame
    assert frame.select("firm", "year", "industry").rows() == [("1", 0, "all"), ("2", 0, "all"), ("3", 0, "all")]


def test_awkward_industry_names_come_through_as_written(clean):
    names = ["../a b/c", "<b>&%_", "=1+1"]
    assert clean(panel(sector=names)).frame["industry"].to_list() == names


def test_frames_clean_as_files_do_and_are_left_alone(clean):
    frame = panel(plant=[1, 1, 2], year=[2000, 2001, 2000], sales=[1.5, float("nan"), 0.0])
    before, expected = frame.clone(), clean(frame).frame.select(pl.exclude("^raw:.*$"))
    pandas = frame.to_pandas().astype({"sector": "category", "capital": object}).set_index(["plant", "year"])
    for given in (frame, frame.lazy(), pandas):
        assert_frame_equal(clean_frame(given, COLUMNS).frame.select(expected.columns), expected)
    assert frame.equals(before)
    for given, message in ((frame.clear(), "no rows"), ([1, 2], "polars or pandas")):
        with pytest.raises(DataError, match=message):
            clean_frame(given, COLUMNS)


@pytest.mark.parametrize(
    "fault", [{"capital": math.nan}, {"capital": -math.inf}, {"capital": 1}, {"firm": "1"}, {"stray": 1}]
)
def test_the_clean_schema_catches_what_a_bug_would_leave(clean, fault):
    cleaned = clean()
    with pytest.raises((SchemaError, SchemaErrors)):
        check_clean(cleaned.frame.with_columns(**{k: pl.lit(v) for k, v in fault.items()}), cleaned.spec)


def test_a_share_that_fits_its_materials_draws_no_warning_and_another_share_does():
    rng = np.random.default_rng(3)
    part, other = rng.uniform(0.3, 0.8, (2, 300))
    frame = panel(sales=rng.lognormal(6, 1, 300), part=part.round(2), other=other).with_columns(
        cost=pl.col("sales") * pl.Series(part)
    )
    for role in ("materials_cost", "materials"):
        for share in ("part", "other"):
            roles = COLUMNS | {role: "cost", "materials_share": share}
            warnings = clean_frame(frame, roles, labor_in_materials=True).warnings
            assert ["disagrees" in text for text in warnings] == [True] * (share == "other")


def test_a_spike_at_zero_in_logs_is_reported_and_can_be_cured():
    rng = np.random.default_rng(4)
    investment = np.where(np.arange(400) < 30, 0, rng.normal(1, 1, 400))
    frame = panel(sales=rng.normal(5, 1, 400), capital=4.0, inv=investment, staff=np.log(rng.geometric(0.3, 400)))
    roles = COLUMNS | {"investment": "inv", "labor": "staff"}
    (warning,) = clean_frame(frame, roles, "logs").warnings
    assert "in 30 rows" in warning and "`zero_means_none: [inv]`" in warning
    cured = clean_frame(frame, roles, "logs", zero_means_none="inv").frame
    assert cured["investment"].null_count() == cured["investment_zero"].sum() == 30


def test_a_survey_with_numbered_questions_is_not_taken_for_a_wide_file():
    assert clean_frame(panel(l10=[1], l11=[1], d10=[1], d11=[1]), COLUMNS | {"labor": "l10"}).warnings == []


def test_accents_in_a_condition_match_however_they_were_typed():
    kept = clean_frame(panel(sector=["Caf\u00e9", "Tea"]), COLUMNS, keep="sector <> 'Cafe\u0301'")
    assert kept.frame["industry"].to_list() == ["Tea"]


def test_a_home_folder_is_found_in_every_path(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    panel(sales=[10.0]).write_csv(tmp_path / "a.csv")
    (tmp_path / "p.csv").write_text("year,ppi\n2000,2\n")
    source = Source(path="~/a*.csv", columns=COLUMNS, deflators=[{"path": "~/p.csv", "prices": {"output": "ppi"}}])
    assert clean_dataset(source).frame["output"].to_list() == pytest.approx([math.log(5)])


def test_duplicates(clean):
    frame = panel(plant=[1, 1, 2, 2, 3], sales=[5, 5, 6, 7, 8])
    assert clean(frame, duplicates="drop").frame["firm"].to_list() == ["1", "3"]
    with pytest.raises(DataError, match="plant = 2"):
        clean(frame, duplicates="drop_identical")


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("split", "abbcd"), ("modal", "bbbbd"), ("first", "aaaad"), ("last", "ccccd"), ("drop", "d")],
)
def test_industry_switchers(clean, rule, expected):
    cleaned = clean(panel(plant=[1, 1, 1, 1, 2], year=[1, 2, 3, 4, 1], sector=list("abbcd")), industry_switchers=rule)
    assert "".join(cleaned.frame.sort("firm", "year")["industry"]) == expected
    assert any("1 firm changed industry" in text for text in cleaned.warnings) == (rule == "split")


def test_spells_end_at_gaps_and_at_changes_of_industry(clean):
    frame = panel(plant=[1] * 5 + [2] * 4, year=[1, 2, 3, 5, 6, 7, 8, 9, 10], sector=[1] * 7 + [2] * 2).reverse()
    cleaned = clean(frame, min_spell=3)
    assert cleaned.frame.select("firm", "year").rows() == [("1", 1), ("1", 2), ("1", 3)]
    assert cleaned.sample.row(-1) == ("spell shorter than 3 consecutive years", 6, 3)


def test_small_industries(clean):
    frame = panel(plant=[1, 1, 1, 2, 3], year=[1, 2, 3, 1, 1], sector=list("aaabb"))
    assert set(clean(frame, min_industry_firms=2).frame["industry"]) == {"b"}
    assert set(clean(frame, min_industry_rows=3).frame["industry"]) == {"a"}


TAILS = panel(sales=[*range(1, 11), *range(101, 111), None, 0], sector=[1] * 10 + [2] * 12)


def test_trimming_takes_each_groups_tails_and_leaves_unknown_values(clean):
    def dropped(trim):
        return set(TAILS["sales"]) - set(clean(TAILS, trim=trim).frame["raw:sales"])

    assert dropped(0.1) == {1, 10, 101, 110}
    assert dropped(0.09) == set()
    assert dropped({"columns": "revenue", "lower": 0, "upper": 0.9, "by": []}) == {109, 110}


def test_trimming_a_share(clean):
    frame = panel(capital=[5, 50, 50, 50, 95])
    settings = {"columns": ["materials_share"], "lower": 0.2, "upper": 0.8}
    assert clean(frame, columns=COLUMNS | {"materials_cost": "capital"}, trim=settings).frame.height == 3


def test_winsorizing_reaches_every_role_and_lifts_no_zero(clean):
    cleaned = clean(TAILS, winsorize=0.1)
    rows = cleaned.frame.sort(pl.col("firm").cast(int))
    assert rows["raw:sales"].to_list() == [2, *range(2, 10), 9, 102, *range(102, 110), 109, None, 0]
    assert rows["output"][0] == pytest.approx(math.log(2))
    assert cleaned.sample.row(-1)[0].startswith("winsorize: 4 values")


@pytest.mark.parametrize("mean", [0, 2, 12])
def test_the_wrong_scale_draws_a_warning_and_the_right_one_none(mean):
    logs = panel(
        sales=np.random.default_rng(0).normal(mean, 1, 500), capital=np.random.default_rng(1).normal(mean, 1, 500)
    )
    levels = logs.with_columns(pl.col("sales", "capital").exp())
    assert "look like logs" in clean_frame(logs, COLUMNS, "levels").warnings[0]
    assert "look like levels" in clean_frame(levels, COLUMNS, "logs").warnings[0]
    assert clean_frame(logs, COLUMNS, "logs").warnings == clean_frame(levels, COLUMNS, "levels").warnings == []


def test_logs_of_logs_stop_a_run_unless_the_user_insists():
    size = np.random.default_rng(0).normal(10, 1, (2, 2000))
    logs = panel(sales=size[0], capital=size.mean(axis=0))
    with pytest.raises(DataError, match="set `scale: logs`"):
        clean_frame(logs, COLUMNS)
    narrow = logs.with_columns((pl.col("sales", "capital") / 4).exp())
    assert "look like logs" in clean_frame(narrow, COLUMNS).warnings[0]
    assert clean_frame(logs, COLUMNS, trust_scale=True).warnings == []
    with pytest.raises(DataError, match="look like logs: `ln_k`"):
        clean_frame(panel(sales=np.exp(size[0]), ln_k=size[1]), COLUMNS | {"capital": "ln_k"})


@pytest.mark.parametrize("keep", ["year >= 1995 & year <= 1997", "1995 <= year <= 1997", "inrange(year, 1995, 1997)"])
def test_the_rows_that_meet_each_condition_are_counted(keep):
    frame = panel(year=[93, 94, 95, 96, 97, 98], age=[1, 2, 3, None, 5, 6])
    cleaned = clean_frame(frame, COLUMNS, derive={"old": "age > 2", "late": "1996 < year"}, keep=keep)
    assert cleaned.frame["year"].to_list() == [95, 96, 97]
    counts = cleaned.tables["conditions"].select("n_true", "n_false", "n_unknown").rows()
    assert counts == [(3, 2, 1), (2, 4, 0), (3, 3, 0), *([(4, 2, 0), (5, 1, 0)] if "&" in keep else [])]


@pytest.mark.parametrize(
    ("frame", "roles", "message"),
    [
        (panel(share=[55, 60]), {"materials_share": "share"}, "median share of materials"),
        (panel(share=[-0.5, -0.6]), {"materials_share": "share"}, "look like logs: `share`"),
        (panel(pay=[30_000, 40_000]), {"wage_bill": "pay"}, "median share of labour"),
        (panel(plant=[1, 1], year=[2000, 2005]), {}, "set `period: 5`"),
        (panel(cost=[60, 70], part=[0.1, 0.2]), {"materials_cost": "cost", "materials_share": "part"}, "disagrees"),
        (panel(cost=[60, 70]), {"materials_cost": "cost"}, "No column is named as `labor`"),
        (
            panel(y_2001=[1], y_2002=[1], k_2001=[1], k_2002=[1]),
            {"revenue": "y_2002", "capital": "k_2001"},
            "wide: true",
        ),
        (panel(plant=["007", "7"]), {}, "leading zeros"),
        (panel(plant=["1.23457E+11", "A"]), {}, "scientific notation"),
        (panel(plant=["Total", "A"]), {}, "add up the others"),
        (panel(pay=[-60, -70, 0]), {"wage_bill": "pay"}, 'derive: {pay: "abs'),
        (panel(plant=[1, 1], year=[2000, 2001], capital=[5, None]), {}, "known only in 2000. To build the rest"),
        (panel(capital=[None, None]), {}, "missing in every row"),
    ],
)
def test_doubtful_data_draw_a_warning(frame, roles, message):
    assert message in clean_frame(frame, COLUMNS | roles).warnings[0]
