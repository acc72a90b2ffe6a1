"""Only what changed runs again, and the tables are those of a run from scratch."""

import os
import re

import polars as pl

from prodflow.estimation.base import Options
from prodflow.estimation.store import load_estimates
from prodflow.estimators import op
from prodflow.pipeline.execution.scheduling import LONG_FIT, expected_seconds

QUAKE = {"treated": "area < 6", "start": 2010, "outcomes": ["output", "productivity"]}


def doubled_sales(frame, firm):
    return frame.with_columns(sales=pl.when(pl.col("id") == firm).then(pl.col("sales") * 2).otherwise("sales"))


def test_only_what_changed_runs_again(new_workflow, plants, plant_config):
    run, frame, config, dataset = new_workflow(), plants(), plant_config, plant_config["datasets"]["plants"]
    dataset |= {"estimators": {"ols": {"bootstrap": 20}, "fe": {}}, "events": {"quake": dict(QUAKE)}}
    data = run.folder / "plants.csv"
    frame.write_csv(data)
    assert len(run(config).fitted()) == 4
    assert len(list(run.folder.glob("results/plants/jobs/estimate.*"))) == 2
    assert "Nothing to be done" in run(config).output

    dataset["assume"] = {"markup": 1}
    assert len(run(config).fitted()) == 4

    frame.sample(fraction=1, shuffle=True, seed=0).write_csv(data)
    assert run(config).steps() == {"clean_and_split"}

    # A revision that arrives with an old date, as from a zip file.
    frame = doubled_sales(frame, "1-3")
    frame.write_csv(data)
    os.utime(data, (1e9, 1e9))
    assert run(config).fitted() == {("ols", "2"), ("fe", "2")}

    dataset["estimators"]["ols"]["controls"] = ["area"]
    assert run(config).fitted() == {("ols", "1"), ("ols", "2")}
    assert "clean_and_split" not in run.steps()

    before = run.tables()
    data.write_bytes(b"")
    assert "plants.csv" in run(config, fails=True).output
    assert run.tables() == before
    assert (run.folder / "results/plants/panel.parquet").exists()
    frame.write_csv(data)
    dataset["events"]["quake"]["start"] = 2011
    assert run(config).steps() == {"clean_and_split", "check_event", "event", "collect_events"}

    scratch = new_workflow()
    frame.write_csv(scratch.folder / "plants.csv")
    assert scratch(config, cores=2).tables() == run.tables()


def test_in_a_batch_only_the_changed_industry_is_fitted(new_workflow, plants, plant_config):
    run, frame = new_workflow(), plants([str(code) for code in range(66)], firms=6, years=3)
    config = plant_config | {"batches": 2}
    # The data lack what `op` needs, so it takes no time, but its draws promise more work than one job should have.
    draws = round(LONG_FIT / 3 / (expected_seconds(op.METHOD, Options(), 18) * op.METHOD.draw_cost))
    config["datasets"]["plants"]["estimators"]["op"] = {"bootstrap": draws}
    frame.filter(pl.col("sector") != "40").write_csv(run.folder / "plants.csv")
    assert len(run(config).fitted()) == 130
    assert "gather" in run.steps()
    frame = doubled_sales(frame, "7-3")
    frame.write_csv(run.folder / "plants.csv")
    assert run(config).fitted() == {(label, industry) for label in ("ols", "op") for industry in ("7", "40")}
    logs = "".join(log.read_text() for log in run.folder.glob("results/plants/logs/analyse.*.log"))
    assert sum(count for count in map(int, re.findall(r"analysed (\d+) of", logs)) if count < 20) == 2
    for label in ("ols", "op"):
        files = sorted(run.folder.glob(f"results/plants/estimates/*/{label}.parquet"))
        assert [file.parent.name for file in files] == ["batch-000", "batch-001"]
        assert sum(len(load_estimates(file)) for file in files) == 66

    scratch = new_workflow()
    frame.write_csv(scratch.folder / "plants.csv")
    assert scratch(config).tables() == run.tables()
    first, second = (pl.read_parquet(own.folder / "results/plants/firm_years.parquet") for own in (run, scratch))
    assert first.equals(second)
