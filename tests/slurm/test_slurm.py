import os
import re
import subprocess
from pathlib import Path

import pytest


@pytest.mark.skipif(not os.environ.get("PRODFLOW_TEST_SLURM"), reason="set PRODFLOW_TEST_SLURM=1; needs root and SLURM")
def test_slurm_gives_the_local_tables_and_submits_each_job_once(new_workflow, plants, plant_config):
    local, cluster = new_workflow(), new_workflow()
    for run in (local, cluster):
        plants(["1", "2", "3"]).write_csv(run.folder / "plants.csv")

    def on_slurm():
        """The rule of each job that SLURM received."""
        flags = ["--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-no-account"]
        submissions = cluster.folder / "submissions"
        done = subprocess.run(
            [Path(__file__).with_name("with_slurm.sh"), *cluster.command(plant_config, *flags)],
            cwd=cluster.folder,
            env=os.environ | {"SLURM_SUBMISSIONS": str(submissions), "SLURM_TIME_LIMIT": "900"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert cluster.tables() == local(plant_config).tables()
        return re.findall(r"rule_(estimate_[a-z]+|clean)", submissions.read_text())

    estimators = plant_config["datasets"]["plants"]["estimators"]
    estimators["ols"] = {"bootstrap": 20}
    assert sorted(on_slurm()) == ["clean", *["estimate_ols"] * 3]
    estimators["acf"] = {"bootstrap": 20}  # behind a checkpoint that is up to date
    assert on_slurm() == ["estimate_acf"] * 3
