"""CPU time of the aggregate tables and of `deu`, on simulated panels."""

import time

import numpy as np
import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.estimation.base import Context
from prodflow.estimators import deu
from prodflow.simulate.rolling import simulate_rolling

YEARS, ESTIMATORS, INDUSTRIES = 20, 4, 100

print(f"| rows | deu, one industry (CPU s) | aggregates, {ESTIMATORS} estimators (CPU s) |\n|---|---|---|")
for rows in (100_000, 1_000_000):
    panel = simulate_rolling(np.random.default_rng(0), rows // YEARS, [0.7] * YEARS).panel()
    started = time.process_time()
    deu.METHOD.fit(panel, deu.METHOD.options(), Context())
    fitting = time.process_time() - started

    frame = panel.frame.with_columns(industry=(pl.col("raw:firm") % INDUSTRIES).cast(pl.String))
    values = {"productivity": "output", "markup": pl.col("raw:log_markup").exp(), "markup_input": pl.lit("materials")}
    firm_years = pl.concat(
        frame.select("firm", "year", "industry", estimator=pl.lit(str(index)), **values) for index in range(ESTIMATORS)
    )
    started = time.process_time()
    Fits(frame, panel.spec, firm_years).tables("aggregate_markups")
    print(f"| {rows:,} | {fitting:.1f} | {time.process_time() - started:.1f} |")
