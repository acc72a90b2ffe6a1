"""CPU time of one fit with its tests and records, on industries of the simulated census, beside the last release.

The two versions take turns industry by industry, so that whatever else the machine does slows both alike.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
    os.environ.setdefault(variable, "1")

from _census import DATASET, INDUSTRIES, METHODS, simulated_census  # noqa: E402

ROWS, COUNT = 2000, 40


def serve(path: str) -> None:
    """For each line of input, which names a method and numbers an industry, print the seconds that its fit takes."""
    import polars as pl

    from prodflow.data.clean import clean_frame
    from prodflow.data.panel import Panel
    from prodflow.estimation.base import Context
    from prodflow.estimators.registry import parse_options, run_estimator

    cleaned = clean_frame(pl.read_parquet(path), columns=DATASET["columns"], scale="logs")
    industries = cleaned.frame.sort("industry").partition_by("industry")
    for method, number in map(str.split, sys.stdin):
        start, panel = time.process_time(), Panel.from_frame(industries[int(number)], cleaned.spec)
        run_estimator(panel, method, parse_options(method, {"bootstrap": 0}), Context(), method)
        print(time.process_time() - start, flush=True)


def seconds(version: subprocess.Popen, method: str, number: int) -> float:
    print(method, number, file=version.stdin, flush=True)
    return float(version.stdout.readline())


def main(folder: Path) -> None:
    from _runs import CHECKOUT, release

    census, path = simulated_census(ROWS * INDUSTRIES), folder / "industries.parquet"
    census.filter(census["industry"] < census["industry"].min() + COUNT).write_parquet(path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    versions = [
        subprocess.Popen([sys.executable, __file__, path], env=os.environ | {"PYTHONPATH": str(tree / "src")}, **pipes)
        for tree in (release(folder / "release"), CHECKOUT)
    ]
    print("| CPU milliseconds a fit | release | now | times as fast |\n|---|--:|--:|--:|")
    for method in METHODS:
        # The first turn only loads the libraries.
        turns = [[seconds(version, method, number) for version in versions] for number in (0, *range(COUNT))][1:]
        old, new = (1000 * sum(own) / COUNT for own in zip(*turns, strict=True))
        print(f"| `{method}` | {old:.0f} | {new:.0f} | {old / new:.2f} |", flush=True)
    for version in versions:
        version.communicate()


if __name__ == "__main__":
    if sys.argv[1:]:
        serve(sys.argv[1])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
