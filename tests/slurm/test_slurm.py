import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import yaml

HERE = Path(__file__).parent
QUEUE = 8
"""The one limit on jobs in the profiles, on a node of two cores."""


@pytest.mark.skipif(not os.environ.get("PRODFLOW_TEST_SLURM"), reason="set PRODFLOW_TEST_SLURM=1; needs root and SLURM")
@pytest.mark.long
def test_slurm_gives_the_local_tables_after_a_killed_controller_and_a_cancelled_job(new_workflow, plants, plant_config):
    local, cluster = new_workflow(), new_workflow()
    for run in (local, cluster):
        plants(["1", "2", "3"], firms=30).write_csv(run.folder / "plants.csv")
    # The data lack what `doty` needs, so its jobs end at once. But with these draws each industry is a job of its own,
    # which would like more cores and time than the partition has.
    # Every option changes, so that the second run can use nothing that the first happened to finish.
    for name, more in (("first", 0), ("second", 1)):
        estimators = {"ols": {"year_effects": bool(more), "bootstrap": 20}}
        estimators |= {f"doty_{letter}": {"method": "doty", "bootstrap": 100_000 + more} for letter in "abc"}
        plant_config["datasets"]["plants"]["estimators"] = estimators
        (cluster.folder / f"{name}.yaml").write_text(yaml.safe_dump(plant_config, sort_keys=False))

    runs = "snakemake tables --configfile first.yaml", "prodflow run tables --configfile second.yaml"
    command = [sys.executable, HERE / "troubled_run.py", *runs]
    done = subprocess.run(
        [HERE / "with_slurm.sh", *command],
        cwd=cluster.folder,
        env={"SLURM_TIME_LIMIT": "900"} | os.environ,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert cluster.tables() == local(plant_config).tables()
    assert done.stderr.count("Trying again") == 1

    jobs = json.loads((cluster.folder / "jobs.json").read_text())
    first, second = ([job for job in jobs if job["run"] == run and "estimate" in job["what"]] for run in (1, 2))
    assert f"Provided remote nodes: {QUEUE}\n" in max(cluster.folder.glob(".snakemake/log/*")).read_text()
    assert "CANCELLED" in {job["state"] for job in first}
    assert Counter(job["state"] for job in second)["CANCELLED"] == 1
    finished = Counter(job["what"] for job in second if job["state"] == "COMPLETED")
    assert (len(finished), max(finished.values())) == (QUEUE + 2, 1)
    assert {(job["cores"], job["limit"]) for job in second if "doty" in job["what"]} == {("2", "2:00:00")}
    assert {(job["cores"], job["limit"]) for job in second if "ols" in job["what"]} == {("1", "10:00")}
