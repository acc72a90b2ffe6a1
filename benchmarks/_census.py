"""A simulated national census of 502 industries, with four estimators and one event."""

import json
from pathlib import Path

import numpy as np
import polars as pl

from prodflow.simulate.conditional_independence import simulate

INDUSTRIES, YEARS = 502, 10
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


def simulated_census(rows: int, industries: int = INDUSTRIES) -> pl.DataFrame:
    firms = -(-rows // (industries * YEARS))
    frame = simulate(np.random.default_rng(1), firms * industries, YEARS).frame
    frame = frame.with_columns(industry=1000 + pl.col("firm") // firms, region=1 + pl.col("firm") % 47)
    hit = pl.col("region").is_in([3, 4, 7]) & (pl.col("year") >= 2006)
    prices = dict(zip(INTERMEDIATES, np.log([0.3, 0.1, 0.05]), strict=True))
    return frame.with_columns(
        *(pl.col(name) + price for name, price in prices.items()),
        revenue=pl.col("output") - 0.05 * hit,
        wage_bill=pl.col("labor") + np.log(0.3),
    ).select(*ROLES, *INTERMEDIATES)


def write_census(folder: Path, rows: int, industries: int = INDUSTRIES) -> None:
    folder.mkdir(parents=True)
    simulated_census(rows, industries).write_parquet(folder / "census.parquet")
    (folder / "config.json").write_text(json.dumps({"datasets": {"census": DATASET}}))


def revise_one_industry(folder: Path) -> None:
    revised = pl.when(pl.col("industry") == 1001).then(pl.col("revenue") + 0.01).otherwise("revenue")
    pl.read_parquet(folder / "census.parquet").with_columns(revenue=revised).write_parquet(folder / "census.parquet")
