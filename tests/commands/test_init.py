"""`prodflow init` and `prodflow check`, as a newcomer uses them."""

import re
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from prodflow.cli import main
from prodflow.config.columns import Columns
from prodflow.data.clean import clean_dataset
from prodflow.data.guess import guess_generic
from prodflow.pipeline.config import load_config

CONFIG = Path("config/config.yaml")


@pytest.fixture
def firms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    amounts = ("Sales (EUR)", "Total fixed assets", "Employees", "Material costs")
    keys = {"no": np.repeat(np.arange(40), 3), "Jahr": np.tile([2000, 2001, 2002], 40), "NACE": [10] * 111 + [20] * 9}
    return pl.DataFrame(keys | {name: rng.lognormal(8, 1, 120) for name in amounts})


def line_of(text, label):
    return next(line for line in text.splitlines() if line.split()[:1] == [label])


def test_init_writes_a_config_that_check_accepts(firms, capsys):
    firms.write_csv("my firms.csv", separator=";", decimal_comma=True)
    assert main(["init", "my firms.csv"]) == 0
    dataset = load_config([CONFIG]).datasets["my_firms"]
    assert dataset.columns.model_dump(exclude_none=True) == {
        "firm": "no",
        "year": "Jahr",
        "industry": "NACE",
        "revenue": "Sales (EUR)",
        "capital": "Total fixed assets",
        "labor": "Employees",
        "materials_cost": "Material costs",
    }
    assert "acf" in dataset.estimators and "cost_share" not in dataset.estimators
    capsys.readouterr()

    assert main(["check"]) == 0
    report = capsys.readouterr().out
    assert "120 rows, 40 firms, 2 industries, 2000 to 2002" in report
    assert "can run (120 complete rows; too few firms in industry 20)" in line_of(report, "acf")
    assert "skipped: the data lack `investment`" in line_of(report, "op")
    assert not Path("results").exists()


def test_init_never_overwrites(firms, capsys):
    firms.write_csv("a.csv")
    Path("mine.yaml").write_text("precious")
    assert main(["init", "a.csv", "--output", "mine.yaml"]) == 1
    assert Path("mine.yaml").read_text() == "precious"
    assert main(["init", "a.csv", "--output", "-", "--read", "missing=X,-9"]) == 0
    assert yaml.safe_load(capsys.readouterr().out)["datasets"]["a"]["read"] == {"missing": ["X", "-9"]}


def test_a_fault_in_the_data_is_named_by_init_and_fails_check(firms, capsys):
    pl.concat([firms, firms.head(1)]).rename({"no": "firm"}).write_csv("a.csv")
    assert main(["init", "a.csv"]) == 0
    assert "duplicate firm-year" in capsys.readouterr().err
    assert main(["check", "--configfile", str(CONFIG)]) == 1
    assert "dataset `a`: a.csv: duplicate firm-year" in capsys.readouterr().err


def test_check_knows_which_methods_a_cross_section_allows(firms, capsys):
    firms.filter(Jahr=2000).write_csv("a.csv")
    main(["init", "a.csv"])
    capsys.readouterr()
    assert main(["check"]) == 0
    report = capsys.readouterr().out
    assert "can run" in line_of(report, "ols")
    assert all("skipped" in line_of(report, method) for method in ("acf", "fe", "gnr", "blundell_bond"))


def test_check_tries_events(firms, capsys):
    firms.write_csv("a.csv")
    main(["init", "a.csv"])
    Path("more.yaml").write_text("datasets: {a: {events: {e: {treated: 'regoin = 3', start: 2001}}}}")
    assert main(["check", "--configfile", str(CONFIG), "more.yaml"]) == 1
    assert "regoin" in capsys.readouterr().err
    Path("more.yaml").write_text("datasets: {a: {events: {e: {treated: '10 <= no < 20 & NACE == 10', start: 2001}}}}")
    assert "NACE == 10 30 of 120" in checked(capsys, "--configfile", str(CONFIG), "more.yaml")[1]


def test_logs_value_added_and_kinds_of_labour_are_recognised():
    frame = pl.DataFrame({name: [1.5] for name in ("id", "year", "ln_va", "lnK", "l1", "l2", "ln_m")})
    assert guess_generic(frame) == {
        "scale": "logs",
        "output_type": "value_added",
        "columns": {
            "firm": "id",
            "year": "year",
            "output": "ln_va",
            "capital": "lnK",
            "labor": ["l1", "l2"],
            "materials": "ln_m",
        },
    }


@pytest.fixture
def started(economy, tmp_path, monkeypatch, capsys):
    """Runs `init` on a frame, or on `a.csv` as it is, and gives the dataset and what was printed."""
    monkeypatch.chdir(tmp_path)

    def start(frame=None, *flags):
        if frame is not None:
            frame.write_csv("a.csv")
        CONFIG.unlink(missing_ok=True)
        assert main(["init", "a.csv", *flags]) == 0
        printed = capsys.readouterr()
        return load_config([CONFIG]).datasets["a"], " ".join((printed.out + printed.err).split())

    return start


def checked(capsys, *flags):
    status = main(["check", *flags])
    printed = capsys.readouterr()
    return status, " ".join((printed.out + printed.err).split())


def test_an_open_question_stops_check_until_its_role_is_named(economy, started, capsys):
    dataset, printed = started(economy.select("firm", "year", "sales", "capital", "labor", vorl="materials"))
    assert "revenue sales (its name)" in printed and "Which column is materials? Perhaps `vorl`." in printed
    assert len(dataset.open_questions()) == 1
    status, report = checked(capsys)
    assert status == 1 and "Perhaps `vorl`" in report
    CONFIG.write_text(CONFIG.read_text().replace("# materials_cost: COLUMN", "materials_cost: vorl"))
    status, report = checked(capsys)
    assert status == 0 and "materials vorl; only a proxy and not an input" in report


@pytest.fixture
def unnamed(economy):
    amounts = {"v1": "sales", "v2": "capital", "v3": "labor", "v4": "materials"}
    return economy.select("firm", "year", **{name: pl.col(column).log() for name, column in amounts.items()})


def test_roles_as_arguments_settle_the_scale_shares_and_estimators(unnamed, started, capsys):
    unnamed.write_csv("a.csv")
    assert main(["init", "a.csv"]) == 0 and "v1: " in capsys.readouterr().err
    roles = ["--role", "revenue=V1", "capital=v2", "labor=v3", "materials=v4", "--set", "assume={markup: 1}"]
    before = CONFIG.read_text()
    assert main(["init", "a.csv", "--replace", *roles]) == 0
    dataset = load_config([CONFIG]).datasets["a"]
    assert (dataset.scale, dataset.output_type, dataset.columns.materials_cost) == ("logs", "gross", "v4")
    assert {"bounds", "gnr"} <= set(dataset.estimators) and not dataset.questions
    assert dataset.assume.limits("markup") == (1, 1) and "# Labour's marginal revenue product" in CONFIG.read_text()
    assert Path(f"{CONFIG}.bak").read_text() == before


def test_no_replaced_config_is_ever_lost(unnamed, started, capsys):
    unnamed.head(50).write_csv("a.csv")
    CONFIG.parent.mkdir(exist_ok=True)
    for text in ("# first", "# second", "# third"):
        CONFIG.write_text(text)
        assert main(["init", "a.csv", "--replace"]) == 0
    kept = {path.name.removeprefix(CONFIG.name): path.read_text() for path in CONFIG.parent.glob("*.bak*")}
    assert kept == {".bak": "# third", ".bak.1": "# first", ".bak.2": "# second"}
    assert f"{CONFIG}.bak.2" in capsys.readouterr().out


def test_a_terminal_is_asked_until_nothing_is_open(unnamed, started, monkeypatch):
    replies = iter(["v9", "1", "v1", "1", "v2", "v3", "1", "1"])
    monkeypatch.setattr("builtins.input", lambda: next(replies))
    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    dataset, printed = started(unnamed)
    assert "no column `v9`" in printed and not dataset.questions and "gnr" in dataset.estimators
    assert (dataset.scale, dataset.columns.revenue, dataset.columns.materials_cost) == ("logs", "v1", "v4")


def test_capital_of_one_year_is_built_by_init_and_otherwise_gives_no_lags(economy, started, capsys):
    frame = economy.select(
        "firm", "year", "sales", "labor", "materials", "investment", capital=pl.when(year=2001).then("capital")
    )
    assert clean_dataset(started(frame)[0]).frame["capital"].null_count() == 0
    CONFIG.write_text(CONFIG.read_text().replace("perpetual_inventory:", "#"))
    report = checked(capsys)[1]
    assert "gnr skipped: it needs lags" in report and "ols can run" in report and "perpetual inventory" in report


def test_check_shows_each_role_as_the_run_uses_it(economy, started, capsys):
    started(economy.select("firm", "year", "sales", "capital", "labor", "materials", ppi="index"))
    report = checked(capsys)[1]
    for text in (
        "firm firm year year; a lag is a year industry none",
        "output sales / ppi; taken as gross output",
        "output_price ppi; a deflator",
        "materials share materials / sales",
    ):
        assert text in report


def test_check_says_first_that_every_estimator_would_be_skipped(economy, started, capsys):
    started(economy.select("firm", "year", "sales", "capital", "labor"))
    CONFIG.write_text(CONFIG.read_text().replace("output_type: value_added", "output_type: gross"), "utf-16")
    status, report = checked(capsys)
    first = report.split("360 rows")[0]
    assert status == 1
    assert "Every estimator would be skipped" in first and "`output_type: value_added`" in first


def test_check_warns_of_a_repeated_key(economy, started, capsys):
    started(economy.select("firm", "year", "sales", "capital", "labor"))
    CONFIG.write_text(CONFIG.read_text().replace("seed: 1\n", "seed: 1\nseed: 2\n"))
    status, report = checked(capsys)
    assert status == 0 and re.search(r"`seed`.* 2\b.* 3\b", report)


def test_years_in_the_header_give_a_panel(economy, started):
    names = {"sales": "Operating revenue\nth EUR", "capital": "Fixed assets\nth EUR", "labor": "Number of employees\n"}
    names["materials"] = "Material costs\nth EUR"
    years = [
        economy.filter(year=year).select(pl.col(column).alias(f"{name} {year}") for column, name in names.items())
        for year in (2004, 2003, 2002)
    ]
    dataset, _ = started(pl.concat([economy.filter(year=2001).select(Company="firm"), *years], how="horizontal"))
    panel = clean_dataset(dataset).frame.filter(firm="1007")
    assert dataset.read.wide and not dataset.questions
    assert panel["revenue"].exp().to_list() == pytest.approx(economy.filter(firm=1007)["sales"][1:].to_list())


def test_a_file_without_a_header_takes_its_names_from_the_command(economy, started, capsys):
    economy.select("firm", "year", "sales", "capital", "labor").write_csv("a.csv", separator=" ", include_header=False)
    assert main(["init", "a.csv"]) == 1 and "names" in capsys.readouterr().err
    dataset, _ = started(None, "--read", "names=id,year,sales,k,l")
    assert clean_dataset(dataset).frame.height == economy.height


def test_a_long_file_in_order_of_years_is_seen_whole(economy, started):
    copies = [economy.with_columns(pl.col("firm") + 100 * n, year=5 * pl.col("year") - 8000) for n in range(30)]
    dataset, _ = started(pl.concat(copies).sort("year").select("year", "sales", "capital", "labor", pn="firm"))
    assert (dataset.columns.firm, dataset.period) == ("pn", 5)


def test_mixed_scales_zeros_and_fine_industries_are_put_right(economy, started):
    number = pl.col("firm") - 1000
    frame = economy.select(
        "firm",
        "year",
        **{'ln "sales"': pl.col("sales").log(), "lnk": pl.col("capital").log(), "lnm": pl.col("materials").log()},
        ln_inv=pl.when(number % 5 == 0).then(0).otherwise(pl.col("investment").log()),
        skilled=(pl.col("labor") / 9).floor(),
        unskilled=pl.col("more_labor").ceil(),
        nace=100 * pl.col("industry") + number % 45,
    )
    dataset, _ = started(frame)
    panel = clean_dataset(dataset).frame.sort("firm", "year")
    assert not dataset.questions and panel["industry"].cast(int).equals(economy["industry"], check_dtypes=False)
    np.testing.assert_allclose(panel["labor"].exp(), frame["skilled"] + frame["unskilled"])
    assert panel["investment_zero"].sum() == 72


def test_text_in_the_file_cannot_become_a_setting(economy, started):
    odd = {"x\nseed: 2 #": pl.col("other_size"), "y\u2028: {z": pl.col("more_labor")}
    dataset, _ = started(economy.select("firm", "year", "sales", "labor", **odd))
    assert load_config([CONFIG]).seed == 1 and "seed: 2" in dataset.questions["capital"]


def test_the_estimators_suit_the_size_and_the_columns(economy, started):
    base = economy.select("firm", "year", "sales", "capital", "labor", "materials", "wages")
    small = started(base)[0].estimators
    assert list(small) == ["bounds", "ols", "gnr", "acf", "dynamic_panel", "cost_share"]
    assert small["dynamic_panel"]["technology"] == "cobb_douglas" and small["ols"] == {"year_effects": True}
    assert small["acf"]["markov_degree"] == 1
    large = started(pl.concat(base.with_columns(pl.col("firm") + 100 * n) for n in range(20)))[0].estimators
    assert "technology" not in large["dynamic_panel"] and "markov_degree" not in large["acf"]
    assert list(started(base.drop("materials", "wages"))[0].estimators) == ["bounds", "ols", "fe", "blundell_bond"]
    assert list(started(base.filter(year=2001))[0].estimators) == ["bounds", "ols", "cost_share"]


REAL_PANELS = {
    "chile.csv": "logs value_added: idvar timevar Y sX fX1 fX2 pX inv",
    "colombia.csv": "logs gross: plant year industry output capital labor intermediates share",
    "colombia_311_traits.csv": "logs gross: plant year output capital labor intermediates share",
    "chile_enia.csv": "levels gross: plant year industry output revenue capital labor wage_bill intermediates "
    "intermediates_cost investment",
    "spain.csv": "levels gross: firm year industry revenue output_price capital hours wage_bill materials_cost "
    "materials_price investment rd",
    "blundell_bond.dta": "levels value_added: id year sales capital labor",
    "griliches_mairesse.dta": "logs value_added: index yr two_digit_industry ldsal ldnpt lemp ldinv ldrnd",
    "chile_enia_1986_94.csv": "levels gross: plant year industry revenue book_capital labor wage_bill "
    "total_materials_cost investment",
    "rice_farms.csv": "Which column is the capital stock?",
    "mpdta.csv": "Which column is output?",
}


@pytest.mark.parametrize("file", REAL_PANELS)
def test_a_real_panel_gives_its_roles_or_a_question(real_data, capsys, file):
    assert main(["init", str(real_data / file), "--output", "-", "--name", "real"]) == 0
    printed = capsys.readouterr()
    dataset = yaml.safe_load(printed.out)["datasets"]["real"]
    if REAL_PANELS[file].endswith("?"):
        assert REAL_PANELS[file] in printed.err and REAL_PANELS[file] in " ".join(dataset["questions"].values())
    else:
        columns = " ".join(name for names in Columns(**dataset["columns"]).by_role().values() for name in names)
        assert (f"{dataset['scale']} {dataset['output_type']}: {columns}", printed.err) == (REAL_PANELS[file], "")


def test_yearly_files_are_one_dataset_under_their_common_name(economy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for (year,), rows in economy.select("firm", "year", "sales", "capital", "labor").group_by("year"):
        rows.write_csv(f"census_{year}.csv")
    assert main(["init", "census_*.csv"]) == 0
    dataset = load_config([CONFIG]).datasets["census"]
    assert not dataset.questions and clean_dataset(dataset).summary["industries"]["n_with_lag"].sum() == 270
