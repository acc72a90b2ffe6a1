"""`prodflow init` and `prodflow check`, as a newcomer uses them."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

from prodflow.cli import main
from prodflow.config.workflow import load_config
from prodflow.data.guess import guess_generic, guess_layout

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


@pytest.mark.parametrize(
    ("names", "layout"),
    [
        ("GVKEY datadate SALE COGS", "compustat"),
        ("ORDINAL VENTAS90 VENTAS91", "esee"),
        ("事業所番号 製造品出荷額等", "census"),
        ("gvkey year output capital", "generic"),
    ],
)
def test_layouts_are_recognised(names, layout):
    assert guess_layout(pl.DataFrame(schema=names.split())) == layout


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


@pytest.mark.parametrize(
    ("file", "scale", "roles"),
    [
        ("chile.csv", "logs", 7),
        ("colombia.csv", "logs", 8),
        ("spain.csv", "levels", 12),
        ("blundell_bond.dta", "levels", 5),
    ],
)
def test_real_panels_need_no_correction_to_their_columns(real_data, capsys, file, scale, roles):
    assert main(["init", str(real_data / file), "--output", "-", "--name", "real"]) == 0
    printed = capsys.readouterr()
    dataset = yaml.safe_load(printed.out)["datasets"]["real"]
    assert (dataset["scale"], len(dataset["columns"]), printed.err) == (scale, roles, "")
