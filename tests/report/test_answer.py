from dataclasses import replace

import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.analysis.fit_tables import fit_tables
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.files import read_csv, write_csv
from prodflow.report.answer import Answer
from prodflow.report.collect import estimators_table, write_derived
from prodflow.report.results import Results
from prodflow.report.schemas import write_checked
from prodflow.report.summary import closing_summary

LONG = "Try " + "a rather long cure " * 12 + "to its very end."
CAPITAL = {"a": 0.1, "b": 0.2, "c": 0.9}


@pytest.fixture(scope="module")
def fits(plants, plant_columns):
    panel, spec = build_panel(plants(), plant_columns)
    options = parse_options("ols", {})
    return [run_estimator(Panel.from_frame(rows, spec), "ols", options) for rows in panel.partition_by("industry")]


def publish(folder, estimates):
    labels = dict.fromkeys(estimate.estimator for estimate in estimates)
    listed = [{"estimator": label, "method": "ols", "title": "", "options": "{}"} for label in labels]
    write_checked(fit_tables(estimates) | {"estimators": estimators_table(listed)}, folder / "tables", False)
    write_derived(folder / "tables", "t", False)
    write_csv(pl.DataFrame({"step": ["read"], "rows_left": [720]}), folder / "tables" / "sample.csv")
    return Answer(Results(folder))


def judged(fit, label, verdict, code="invalid_proxy"):
    """The fit under another label, with one finding of this severity and that label's elasticity of capital."""
    finding = {
        "code": code,
        "severity": verdict.replace("passed", "note"),
        "inputs": None,
        "message": "M.",
        "cure": LONG,
    }
    records = {name: [row | {"verdict": verdict} for row in fit.records[name]] for name in ("elasticities", "markups")}
    records["elasticities"][0]["estimate"] = CAPITAL[label]
    records["coefficients"] = [{"term": "returns_to_scale", "estimate": 1.25, "std_error": 0.125}]
    return replace(fit, estimator=label, records=fit.records | records | {"findings": [finding]})


@pytest.fixture(scope="module")
def mixed(fits, tmp_path_factory):
    states = [("passed", "passed", "doubtful"), ("doubtful", "unusable", "doubtful")]
    estimates = [
        judged(fit, label, verdict, "invalid_proxy" if label != "c" else "weak_instruments")
        for fit, own in zip(fits, states, strict=True)
        for label, verdict in zip("abc", own, strict=True)
    ]
    return publish(tmp_path_factory.mktemp("mixed"), estimates)


def test_the_answer_names_what_is_rejected_and_what_remains(mixed):
    assert mixed.headline == (
        "Of 6 fits, 2 passed (`a` and `b` in 1 of 2 industries). Not passed: 2 rejected by a test or by the bounds; "
        "2 weakly identified, imprecise or implausible."
    )
    assert mixed.rejected == ["The proxy does not reveal productivity (for `a` and `b` in 1 of 2 industries)."]
    assert mixed.problems == ["The instruments are weak (for `c` in both industries)."]
    assert mixed.cures == [
        f"The proxy does not reveal productivity (`a` and `b`). {LONG}",
        f"The instruments are weak (`c`). {LONG}",
    ]


def test_what_could_not_be_tested_is_told_from_what_is_rejected(fits, tmp_path):
    answer = publish(tmp_path, fits)
    assert answer.headline == "Of 2 fits, none passed. Not passed: 2 only because an assumption could not be tested."
    claim = "The data cannot test whether firms choose inputs without knowing their productivity"
    assert answer.untested == [f"{claim} (for `ols` in both industries)."] and not answer.rejected


def test_if_nothing_remains_it_says_so(fits, tmp_path):
    answer = publish(tmp_path, [judged(fits[0], "a", "unusable")])
    assert answer.headline.startswith("Of 1 fit, none passed") and answer.cures


def test_the_console_says_the_same_in_whole_sentences(mixed):
    summary = closing_summary({"plants": mixed.results.folder})
    text = " ".join(summary.split())
    assert mixed.headline in text
    assert max(map(len, summary.splitlines()[:-1])) <= 110 and "..." not in summary


def test_a_run_in_which_nothing_ran_says_so_first_with_the_cure(mixed, plants, plant_columns, tmp_path):
    columns = {role: name for role, name in plant_columns.items() if not role.startswith("materials")}
    panel = Panel.from_frame(*build_panel(plants(["1"]), columns))
    publish(tmp_path, [run_estimator(panel, method, parse_options(method, {})) for method in ("ols", "fe")])
    first, *rest = (
        closing_summary({"plants": mixed.results.folder, "bare": tmp_path}).strip().split("\n\n")[0].split("\n")
    )
    assert first == "bare: No estimator could run on these data."
    assert "`output_type: value_added`" in " ".join(" ".join(rest).split())


def test_comparisons_carry_verdicts_real_errors_and_returns_to_scale(mixed):
    tables = mixed.results.folder / "tables"
    markup = mixed.results.table("markups").filter(industry="2", estimator="b").row(0, named=True)
    lines = (tables / "compare_markups.md").read_text(encoding="utf-8").split("| 2 |")[1].splitlines()
    assert f"{markup['mean_log']:.3f}‡" in lines[1] and f"({markup['std_error']:.3f})" in lines[2]
    latex = (tables / "compare_elasticities.tex").read_text(encoding="utf-8")
    assert r"returns to scale & 1.250\dag{} & 1.250\ddag{} & 1.250\dag{}" in latex and "& (0.125)" in latex
    wide = read_csv(tables / "compare_elasticities.csv").row(-1, named=True)
    assert (wide["b_verdict"], wide["b_returns_to_scale_se"]) == ("unusable", 0.125)
    assert set(mixed.results.table("markup_distribution").filter(estimator="b")["verdict"]) == {"unusable"}


def test_a_range_travels_with_its_centre(plants, plant_columns, tmp_path):
    panel, spec = build_panel(plants(["1"]), plant_columns)
    fit = run_estimator(Panel.from_frame(panel, spec), "bounds", parse_options("bounds", {}))
    publish(tmp_path, [fit])
    scale, markup = fit.coefficients.filter(term="returns_to_scale"), fit.markups[0]
    for topic, row, column in (("elasticities", scale, "returns_to_scale"), ("markups", markup, "mean_log")):
        low, high = row["ci_low", "ci_high"].row(0)
        assert f"[{low:.2f}, {high:.2f}\\]" in (tmp_path / f"tables/compare_{topic}.md").read_text(encoding="utf-8")
        assert read_csv(tmp_path / f"tables/compare_{topic}.csv")[f"bounds_{column}_ci_high"][0] == high
    assert "the centre of a range" in Fits(panel, spec, [fit]).table("productivity_decomposition")["note"][0]


def test_derived_tables_come_out_the_same_from_the_files(mixed):
    tables = mixed.results.folder / "tables"
    before = {path: path.read_bytes() for path in tables.glob("*.*")}
    write_derived(tables, "t", False)
    assert {path: path.read_bytes() for path in tables.glob("*.*")} == before
