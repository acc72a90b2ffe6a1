"""The demo's raw files: simulated firms with a known technology, saved as untidily as real ones are."""

from importlib import import_module
from pathlib import Path

CENSUS_YEARS = range(2007, 2015)
FILES = {
    "compustat": ("funda.csv", "nber_ces.csv", "macro.csv", "truth.csv"),
    "esee": ("esee.csv", "equipment_prices.csv", "truth.csv"),
    "census": (*(f"census_{year}.csv" for year in CENSUS_YEARS), "concordance.csv", "deflators.csv", "truth.csv"),
}


def write_demo(name: str, folder: str | Path, seed: int) -> None:
    """Write `FILES[name]` into `folder`. `truth.csv` has the columns industry, quantity and value."""
    # Imported here, because the workflow reads `FILES` at every start.
    import numpy as np
    import polars as pl

    from prodflow.files import atomic, write_csv
    from prodflow.numerics.bootstrap import derive_seed

    contents, truth = import_module(f"{__name__}.{name}").simulate(np.random.default_rng(derive_seed(seed, name)))
    for file, content in contents.items():
        with atomic(Path(folder, file)) as partial:
            partial.write_bytes(content)
    rows = [(industry, *item) for industry, values in truth.items() for item in values.items()]
    write_csv(pl.DataFrame(rows, schema=["industry", "quantity", "value"], orient="row"), Path(folder, "truth.csv"))
