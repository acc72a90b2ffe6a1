"""Are an event's terms in the law of motion unbiased, and do their intervals cover the truth?"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from prodflow.analysis.events.motion import with_events, with_treatments
from prodflow.config.events import Event
from prodflow.data.panel import Panel
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.treatment import OPTIONS, START, Treatment, simulate_treatment

ONE_START = {"treated": "start > 0", "start": START}
DESIGNS: dict[str, tuple[Treatment, dict[str, Any]]] = {
    "lasting gap": (Treatment(gap=0.15), ONE_START),
    "lasting gap, staggered": (Treatment(gap=0.15, staggered=True), {"start_column": "start"}),
    "regional shocks": (Treatment(regional_sd=0.06), ONE_START | {"cluster": "region"}),
    "five regions": (Treatment(regional_sd=0.06, treated_regions=5), ONE_START | {"cluster": "region"}),
    "spillover": (Treatment(productivity=0.1, spillover=0.1), ONE_START | {"keep": "NOT neighbour"}),
    "higher markups": (Treatment(markup=0.1), ONE_START),
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    (treatment, settings), method = DESIGNS[cell["design"]], cell["method"]
    sample = simulate_treatment(rng, treatment, cell["firms"])
    events = {"x": Event(in_law_of_motion=True, **settings)}
    panel, spec = with_treatments(*sample.built(), events)
    options = with_events(parse_options(method, OPTIONS[method]), method, events)
    fit = run_estimator(Panel.from_frame(panel, spec), method, options)
    found = {row["term"]: row for row in fit.records["coefficients"]}
    for name, kind in (("on impact", MOTION), ("in the long run", LONG_RUN)):
        yield Draw.of_row(method, name, found.get(f"{kind}event:x", {}), treatment.productivity)


STUDY = Study(
    title="An event in the law of motion",
    description="An event reaches half of 40 regions, or five, in the fifth of eight years. It leaves productivity "
    "alone in all designs but `spillover`, where it adds 0.1 there and in neighbouring regions, which `keep` leaves "
    "out. With a `lasting gap` the treated are always 15% more productive. One less the coverage is the share of "
    "samples in which a placebo is significant.",
    grid=[
        {"design": list(DESIGNS), "method": ["dlw"], "firms": [100, 500]},
        {"design": list(DESIGNS)[:-1], "method": ["gnr"], "firms": [100, 500]},
    ],
    replicate=replicate,
    replications=200,
    cost=0.15,
)
