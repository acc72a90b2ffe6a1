"""The example configs on the real panels, against values from other programs."""

from pathlib import Path

import polars as pl
import pytest

from prodflow.bundle import project_folder
from prodflow.pipeline.config import read_config


def example(name, real_data, **changes):
    (dataset,) = read_config([project_folder() / f"config/examples/{name}.yaml"])["datasets"].values()
    return {"datasets": {name: dataset | {"path": str(real_data / Path(dataset["path"]).name)} | changes}}


def estimates(table, inputs, key="input", value="estimate", **where):
    found = dict(table.filter(**where)[key, value].rows())
    return pytest.approx([found[name] for name in inputs], abs=1e-5)


@pytest.mark.long
def test_chile_shuffled_and_with_text_identifiers(workflow, real_data):
    frame = pl.read_csv(real_data / "chile.csv", infer_schema=False).sample(fraction=1, shuffle=True, seed=0)
    frame.with_columns(idvar="plant " + pl.col("idvar").str.reverse()).write_csv(workflow.folder / "chile.csv")
    config = example("chile", real_data, path="chile.csv") | {"seed": 20}
    table = workflow(config).table("chile", "elasticities")
    expected = {
        "ols": [0.457862, 0.365248, 0.320566],
        "op": [0.314346, 0.255582, 0.167542],
        "lp": [0.198524, 0.169371, 0.116542],
        "acf": [0.645674, 0.644030, 0.250808],
        "wooldridge": [0.254801, 0.218014, 0.160103],
    }
    inputs = ["fX1", "fX2", "capital"]
    for label, values in expected.items():
        assert values == estimates(table, inputs, estimator=label)
    assert estimates(table, inputs, value="std_error", estimator="wooldridge") == [0.037290, 0.032715, 0.038607]
    assert set(table.filter(estimator="acf")["n_obs", "status"].rows()) == {(1944, "warning")}


def test_colombia(workflow, real_data):
    estimators = {f"gnr{degree}": {"method": "gnr", "degree": degree, "markov_degree": 3} for degree in (2, 3)}
    config = example("colombia", real_data, keep="industry = 311", estimators=estimators | {"op": {}})
    table = workflow(config).table("colombia", "elasticities")
    inputs = ["labor", "capital", "materials"]
    assert estimates(table, inputs, estimator="gnr3") == [0.226104, 0.110729, 0.679259]
    assert estimates(table, inputs, estimator="gnr2") == [0.211293, 0.123012, 0.672085]
    skipped = table.filter(estimator="op").row(0, named=True)
    assert skipped["status"] == "skipped"
    assert "`investment`" in skipped["message"]


def test_spain(workflow, real_data):
    estimators = {"dlw": {"weighting": "one_step", "year_effects": True}}
    workflow(example("spain", real_data, keep="industry IN (1, 3, 5, 7)", estimators=estimators))
    table, inputs = workflow.table("spain", "elasticities"), ["capital", "labor", "materials"]
    assert estimates(table, inputs, industry="1") == [0.037813, 0.182587, 0.773760]
    assert estimates(table, inputs, industry="5") == [0.022760, 0.305066, 0.676174]
    markups = workflow.table("spain", "markups")
    assert estimates(markups, "15", "industry", "mean_log", input="variable") == [0.072334, 0.082303]
    for industry, labor in {"1": 1.7, "3": 1.3, "7": -4.5}.items():
        lowest = workflow.table("spain", "solutions").filter(industry=industry).sort("objective").row(0, named=True)
        assert (round(lowest["labor"], 1), lowest["admissible"], lowest["chosen"]) == (labor, False, False)


def test_blundell_bond(workflow, real_data):
    estimators = {"blundell_bond": {"system": False, "min_lag": 2, "steps": 1, "year_effects": True}}
    table = workflow(example("blundell_bond", real_data, estimators=estimators)).table("blundell_bond", "coefficients")
    terms = ["output_lag", "labor", "labor_lag", "capital", "capital_lag"]
    assert estimates(table, terms, "term") == [0.326421, 0.512870, 0.072606, 0.131829, -0.206630]
    assert estimates(table, terms[:1], "term", "std_error") == [0.052161]
