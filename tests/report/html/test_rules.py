import numpy as np
import pytest

from prodflow.simulate.events import simulate_event


@pytest.mark.long
def test_a_bad_event_stops_the_run_early_and_a_good_one_reaches_both_reports(workflow):
    sample = simulate_event(np.random.default_rng(0), firms=60, industries=1)
    sample.frame.write_csv(workflow.folder / "firms.csv")
    dataset = {"path": "firms.csv", "columns": sample.columns, "estimators": ["ols"], "simulated": True}
    events = {"flood": {"treated": "region = 99", "start": 2004}}
    workflow({"datasets": {"firms": dataset | {"events": events}}}, fails=True)
    assert "datasets.firms.events.flood: nobody is treated" in workflow.output
    assert not list(workflow.folder.glob("results/firms/estimates/*/*"))

    events["flood"] |= {"treated": "region <= 20", "outcomes": ["productivity"]}
    config, page = {"datasets": {"firms": dataset | {"events": events}}}, "results/firms/report.html"
    workflow(config, "--report", "workflow.html", "--report-after-run", targets=[page])
    assert workflow.table("firms", "did").row(0)[:4] == ("flood", "productivity", "ols", "post")
    assert "Event study: flood, productivity" in (workflow.folder / page).read_text(encoding="utf-8")
    assert "Mean elasticities and their sum, with 95" in (workflow.folder / "workflow.html").read_text(encoding="utf-8")
