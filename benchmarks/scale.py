"""A simulated national census through the workflow: 502 industries and a million rows, and a tenth of that.

Ratios compare timings of this one run. The plain loop does the same fits on the same cores from the cleaned files, and
nothing else. Takes about ten minutes; `scale.py 200000` tries another size.
"""

import contextlib
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
import psutil

from prodflow.data.panel import Panel
from prodflow.data.split import read_panel
from prodflow.estimators.registry import parse_options
from prodflow.estimators.runner import run_estimator
from prodflow.simulate.conditional_independence import simulate

CORES, INDUSTRIES, YEARS = 2, 502, 10
METHODS = ("ols", "acf", "gnr", "conditional_independence")
INTERMEDIATES = ["materials", "electricity", "water"]
ROLES = ("firm", "year", "industry", "region", "capital", "labor", "investment", "revenue", "wage_bill")
DATASET = {
    "path": "census.parquet",
    "scale": "logs",
    "simulated": True,
    "columns": {role: role for role in ROLES} | {"materials_cost": INTERMEDIATES},
    "estimators": {method: {"bootstrap": 0} for method in METHODS},
    "events": {"quake": {"treated": "region IN (3, 4, 7)", "start": 2006, "cluster": "region"}},
}


def census(rows: int) -> pl.DataFrame:
    firms = -(-rows // (INDUSTRIES * YEARS))
    frame = simulate(np.random.default_rng(1), firms * INDUSTRIES, YEARS).frame
    frame = frame.with_columns(industry=1000 + pl.col("firm") // firms, region=1 + pl.col("firm") % 47)
    hit = pl.col("region").is_in([3, 4, 7]) & (pl.col("year") >= 2006)
    prices = dict(zip(INTERMEDIATES, np.log([0.3, 0.1, 0.05]), strict=True))
    return frame.with_columns(
        *(pl.col(name) + price for name, price in prices.items()),
        revenue=pl.col("output") - 0.05 * hit,
        wage_bill=pl.col("labor") + np.log(0.3),
    ).select(*ROLES, *INTERMEDIATES)


def run(folder: Path, *targets: str) -> tuple[float, float]:
    """Seconds, and the peak of all processes' memory together in GB."""
    command = [sys.executable, "-m", "prodflow", "run", *targets, "--cores", str(CORES), "--configfile", "config.json"]
    start, peak = time.perf_counter(), 0
    with open(folder / "run.log", "w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                main = psutil.Process(process.pid)
                peak = max(peak, sum(p.memory_info().rss for p in [main, *main.children(recursive=True)]))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
    if process.returncode:
        sys.exit((folder / "run.log").read_text())
    return time.perf_counter() - start, peak / 2**30


def fit_file(path: Path) -> None:
    frame, spec = read_panel(path)
    for rows in frame.partition_by("industry"):
        for method in METHODS:
            run_estimator(Panel.from_frame(rows, spec), method, parse_options(method, {"bootstrap": 0}))


def plain_loop(folder: Path) -> float:
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1"))
    start = time.perf_counter()
    with multiprocessing.get_context("spawn").Pool(CORES) as pool:
        pool.map(fit_file, sorted(folder.glob("results/census/clean/industries/*")), chunksize=1)
    return time.perf_counter() - start


def prepare(folder: Path, rows: int) -> pl.DataFrame:
    frame = census(rows)
    frame.write_parquet(folder / "census.parquet")
    (folder / "config.json").write_text(json.dumps({"datasets": {"census": DATASET}}))
    return frame


def main(rows: int = 1_000_000) -> None:
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        folder = Path(large)
        frame = prepare(folder, rows)
        full, memory = run(folder)
        idle, _ = run(folder)
        revised = pl.when(pl.col("industry") == 1100).then(pl.col("revenue") + 0.01).otherwise("revenue")
        frame.with_columns(revenue=revised).write_parquet(folder / "census.parquet")
        changed, _ = run(folder)
        loop = plain_loop(folder)
        prepare(Path(small), rows // 10)
        tenth, tenth_memory = run(Path(small))
    print("| simulated census, 502 industries | measured | target |\n|---|--:|--:|")
    print(f"| {len(frame):,} rows, raw file to report | {full:.0f} s, {memory:.1f} GB | 300 s, 4 GB |")
    print(f"| against the fits alone in a plain loop ({loop:.0f} s) | {full / loop:.2f} times | 1.5 times |")
    print(f"| nothing to do | {idle:.1f} s | 5 s |")
    print(f"| one industry changed ({changed:.0f} s), share of the full run | {changed / full:.2f} | 0.10 |")
    growth = f"{full / tenth:.1f} times the time, {memory / tenth_memory:.1f} times the memory"
    print(f"| against a tenth of the rows ({tenth:.0f} s, {tenth_memory:.1f} GB) | {growth} | 10 times |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
