"""Time `gnr`: 200 bootstrap draws on Colombia's industry 311, and single fits on simulated panels of growing size.

The first needs PRODFLOW_REAL_DATA, the folder that holds colombia.csv.
"""

import os
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402
import polars as pl  # noqa: E402

from prodflow import estimate  # noqa: E402
from prodflow.simulate.share_equations import Economy, simulate  # noqa: E402

COLOMBIA = {"firm": "plant", "materials": "intermediates", "materials_share": "share"} | {
    role: role for role in ("year", "output", "capital", "labor")
}


def report(case: str, frame: pl.DataFrame, columns: dict, **options: int) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    result = estimate(frame, "gnr", columns=columns, scale="logs", **options)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"| {case} | {frame.height:,} | {wall:.2f} | {cpu:.2f} | {result.status} |", flush=True)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    warm_up = simulate(Economy(), 50, 5, rng)
    estimate(warm_up.frame, "gnr", columns=warm_up.columns, scale="logs")

    print("| `gnr`, with cleaning | rows | seconds | CPU seconds | status |\n|---|--:|--:|--:|---|")
    if folder := os.environ.get("PRODFLOW_REAL_DATA"):
        food = pl.read_csv(Path(folder) / "colombia.csv").filter(industry=311)
        for degree in (2, 3):
            report(f"Colombia 311, degree {degree}, 200 draws", food, COLOMBIA, degree=degree, bootstrap=200)
    else:
        print("| Colombia 311 | | | | not run: PRODFLOW_REAL_DATA is not set |")
    for intermediates, firms in [("one", 250), ("three", 250), ("one", 12_500), ("one", 125_000)]:
        data = simulate(Economy(intermediates=intermediates, expects_shock=True), firms, 8, rng)
        report(f"simulated, intermediates: {intermediates}", data.frame, data.columns)
