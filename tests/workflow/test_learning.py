"""An event inside the law of motion, from a config to the report and from Python."""

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.errors import ConfigError
from prodflow.files import read_csv
from prodflow.pipeline.config import parse_config
from prodflow.simulate.learning import Learning, simulate_learning

DATA = simulate_learning(np.random.default_rng(0), Learning("treated", second_stock=True), 1500)
ESTIMATORS = {"gnr": {}, "plain": {"method": "gnr"}, "ols": {}, "deu": {}}
EVENT = {"start_column": "start", "outcomes": ["productivity"], "difference_bootstrap": 0}


def config(**event):
    dataset = {"path": "panel.csv", "scale": "logs", "columns": DATA.columns, "simulated": True}
    return {"datasets": {"d": dataset | {"estimators": ESTIMATORS, "events": {"aid <b>": EVENT | event}}}}


def outside(findings):
    return findings.filter(code="event_outside_motion")["estimator"].to_list()


@pytest.mark.long
def test_one_setting_puts_an_event_into_the_law_of_motion(workflow):
    DATA.frame.write_csv(workflow.folder / "panel.csv")
    tables = workflow.folder / "results/d/tables"
    workflow(config())
    assert outside(read_csv(tables / "did_findings.csv")) == ["gnr", "plain", "deu"]

    workflow(config(in_law_of_motion=["gnr"]), targets=())
    assert outside(read_csv(tables / "did_findings.csv")) == ["plain", "deu"]
    found = read_csv(tables / "coefficients.csv").filter(pl.col("term").str.contains("event:"))
    assert found["estimator"].unique().to_list() == ["gnr"]
    truth = {"motion:event:aid <b>": 0.08, "motion:lag(event:aid <b>)": 0.0, "long_run:event:aid <b>": 0.08 / 0.3}
    assert found["term"].to_list() == list(truth)
    assert (np.abs(found["estimate"] - pl.Series(truth.values())) < 3 * found["std_error"]).all()
    assert found["ci_low"][0] > 0
    page = (workflow.folder / "results/d/report.html").read_text()
    assert "long_run:event:aid &lt;b&gt;" in page

    result = prodflow.compare(DATA.frame, ESTIMATORS, columns=DATA.columns, scale="logs", name="d")
    event = result.event(name="aid <b>", in_law_of_motion=["gnr"], **EVENT)
    np.testing.assert_allclose(event.motion["estimate"], found["estimate"])
    assert "What moves productivity" in repr(event)
    assert prodflow.open_run(workflow.folder / "results/d").events["aid <b>"].motion.height == 3

    workflow(config(in_law_of_motion=["gnr"], start_column=None, treated="firm < 500", start=2004))
    assert read_csv(tables / "coefficients.csv").filter(term="motion:event:aid <b>")["ci_low"][0] < 0.03


def test_true_means_every_estimator_that_can_take_it():
    dataset = parse_config(config(in_law_of_motion=True)).datasets["d"]
    assert [label for label in ESTIMATORS if dataset.estimator(label).given] == ["gnr", "plain"]


@pytest.mark.parametrize(("labels", "message"), [(["ols"], "takes no `markov_controls`"), (["acf"], "names `acf`")])
def test_a_label_that_cannot_take_it_is_refused(labels, message):
    with pytest.raises(ConfigError, match=message):
        parse_config(config(in_law_of_motion=labels))
