"""Fit `doty` with default options and two seeds to Spain's industries and to the five largest of Chile's.

It needs PRODFLOW_REAL_DATA, the folder that holds spain.csv and chile_enia.csv, and takes about five CPU minutes.
Two arguments set the seeds.
"""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from prodflow import estimate
from prodflow.estimation.findings import worst
from prodflow.estimation.thresholds import CREDIBLE_SCALE

AGREEMENT = 0.03
ROLES = ("year", "revenue", "capital", "wage_bill", "investment")
SPAIN = {role: role for role in (*ROLES, "firm", "output_price", "materials_cost", "materials_price")}
SPAIN |= {"labor": "hours"}
CHILE = {role: role for role in (*ROLES, "output", "labor")}
CHILE |= {"firm": "plant", "materials": "intermediates", "materials_cost": "intermediates_cost"}


def industries(folder: Path) -> Iterator[tuple[str, pl.DataFrame, dict[str, str]]]:
    spain, chile = (pl.read_csv(folder / name, infer_schema_length=None) for name in ("spain.csv", "chile_enia.csv"))
    for code in spain["industry"].unique().sort():
        yield f"Spain {code}", spain.filter(industry=code), SPAIN
    for code in chile["industry"].value_counts(sort=True)["industry"][:5]:
        yield f"Chile {code}", chile.filter(industry=code), CHILE


if __name__ == "__main__":
    low, high = CREDIBLE_SCALE
    seeds = [int(seed) for seed in sys.argv[1:]] or [1, 2]
    print(
        "| industry | rows | capital | labour | materials | sum | seeds' gap | credible | verdicts | doubts | CPU s |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|---|---|---|--:|")
    for name, frame, columns in industries(Path(os.environ["PRODFLOW_REAL_DATA"])):
        started = time.process_time()
        # The impulse responses, which are not read here, are kept short.
        fits = [estimate(frame, "doty", columns=columns, seed=seed, horizon=3) for seed in seeds]
        seconds = (time.process_time() - started) / len(fits)
        if any(fit.status in ("failed", "skipped") for fit in fits):
            print(f"| {name} | no estimate: {' '.join(fit.message for fit in fits)} |", flush=True)
            continue
        one, other = (fit.elasticities for fit in fits)
        cells = [f"{value:.3f} ({error:.3f})" for value, error in one.select("estimate", "std_error").rows()]
        both = np.array([one["estimate"], other["estimate"]])
        gap, scales = np.ptp(both, axis=0).max(), both.sum(axis=1)
        credible = gap <= AGREEMENT and both.min() > 0 and all(low <= scale <= high for scale in scales)
        cells += [f"{scales[0]:.2f}", f"{gap:.3f}", "yes" if credible else "no"]
        cells.append(", ".join(worst(fit.elasticities["verdict"]) for fit in fits))
        doubts = pl.concat(fit.findings for fit in fits).filter(pl.col("severity") != "note")
        cells.append(", ".join(f"`{code}`" for code in doubts["code"].unique(maintain_order=True)))
        print(f"| {name} | {one['n_obs'][0]:,} | {' | '.join(cells)} | {seconds:.0f} |", flush=True)
