"""CPU time of one event on a simulated census: output, and productivity and markups from four estimators."""

import time

import numpy as np
import polars as pl

from prodflow.analysis.events import check_event, estimate_event
from prodflow.config.events import Event
from prodflow.data.roles import build_panel
from prodflow.estimation.base import Options
from prodflow.simulate.events import simulate_event

LABELS = ("a", "b", "c", "d")


def stand_ins(panel: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Firm-years with gaps of their own in every column: the slowest case, as no two regressions share a sample."""

    def noisy() -> pl.Series:
        values = panel["raw:omega"].to_numpy() + rng.normal(0, 0.1, panel.height)
        return pl.Series(np.where(rng.random(panel.height) < 0.02, np.nan, values), nan_to_null=True)

    keys = panel.select("firm", "year", markup_note=pl.lit("revenue data"))
    return pl.concat(keys.with_columns(estimator=pl.lit(k), productivity=noisy(), markup=noisy().exp()) for k in LABELS)


print("| rows | industries | check (s) | effects, bootstraps and differences (s) |\n|--:|--:|--:|--:|")
for firms in (10_000, 100_000):
    rng = np.random.default_rng(0)
    sample = simulate_event(rng, firms=firms, years=10, industries=502)
    panel, spec = build_panel(sample.frame, sample.columns)
    firm_years, event = stand_ins(panel, rng), Event(treated="region <= 3", start=2006, cluster="region")
    began = time.process_time()
    check_event(panel, spec, event)
    checked = time.process_time()
    estimate_event(panel, spec, event, firm_years, dict.fromkeys(LABELS, ("ols", Options())))
    print(f"| {panel.height:,} | 502 | {checked - began:.1f} | {time.process_time() - checked:.1f} |")
