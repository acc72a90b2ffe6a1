"""Time and peak memory of cleaning a simulated csv, from 100,000 to 10 million rows.

Each size runs in a process of its own, imports included. Row counts may be given as arguments.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

SIZES = (100_000, 1_000_000, 10_000_000)
YEARS = 10
AMOUNTS = ("revenue", "capital", "labor", "wage_bill", "materials_cost", "investment", "rd")
PRICES = ("output_price", "materials_price")


def write(path: str, rows: str) -> None:
    """Text identifiers, 500 industries, rows in no order, and 1% each of blanks and zeros in every amount."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(1)
    with open(path, "wb") as file:
        for part, index in enumerate(np.array_split(rng.permutation(int(rows)), 10)):
            firm, count = index // YEARS, len(index)
            columns = {"firm": firm, "year": 2000 + index % YEARS, "industry": 1000 + firm % 500, "region": firm % 47}
            for name in AMOUNTS:
                fault = rng.random(count)
                values = np.where(fault < 0.01, 0, rng.lognormal(9 + (name == "revenue"), 1.5, count))
                columns[name] = pl.Series(np.where(fault > 0.99, np.nan, values), nan_to_null=True)
            columns |= {name: rng.lognormal(0, 0.1, count) for name in PRICES}
            frame = pl.DataFrame(columns).with_columns(firm=pl.format("F{}", "firm"))
            frame.write_csv(file, include_header=part == 0, float_precision=4)


def clean(path: str) -> None:
    """What the workflow's cleaning job does, with screens switched on."""
    from prodflow.config.source import Source
    from prodflow.data.clean import clean_dataset
    from prodflow.data.split import write_split

    source = Source(
        path=path,
        columns={name: name for name in ("firm", "year", "industry", "region", *AMOUNTS, *PRICES)},
        derive={"capital_intensity": "capital / labor"},
        keep="region < 46",
        trim=0.01,
        min_spell=2,
    )
    write_split(clean_dataset(source), Path(path).with_suffix(""), 16, [Path(path)])
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def in_own_process(*words: str) -> str:
    return subprocess.run([sys.executable, __file__, *words], check=True, stdout=subprocess.PIPE, text=True).stdout


def main(sizes: list[int]) -> None:
    print("| rows | file, MB | seconds | CPU seconds | CPU seconds per million rows | peak memory, GB |")
    print("|--:|--:|--:|--:|--:|--:|")
    for rows in sizes:
        with TemporaryDirectory() as folder:
            path = Path(folder) / "panel.csv"
            in_own_process("write", str(path), str(rows))
            start = time.perf_counter()
            cpu, memory = map(float, in_own_process("clean", str(path)).split())
            seconds, size = time.perf_counter() - start, path.stat().st_size / 1e6
        print(f"| {rows:,} | {size:.0f} | {seconds:.1f} | {cpu:.1f} | {cpu / rows * 1e6:.1f} | {memory / 1e9:.2f} |")


if __name__ == "__main__":
    steps = {"write": write, "clean": clean}
    if sys.argv[1:] and sys.argv[1] in steps:
        steps[sys.argv[1]](*sys.argv[2:])
    else:
        main([int(word) for word in sys.argv[1:]] or list(SIZES))
