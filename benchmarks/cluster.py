"""The Spanish panel and the simulated census on a real one-node SLURM, against the tables of a local run.

On SLURM the controller is killed once, and one job is cancelled. Needs what tests/slurm/with_slurm.sh needs, and takes
about fifteen minutes. `cluster.py spain` or `cluster.py census` runs one of them.
"""

import json
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from _census import write_census
from _runs import CHECKOUT, measure, run, write_spain

CASES = {"spain": write_spain, "census": lambda folder: write_census(folder, 1_000_000)}


def tables(folder: Path) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("results/*/tables/**/[!.]*.*")}


def main(*cases: str) -> int:
    if os.geteuid() or not shutil.which("sbatch"):
        print("Skipped: this needs root and SLURM.")
        return 0
    scripts, differs = CHECKOUT / "tests" / "slurm", False
    command = [scripts / "with_slurm.sh", sys.executable, scripts / "troubled_run.py", "config.json", "config.json"]
    print("| | local | on SLURM | jobs | tables |\n|---|--:|--:|---|---|")
    for case in cases or CASES:
        with tempfile.TemporaryDirectory() as temporary:
            local, cluster = Path(temporary, "local"), Path(temporary, "cluster")
            CASES[case](local)
            shutil.copytree(local, cluster)
            here = run(CHECKOUT, local)
            there = measure(list(map(str, command)), cluster, {"PYTHONPATH": str(CHECKOUT / "src")})
            states = Counter(job["state"].lower() for job in json.loads((cluster / "jobs.json").read_text()))
            ours, theirs = tables(local), tables(cluster)
            differs |= ours != theirs
            jobs = ", ".join(f"{count} {state}" for state, count in states.items())
            verdict = f"all {len(ours)} the same" if ours == theirs else "DIFFERENT"
            print(f"| {case} | {here} | {there} | {jobs} | {verdict} |", flush=True)
    return differs


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
