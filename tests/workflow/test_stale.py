"""No result is passed off as that of other data, settings or code, whatever happened to the folder."""

import copy
import io
import itertools
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
import yaml

from prodflow.errors import ConfigError, DataError
from prodflow.estimation.store import load_estimates
from prodflow.pipeline.freshness import imports
from prodflow.pipeline.freshness.specs import JobSpecs
from prodflow.pipeline.freshness.status import current_config, require_current
from prodflow.pipeline.freshness.stored import verified

ESTIMATES = "results/plants/estimates/1/ols.parquet"
TARGETS = ["tables", "results/plants/run.json"]


@pytest.fixture(scope="module")
def finished(new_workflow, plants, plant_columns):
    dataset = {"path": "plants.csv", "columns": dict(plant_columns), "estimators": {"ols": {}}, "redistributable": True}
    run, config = new_workflow(), {"datasets": {"plants": dataset}}
    plants().write_csv(run.folder / "plants.csv")
    return run(config, targets=TARGETS), config


@pytest.fixture
def study(finished, tmp_path, monkeypatch):
    """A copy without `.snakemake/`, as the working directory, and its config."""
    run = finished[0].copy(tmp_path / "copy")
    monkeypatch.chdir(run.folder)
    return run, copy.deepcopy(finished[1])


def save(config):
    with open("config.yaml", "w") as stream:
        yaml.safe_dump(config, stream)


def test_a_copy_follows_a_changed_filter_even_if_it_is_dated_ahead(study):
    run, config = study
    for path in run.folder.glob("results/**/*"):
        os.utime(path, (time.time() + 3600,) * 2)
    config["datasets"]["plants"]["keep"] = "sector = '1' OR year > 2007"
    assert run(config).fitted() == {("ols", "2")}
    assert dict(run.table("plants", "elasticities")["industry", "n_obs"].rows()) == {"1": 360, "2": 300}


def test_a_copy_follows_a_changed_option_and_an_old_job_cannot_undo_it(study, finished):
    run, config = study
    config["datasets"]["plants"]["estimators"]["ols"] = {"year_effects": True}
    assert len(run(config).fitted()) == 2
    right = run.tables()
    assert right != finished[0].tables()

    # What a job of the earlier run would leave, were it to end only now.
    shutil.copyfile(finished[0].folder / ESTIMATES, ESTIMATES)
    expected = JobSpecs(config).plans["plants"].fits("ols").fingerprints["1"]
    with pytest.raises(DataError, match="was not made from this run's"):
        verified({ESTIMATES: [expected]})
    with pytest.raises(ConfigError, match=r"ols\.parquet was damaged or edited"):
        require_current(config)
    assert run(config).fitted() == {("ols", "1")}
    assert run.tables() == right


def test_a_copy_is_current_until_its_config_data_code_or_tables_change(study, monkeypatch):
    run, config = study
    require_current(current_config())

    config["datasets"]["plants"]["estimators"]["ols"] = {"year_effects": True}
    save(config)
    with pytest.raises(ConfigError, match=r"estimate\.ols.* settings"):
        require_current(current_config())
    config["datasets"]["plants"]["estimators"]["ols"] = {}
    save(config)

    # One digit, with the file's size and date as they were.
    for file in ("plants.csv", "results/plants/tables/elasticities.csv"):
        path = run.folder / file
        content, stat = path.read_bytes(), path.stat()
        path.write_bytes(content.replace(b"3", b"4", 1))
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
        with pytest.raises(ConfigError, match=f"{file} (has changed|was damaged or edited)"):
            require_current(config)
        path.write_bytes(content)
    require_current(config)

    read = imports._content
    monkeypatch.setattr(imports, "_content", lambda path: read(path) + b"# edited" * (path.name == "ols.py"))
    monkeypatch.setattr("prodflow.pipeline.plan.fingerprint", imports.fingerprint.__wrapped__)
    with pytest.raises(ConfigError, match=r"estimate\.ols.* code has changed"):
        require_current(config)


def flip_a_bit(content):
    return content[: len(content) // 2] + bytes([content[len(content) // 2] ^ 1]) + content[len(content) // 2 + 1 :]


def zero_a_block(content):
    return content[:4] + bytes(len(content) // 3) + content[4 + len(content) // 3 :]


def results():
    paths = (path for path in sorted(Path("results").rglob("[!.]*")) if path.is_file())
    return {path: path.read_bytes() for path in paths if path.parts[2] not in ("logs", "benchmarks")}


def test_damage_to_any_result_is_noticed_and_the_file_is_named(study):
    for path, content in results().items():
        path.write_bytes(flip_a_bit(content))
        with pytest.raises(ConfigError, match=None if path.parts[2] == "jobs" else re.escape(f"{path} was damaged")):
            require_current(current_config())
        path.write_bytes(content)
    require_current(current_config())


def test_damaged_results_are_made_again(study):
    run, config = study
    before = {path: content for path, content in results().items() if path.parts[2] != "jobs"}
    Path(ESTIMATES).write_bytes(flip_a_bit(before[Path(ESTIMATES)]))
    with pytest.raises(DataError, match=f"{ESTIMATES} is damaged"):
        load_estimates(ESTIMATES)
    assert run(config).fitted() == {("ols", "1")}
    assert f"{ESTIMATES} was damaged or edited" in run.output

    for (path, content), spoil in zip(before.items(), itertools.cycle([zero_a_block, flip_a_bit])):
        path.write_bytes(spoil(content))
    # As a user's script would edit it, with the metadata kept.
    table = pq.read_table(io.BytesIO(before[Path(ESTIMATES)]))
    pq.write_table(table.slice(1), ESTIMATES)
    run(config, targets=TARGETS)
    differing = {path.name for path, content in before.items() if path.read_bytes() != content}
    assert differing <= {"firm_years.dta"}  # which holds the time of day


def test_package_says_what_a_run_of_the_tables_lacks(study):
    Path("results/plants/run.json").unlink()
    for attempt in (current_config, lambda: require_current(study[1])):
        with pytest.raises(ConfigError, match=r"results/plants has tables, but lacks report\.html, run\.json"):
            attempt()


def test_redistributable_counts_as_the_config_file_now_has_it(study):
    run, config = study
    assert current_config()["datasets"]["plants"]["redistributable"]
    config["datasets"]["plants"]["redistributable"] = False
    save(config)
    assert not current_config()["datasets"]["plants"]["redistributable"]
    require_current(current_config())

    (run.folder / "config.yaml").unlink()
    warnings = []
    assert not current_config(warnings.append)["datasets"]["plants"]["redistributable"]
    assert "no longer in config.yaml" in warnings[0]


def test_a_killed_run_leaves_no_job_behind_and_the_next_finishes(workflow, finished, plants):
    calm, config = finished
    plants().write_csv(workflow.folder / "plants.csv")
    for log in ("clean.log", "collect_tables.log"):
        process = subprocess.Popen(workflow.command(config), cwd=workflow.folder, stderr=subprocess.DEVNULL)
        while not (workflow.folder / "results/plants/logs" / log).exists():
            assert process.poll() is None
            time.sleep(0.002)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGKILL)
        process.wait()
        assert workers
        deadline = time.monotonic() + 30
        while any(map(alive, workers)):
            assert time.monotonic() < deadline
            time.sleep(0.05)
    assert workflow(config).tables() == calm.tables()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.long
def test_a_run_keeps_its_lock_while_another_dataset_runs_to_its_end(study):
    run, config = study
    config["seed"] = 2
    process = subprocess.Popen(run.command(config), cwd=run.folder, stderr=subprocess.DEVNULL)
    try:
        while not list(run.folder.glob(".snakemake/prodflow/leases/prodflow-*")):
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(signal.SIGSTOP)
        run({"datasets": {"other": config["datasets"]["plants"]}}, targets=["results/other/panel.parquet"])
        assert "another run is working on results/plants" in run(config, fails=True).output
    finally:
        process.send_signal(signal.SIGCONT)
    assert process.wait() == 0
