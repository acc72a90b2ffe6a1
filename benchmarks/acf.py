"""Time `op`, `lp` and `acf` with 200 bootstrap draws beside StatsPAI, on chile.csv and on 100,000 simulated rows.

Both fit value added with a quadratic first stage and a cubic law of motion, on one thread, from a frame in memory.
StatsPAI runs under the Python named by PRODFLOW_STATSPAI_PYTHON (by default this one), so that it can have an
environment of its own. chile.csv comes from the folder PRODFLOW_REAL_DATA.
"""

import argparse
import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402
import polars as pl  # noqa: E402

from prodflow import estimate  # noqa: E402
from prodflow.simulate.proxy import simulate_proxy  # noqa: E402

CHILE = {"firm": "idvar", "year": "timevar", "output": "Y", "capital": "sX", "labor": ["fX1", "fX2"]}
CHILE |= {"materials": "pX", "investment": "inv"}

PEER = """
import gc, json, sys, time, warnings
import pandas, statspai
warnings.simplefilter("ignore")
path, method, c, draws = json.loads(sys.argv[1])
fit = getattr(statspai, {"op": "olley_pakes", "lp": "levinsohn_petrin", "acf": "ackerberg_caves_frazer"}[method])
frame, labor = pandas.read_csv(path), c["labor"] if isinstance(c["labor"], list) else [c["labor"]]
options = {"drop_zero_proxy": False} if method == "op" else {}  # investment is in logs, so it may be negative
gc.collect()
start = time.process_time()
result = fit(frame, c["output"], labor, c["capital"], c["investment" if method == "op" else "materials"], c["firm"],
             c["year"], polynomial_degree=2, productivity_degree=3, boot_reps=draws, seed=1, **options)
seconds = time.process_time() - start
failed = draws - result.diagnostics["boot_reps_effective"]
print(json.dumps([seconds, [float(result.params[name]) for name in [c["capital"], *labor]], failed]))
"""


def ours(frame: pl.DataFrame, columns: dict, method: str, draws: int) -> tuple[float, np.ndarray, int]:
    gc.collect()  # on both sides, so that neither pays for a sweep over the objects that imports made
    start = time.process_time()
    result = estimate(frame, method, columns=columns, scale="logs", output_type="value_added", bootstrap=draws)
    seconds = time.process_time() - start
    failed = result.diagnostics.filter(name="bootstrap_failed")["value"].sum()
    return seconds, result.elasticities["estimate"].to_numpy(), int(failed)


def peer(frame: pl.DataFrame, columns: dict, method: str, draws: int) -> tuple[float, list[float], int] | None:
    python = os.environ.get("PRODFLOW_STATSPAI_PYTHON", sys.executable)
    probe = "import importlib.util, sys; sys.exit(importlib.util.find_spec('statspai') is None)"
    if subprocess.run([python, "-c", probe]).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.write_csv(path := str(Path(folder, "panel.csv")))
        arguments = json.dumps([path, method, columns, draws])
        done = subprocess.run([python, "-c", PEER, arguments], stdout=subprocess.PIPE, text=True, check=True)
    seconds, elasticities, failed = json.loads(done.stdout.splitlines()[-1])
    return seconds, elasticities, failed


def compare(case: str, frame: pl.DataFrame, columns: dict, method: str, draws: int) -> None:
    seconds, elasticities, failed = ours(frame, columns, method, draws)
    cells = ["not installed", "", "", f"{failed}"]
    if theirs := peer(frame, columns, method, draws):
        gap = np.abs(elasticities - theirs[1]).max()
        cells = [f"{theirs[0]:.1f}", f"{theirs[0] / seconds:.1f}", f"{gap:.0e}", f"{failed} / {theirs[2]}"]
    print(f"| {case} | `{method}` | {draws} | {seconds:.2f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--methods", nargs="+", choices=["op", "lp", "acf"], default=["op", "lp", "acf"])
    parser.add_argument("--cases", nargs="+", choices=["chile", "simulated"], default=["chile", "simulated"])
    settings = parser.parse_args()

    rng = np.random.default_rng(1)
    small, large = simulate_proxy(rng, firms=250), simulate_proxy(rng, firms=12_500)
    ours(small.frame, small.columns, "acf", 0)  # imports are timed on neither side
    single = np.median([ours(small.frame, small.columns, "acf", 0)[0] for _ in range(5)])
    print(f"`acf` without a bootstrap on 2,000 simulated rows, with cleaning: {single:.3f} CPU seconds.\n")

    print(
        "| data | method | draws | CPU seconds | StatsPAI | ratio | largest difference | failed draws, ours / theirs |"
    )
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    cases = {}
    if "chile" in settings.cases:
        if folder := os.environ.get("PRODFLOW_REAL_DATA"):
            cases["chile.csv"] = pl.read_csv(Path(folder, "chile.csv"), infer_schema_length=None), CHILE
        else:
            print("| chile.csv | not run: PRODFLOW_REAL_DATA is not set | | | | | | |")
    if "simulated" in settings.cases:
        cases["100,000 simulated rows"] = large.frame, large.columns
    for case, (frame, columns) in cases.items():
        for method in settings.methods:
            compare(case, frame, columns, method, settings.draws)
