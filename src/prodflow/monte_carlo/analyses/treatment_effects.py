"""Are effects and premia unbiased when a treatment changes markups or inputs, and do their intervals cover?"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.motion import with_events, with_treatments
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.estimation.result import Record
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.base import Simulated
from prodflow.simulate.treatment import FIRST_YEAR, OPTIONS, START, Treatment, simulate_treatment

DESIGNS = {
    "higher markups": Treatment(markup=0.1),
    "higher markups, staggered": Treatment(markup=0.1, staggered=True),
    "lost capital": Treatment(capital=-0.5),
    "quarters": Treatment(productivity=0.1, staggered=True),
    "year zero": Treatment(productivity=0.1, staggered=True),
}
_RECIPE = "min(CASE WHEN treated = 1 THEN {} END) OVER (PARTITION BY firm)"


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    treatment = DESIGNS[cell["design"]]
    sample = simulate_treatment(rng, treatment, cell["firms"])
    if cell["design"] in ("quarters", "year zero"):
        yield Draw.of_row("true productivity", "effect", _on_calendar(sample, cell["design"]), treatment.productivity)
        return
    timing = {"start_column": "start"} if treatment.staggered else {"treated": "start > 0", "start": START}
    for label, in_motion in (("dlw", False), ("dlw, in both stages", True)):
        event = Event.model_validate(
            timing | {"outcomes": ESTIMATED, "in_law_of_motion": in_motion, "wild_bootstrap": 0}
        )
        panel, spec = with_treatments(*sample.built(), {"x": event})
        options = with_events(parse_options("dlw", OPTIONS["dlw"]), "dlw", {"x": event})
        fits = Fits(panel, spec, [run_estimator(Panel.from_frame(panel, spec), "dlw", options)])
        tables = {
            "effect": estimate_event(panel, spec, event, fits, {"dlw": ("dlw", options)}, name="x")["did"].filter(
                term="post"
            )
        }
        if not treatment.staggered:
            premia = fits.table("premia", premia={"traits": "treated", "outcomes": ESTIMATED})
            tables["premium"] = premia.filter(statistic="regression")
        for kind, table in tables.items():
            for row in table.to_dicts():
                yield Draw.of_row(label, f"{kind}, {row['outcome']}", row, getattr(treatment, row["outcome"]))
        if not treatment.markup:
            return


def _on_calendar(sample: Simulated, design: str) -> Record:
    """With the starts that the manual's recipe makes from a dummy."""
    count, columns = pl.col("year") - FIRST_YEAR, sample.columns
    frame, period = sample.frame.with_columns(pl.col("year") - START), "year"
    if design == "quarters":
        frame = sample.frame.with_columns(year=FIRST_YEAR + count // 4, quarter=count % 4 + 1)
        columns, period = columns | {"quarter": "quarter"}, "year * 10 + quarter"
    cleaned = clean_frame(frame, columns, "logs", derive={"start": _RECIPE.format(period)})
    event = Event.model_validate({"start_column": "start", "outcomes": ["omega"], "wild_bootstrap": 0})
    return estimate_event(cleaned.frame, cleaned.spec, event)["did"].row(0, named=True)


STUDY = Study(
    title="Effects and premia of a treatment that changes markups or inputs",
    description="Half of the firms are treated. Their log markups rise by 0.1, or they lose capital, and their "
    "productivity stays as it was. `dlw` is fitted without the treatment, and with `in_law_of_motion`. The last two "
    "designs measure a staggered rise of 0.1 in true productivity, in quarterly data and in years that pass through 0.",
    grid={"design": list(DESIGNS), "firms": [100, 500]},
    replicate=replicate,
    replications=200,
    cost=0.3,
)
