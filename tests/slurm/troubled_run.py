"""Run on SLURM with bad luck: the controller is killed, and one job of the run that follows is cancelled.

Usage, inside with_slurm.sh: troubled_run.py FIRST SECOND, such as "snakemake --configfile a.yaml" and "prodflow run".
Writes every job that SLURM received to jobs.json, with the run (1 or 2) that submitted it.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

from prodflow.bundle import project_folder

FIELDS = {"id": "%i", "name": "%j", "state": "%T", "cores": "%C", "memory": "%m", "limit": "%l", "what": "%k"}


def jobs() -> list[dict[str, str]]:
    command = ["squeue", "--noheader", "--states", "all", "--sort", "i", "--format", "|".join(FIELDS.values())]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [dict(zip(FIELDS, line.split("|"), strict=True)) for line in lines]


def start(command: str) -> subprocess.Popen:
    return subprocess.Popen([sys.executable, "-m", *command.split(), "--profile", "slurm"])


def running_fit(controller: subprocess.Popen, ignore: set[str]) -> str:
    while controller.poll() is None:
        for job in jobs():
            if job["what"].startswith("rule_estimate") and job["state"] == "RUNNING" and job["id"] not in ignore:
                return job["id"]
        time.sleep(0.5)
    sys.exit("The run ended before any fit was seen running.")


def main(first: str, second: str) -> int:
    for name in ("Snakefile", "workflow", "profiles", "slurm"):  # as in a clone, for plain Snakemake
        Path(name).symlink_to(project_folder() / name)
    killed = start(first)
    running_fit(killed, set())
    killed.kill()
    killed.wait()
    orphans = {job["id"] for job in jobs()}

    controller = start(second)
    subprocess.run(["scancel", running_fit(controller, orphans)], check=True)
    status = controller.wait()
    received = jobs()
    Path("jobs.json").write_text(
        json.dumps([job | {"run": 1 + (job["name"] != received[0]["name"])} for job in received])
    )
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
