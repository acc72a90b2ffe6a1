"""Installing without a network. The whole test takes minutes, and needs the folder that `make wheels` makes."""

import os
import shutil
import subprocess
import sys

import pytest

from prodflow.bundle import project_folder
from prodflow.errors import DataError
from prodflow.report.replication.wheels import pack_wheels, without_pip_settings


def test_make_installs_from_the_wheels_alone_if_there_are_any(tmp_path):
    for name in ("Makefile", "pyproject.toml", "requirements.txt"):
        shutil.copy(project_folder() / name, tmp_path)
    for offline in (False, True):
        plan = subprocess.run(["make", "-n", "install"], cwd=tmp_path, capture_output=True, text=True, check=True)
        assert ("--no-index --find-links wheels" in plan.stdout) == offline
        (tmp_path / "wheels").mkdir(exist_ok=True)
        (tmp_path / "wheels/a-1-py3-none-any.whl").touch()


def test_a_folder_that_lacks_a_package_is_refused(tmp_path):
    (folder := tmp_path / "given").mkdir()
    with pytest.raises(DataError, match="holds no wheels"):
        pack_wheels(folder, tmp_path)
    for name in ("pyproject.toml", "requirements.txt"):
        shutil.copy(project_folder() / name, tmp_path)
    (folder / "a-1-py3-none-any.whl").touch()
    with pytest.raises(DataError, match=r"(?s)make wheels.*hatchling"):
        pack_wheels(folder, tmp_path)


@pytest.mark.skipif(not os.environ.get("PRODFLOW_TEST_WHEELS"), reason="set PRODFLOW_TEST_WHEELS to a folder of wheels")
def test_a_rounded_archive_installs_and_verifies_with_no_network(workflow, plants, plant_config):
    plants().write_csv(workflow.folder / "plants.csv")
    workflow(plant_config, targets=())
    prodflow, wheels = [sys.executable, "-m", "prodflow"], os.path.abspath(os.environ["PRODFLOW_TEST_WHEELS"])
    subprocess.run(
        [*prodflow, "package", "--wheels", wheels, "--significant-digits", "4"], cwd=workflow.folder, check=True
    )
    # In a network namespace of its own, a process can reach nothing.
    command = ["unshare", "--net", *prodflow, "verify", "replication.zip", "--install", "--cores", "1"]
    done = subprocess.run(command, cwd=workflow.folder, env=without_pip_settings(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "matches  plants/tables/elasticities.csv" in done.stdout
