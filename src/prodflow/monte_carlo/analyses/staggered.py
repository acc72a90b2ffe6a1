"""Bias, coverage and the pre-trend test of a staggered event, on unbalanced panels with heterogeneous effects."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.monte_carlo.study import SIZE, Cell, Draw, Study
from prodflow.simulate.events import simulate_rollout

DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "never treated": ({}, {}),
    "not yet treated": ({}, {"control_group": "not_yet_treated"}),
    "all treated": ({"never_treated": 0.0}, {}),
    "controls and weights": ({}, {"controls": ["capital"], "weights": "workers"}),
    "50 regions": ({"regions": 50}, {"cluster": "region"}),
    "15 regions": ({"regions": 15}, {"cluster": "region"}),
    "pre-trend": ({"pre_trend": 0.02}, {}),
}
"""The arguments of the simulation, and the event's settings."""
POPULATION = 200_000


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    simulation, settings = DESIGNS[cell["design"]]
    sample = simulate_rollout(rng, firms=cell["firms"], **simulation)
    event = Event(start_column="first_treated", outcomes=("omega",), wild_bootstrap=1999, **settings)
    tables = estimate_event(*sample.built(), event, seed=int(rng.integers(2**32)))
    truth = _truth(cell["design"])
    terms = tables["did"].with_columns(truth=pl.col("term").replace_strict(truth, default=0.0))
    yield Draw.of_row("staggered", "post", terms.row(0, named=True), truth["post"])
    for kind in ("event_time", "cohort"):
        own = terms.filter(pl.col("term").str.starts_with(kind)).drop_nulls("band_low")
        covers = own["truth"].is_between(own["band_low"], own["band_high"]).all()
        yield Draw("staggered", f"band covers every {kind}", float(covers) if own.height else np.nan, 0.95)
    p_value = next(iter(tables["did_diagnostics"].filter(name="pre_trend")["p_value"]), None)
    yield Draw.of_test("staggered", "pre-trend rejected at 5%", p_value, np.nan if "pre_trend" in simulation else SIZE)


@cache
def _truth(design: str) -> dict[str, float]:
    """Each term's mean effect in a large population, over the treated firm-years that have a comparison."""
    simulation = DESIGNS[design][0] | {"regions": POPULATION if "regions" in DESIGNS[design][0] else None}
    frame = simulate_rollout(np.random.default_rng(0), firms=POPULATION, **simulation).frame
    start, year = pl.col("first_treated"), pl.col("year")
    compared = (year < start.max()) | (start == 0).any()
    treated = frame.filter((year == start - 1).any().over("firm"), year >= start, compared)
    truth = {"post": treated.select(pl.mean("effect")).item()}
    for kind, key in (("event_time", year - start), ("cohort", start)):
        truth |= {f"{kind}:{value}": mean for value, mean in treated.group_by(key).agg(pl.mean("effect")).rows()}
    return truth


STUDY = Study(
    title="Staggered events",
    description="Firms enter, exit and miss years over eight years, and the effects of six cohorts differ by cohort, "
    "time and firm. The truth is the mean effect in a large population. For the band and the pre-trend test, the mean "
    "is the share of samples in which it covers or rejects. Only the last design has a pre-trend, of 0.02 a year.",
    grid={"design": list(DESIGNS), "firms": [200, 2000]},
    replicate=replicate,
    replications=500,
    cost=0.05,
)
