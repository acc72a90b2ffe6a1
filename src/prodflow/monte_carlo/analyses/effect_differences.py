"""Does the interval for the difference between two estimators' effects cover the truth?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from prodflow.analysis.batches import Source
from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.panel import Panel
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import FIRST_YEAR, simulate_proxy

YEARS, REGIONS, START = 4, 40, FIRST_YEAR + 2
LOST_CAPITAL = 0.5
PER_CAPITAL = {"capital": 1.0, "labor": 0.4, "materials": 0.5, "investment": 0.5}
"""How the inputs of `simulate_proxy` move with capital."""


def simulate_loss(rng: np.random.Generator, firms: int, regional_sd: float, staggered: bool = False) -> Simulated:
    """Half the regions lose capital but no productivity, so a measured effect comes from errors in the elasticities."""
    sample = simulate_proxy(rng, firms=firms, years=YEARS)
    region = sample.frame["firm"].to_numpy() % REGIONS
    change = rng.normal(0, regional_sd, REGIONS) - LOST_CAPITAL * (np.arange(REGIONS) < REGIONS // 2)
    moves = PER_CAPITAL | {"output": sum(value * PER_CAPITAL[name] for name, value in sample.truth.items())}
    start = START + staggered * (region % 3 - 1)
    shift = change[region] * (sample.frame["year"].to_numpy() >= start)
    frame = sample.frame.with_columns(*(pl.col(name) + slope * shift for name, slope in moves.items()), area=region)
    return replace(sample, frame=frame.with_columns(first=start * (region < REGIONS // 2)))


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    sample = simulate_loss(rng, cell["firms"], 0.5 * (cell["cluster"] == "area"), cell.get("staggered", False))
    panel, spec = sample.built()
    methods = {method: (method, parse_options(method, {"bootstrap": 0})) for method in cell["pair"].split("-")}
    fits = [run_estimator(Panel.from_frame(panel, spec), *own) for own in methods.values()]
    timing = {"start_column": "first"} if cell.get("staggered") else {"treated": "first > 0", "start": START}
    event = Event.model_validate(
        timing | {"outcomes": ["productivity"], "cluster": cell["cluster"], "wild_bootstrap": 399}
    )
    sources: dict[str, Source] = {"elasticities as known": [fit.firm_years.lazy() for fit in fits], "all stages": fits}
    for name, source in sources.items():
        rows = estimate_event(panel, spec, event, source, methods, seed=int(rng.integers(2**32)))["did_differences"]
        yield Draw.of_row(name, "difference", next(iter(rows.to_dicts()), {}), 0.0)


STUDY = Study(
    title="Coverage of the interval for the difference between two estimators' effects",
    description="An event destroys capital in half of 40 regions and leaves productivity as it was. Both estimators of "
    "a pair are consistent, so the true difference of their effects on productivity is zero. Where errors are "
    "clustered by `area`, each region's capital also has a shock of its own.",
    grid={"pair": ["lp-acf"], "cluster": ["firm", "area"], "firms": [400], "staggered": [False, True]},
    replicate=replicate,
    replications=200,
    cost=0.2,
)
