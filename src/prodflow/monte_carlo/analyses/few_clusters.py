"""How often each test of an event's effect rejects, when few regions are treated."""

from collections.abc import Iterator

import numpy as np

from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.monte_carlo.study import SIZE, Cell, Draw, Study
from prodflow.simulate.events import simulate_event

TESTS = {"clustered": "p_value", "wild bootstrap": "wild_p_value", "placebo": "placebo_p_value"}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    sample = simulate_event(rng, firms=1000, years=4, treated_regions=cell["treated"], effect=cell["effect"])
    event = Event.model_validate(
        {"treated": f"region <= {cell['treated']}", "start": sample.truth["start"]}
        | {"outcomes": ["omega"], "cluster": "region", "wild_bootstrap": 999}
    )
    pooled = estimate_event(*sample.built(), event, seed=int(rng.integers(2**32)))["did"].row(0, named=True)
    for test, column in TESTS.items():
        yield Draw.of_test(test, "rejected at 5%", pooled[column], np.nan if cell["effect"] else SIZE)


STUDY = Study(
    title="Tests of an event's effect with few treated regions",
    description="A thousand firms over four years, in 47 regions of unequal size with shocks of their own. The mean is "
    "the share of samples in which a test rejects at 5%: its size where the effect is zero, else its power.",
    grid={"treated": [1, 3, 10], "effect": [0.0, -0.1]},
    replicate=replicate,
    replications=500,
    cost=0.05,
)
