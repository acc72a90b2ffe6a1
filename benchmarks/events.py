"""CPU time and memory of one event on a simulated census: output, and four estimators' productivity and markups."""

import time
import tracemalloc
from functools import partial

import numpy as np
import polars as pl

from prodflow.analysis.events import check_event, estimate_event
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.estimation.base import Options
from prodflow.simulate.events import simulate_event, simulate_rollout

LABELS = ("a", "b", "c", "d")


def stand_ins(panel: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Firm-years with gaps of their own in every column: the slowest case, as no two regressions share a sample."""

    def noisy() -> pl.Series:
        values = panel["raw:omega"].to_numpy() + rng.normal(0, 0.1, panel.height)
        return pl.Series(np.where(rng.random(panel.height) < 0.02, np.nan, values), nan_to_null=True)

    keys = panel.select("firm", "year", "industry", markup_note=pl.lit("revenue data"))
    return pl.concat(keys.with_columns(estimator=pl.lit(k), productivity=noisy(), markup=noisy().exp()) for k in LABELS)


ONE_START = Event(treated="region <= 3", start=2006, cluster="region")
STAGGERED = Event(start_column="first_treated")
CASES = [
    ("one start", ONE_START, simulate_event, 10_000, 10),
    ("one start", ONE_START, simulate_event, 100_000, 10),
    ("staggered, 8 cohorts", STAGGERED, simulate_rollout, 200_000, 10),
    ("staggered, 38 cohorts", STAGGERED, partial(simulate_rollout, turnover=0.02), 42_000, 40),
]

print("| event | rows | industries | check (s) | effects, bootstraps and differences (s) | arrays at peak (MB) |")
print("|---|--:|--:|--:|--:|--:|")
for name, event, simulate, firms, years in CASES:
    rng = np.random.default_rng(0)
    sample = simulate(rng, firms=firms, years=years, industries=502)
    panel, spec = build_panel(sample.frame, sample.columns)
    arguments = panel, spec, event, stand_ins(panel, rng), dict.fromkeys(LABELS, ("ols", Options()))
    began = time.process_time()
    check_event(panel, spec, event)
    checked = time.process_time()
    estimate_event(*arguments)
    seconds = f"{checked - began:.1f} | {time.process_time() - checked:.1f}"
    tracemalloc.start()  # in a run of its own, since tracing takes time
    estimate_event(*arguments)
    print(f"| {name} | {panel.height:,} | 502 | {seconds} | {tracemalloc.get_traced_memory()[1] / 1e6:.0f} |")
    tracemalloc.stop()
