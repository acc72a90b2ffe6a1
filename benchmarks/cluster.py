"""The simulated census on a real one-node SLURM, against the tables of a local run.

On SLURM the first controller is killed. Plain Snakemake then takes over, and one of its jobs is cancelled. Needs what
tests/slurm/with_slurm.sh needs, and takes about fifteen minutes.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

from _census import INDUSTRIES, write_census
from _runs import CHECKOUT, compare_tables, importing, measure, run


def main(rows: int, industries: int, target: str) -> int:
    if os.geteuid() or not shutil.which("sbatch"):
        print("Skipped: this needs root and SLURM.")
        return 0
    scripts = CHECKOUT / "tests" / "slurm"
    runs = [f"{program} {target} --configfile config.json" for program in ("prodflow run", "snakemake")]
    command = [str(scripts / "with_slurm.sh"), sys.executable, str(scripts / "troubled_run.py"), *runs]
    with tempfile.TemporaryDirectory() as temporary:
        local, cluster = Path(temporary, "local"), Path(temporary, "cluster")
        write_census(local, rows, industries)
        shutil.copytree(local, cluster)
        here = run(CHECKOUT, local, target)
        there = measure(command, cluster, importing(CHECKOUT))
        states = Counter(job["state"].lower() for job in json.loads((cluster / "jobs.json").read_text()))
        same, verdict = compare_tables(local, cluster)
    jobs = ", ".join(f"{count} {state}" for state, count in states.items())
    print("| rows | local | on SLURM | jobs | tables |\n|--:|--:|--:|---|---|")
    print(f"| {rows:,} | {here} | {there} | {jobs} | {verdict} |")
    return not same


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--industries", type=int, default=INDUSTRIES)
    parser.add_argument("--target", choices=["all", "tables"], default="all")
    sys.exit(main(**vars(parser.parse_args())))
