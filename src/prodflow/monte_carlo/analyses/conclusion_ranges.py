"""Does the range of an event's effect cover the truth, and does it still tell the effect's sign?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from prodflow.analysis.events import estimate_event
from prodflow.analysis.ranges import ASSUMED
from prodflow.config.events import Event
from prodflow.monte_carlo.estimators.realistic import FAILURES, SUBSTITUTION, economy_of
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.realistic import EVENT_YEAR, simulate

EFFECT, CAPITAL_LOST = -0.15, 0.3


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    economy = replace(economy_of(cell, rng), effect=EFFECT, capital_lost=CAPITAL_LOST)
    panel, spec = simulate(rng, economy, cell["firms"]).built()
    event = Event.model_validate({"treated": "struck", "start": EVENT_YEAR, "outcomes": ["productivity"]})
    # The ranges need no estimator.
    for row in estimate_event(panel, spec, event, [])["did_ranges"].filter(assumptions=ASSUMED).to_dicts():
        yield Draw.of_row("bounds", "effect", row, EFFECT)
        yield Draw("bounds", "excludes zero", np.nan if row["ci_high"] is None else float(row["ci_high"] < 0), 1.0)


STUDY = Study(
    title="The range of an event's effect over all open technologies",
    description="In industries like the real ones, an event strikes every second firm from the sixth of ten years. It "
    f"lowers log productivity by {-EFFECT} and log capital by {CAPITAL_LOST}, and the other inputs respond. The "
    "assumptions are the default ones. The mean of `excludes zero` is the share of samples that tell the sign.",
    grid={"design": ["none", *FAILURES, "mixed"], "technology": list(SUBSTITUTION), "firms": [600]},
    replicate=replicate,
    replications=200,
    cost=0.1,
)
