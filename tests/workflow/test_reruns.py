import os
import re
import signal
import subprocess
import time

import polars as pl
import pytest

QUAKE = {"treated": "area < 6", "start": 2010, "outcomes": ["output", "productivity"]}


def estimated(run):
    """The (estimator, unit) of each estimator job in the last run."""
    return set(re.findall(r"plants: (\S+) on (\S+)", run.output))


@pytest.fixture
def config(plant_config):
    plant_config["datasets"]["plants"] |= {
        "estimators": {"ols": {"bootstrap": 20}, "fe": {}},
        "events": {"quake": dict(QUAKE)},
    }
    return plant_config


def test_only_what_changed_runs_again_and_ends_as_a_run_from_scratch(new_workflow, plants, config):
    run, frame, dataset = new_workflow(), plants(), config["datasets"]["plants"]
    data = run.folder / "plants.csv"
    frame.write_csv(data)
    assert len(estimated(run(config))) == 4
    assert "Nothing to be done" in run(config).output

    frame.sample(fraction=1, shuffle=True, seed=0).write_csv(data)
    assert re.findall(r"plants: ([a-z]+)", run(config).output.split("rows after cleaning")[0])[:-1] == ["cleaning"]

    # A revision that arrives with an old date, as from a zip file.
    frame = frame.with_columns(sales=pl.when(pl.col("id") == "1-3").then(pl.col("sales") * 2).otherwise("sales"))
    frame.write_csv(data)
    os.utime(data, (1e9, 1e9))
    assert estimated(run(config)) == {("ols", "2"), ("fe", "2")}

    dataset["estimators"]["ols"]["controls"] = ["area"]
    assert estimated(run(config)) == {("ols", "1"), ("ols", "2")}
    assert "plants: cleaning" not in run.output

    dataset["events"]["quake"]["start"] = 2011
    assert estimated(run(config)) == set()
    assert "effects of the event" in run.output
    assert "plants: cleaning" not in run.output

    before = run.tables()
    data.write_bytes(b"")
    for _ in range(2):
        assert "plants.csv" in run(config, fails=True).output
    assert run.tables() == before
    assert (run.folder / "results/plants/panel.parquet").exists()
    frame.write_csv(data)
    assert estimated(run(config)) == set()

    scratch = new_workflow()
    frame.write_csv(scratch.folder / "plants.csv")
    assert scratch(config, cores=2).tables() == run.tables()


def test_past_64_industries_only_a_changed_batch_runs(workflow, plants, plant_config):
    frame = plants([str(code) for code in range(66)], firms=6, years=3)
    config = plant_config | {"batches": 3}
    frame.filter(pl.col("sector") != "40").write_csv(workflow.folder / "plants.csv")
    assert len(estimated(workflow(config))) == 3
    frame.write_csv(workflow.folder / "plants.csv")
    assert len(estimated(workflow(config))) == 1
    assert workflow.table("plants", "elasticities")["industry"].unique(maintain_order=True).to_list() == [
        str(code) for code in range(66)
    ]


def test_a_run_killed_at_each_stage_finishes_with_the_same_tables(new_workflow, plants, config):
    killed, calm = new_workflow(), new_workflow()
    for run in (killed, calm):
        plants().write_csv(run.folder / "plants.csv")
    for log in ("clean.log", "2/ols.log", "collect_tables.log"):
        process = subprocess.Popen(
            killed.command(config), cwd=killed.folder, start_new_session=True, stderr=subprocess.DEVNULL
        )
        while not (killed.folder / "results/plants/logs" / log).exists():
            assert process.poll() is None
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert killed(config).tables() == calm(config).tables()
