"""Recovery by `doty` of a nonseparable technology, of a Hicks-neutral one, and of each extension's design."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.doty import simulate

# By name: the simulation's settings, and the option that suits them.
DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "nonseparable": ({}, {}),
    "hicks_neutral": ({"interaction": 0.0}, {}),
    "zeros_and_gaps": ({"zero_investment": 0.25, "missing": 0.1}, {}),
    "rd": ({"rd_return": 0.04}, {"rd": True}),
    "dynamic_labor": ({"labor_inertia": 0.6}, {"dynamic_labor": True}),
    "exit": ({"exit": True}, {"exit": True}),
    "exit_ignored": ({"exit": True}, {}),
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    design, options = DESIGNS[cell["design"]]
    simulated = simulate(rng, cell["firms"], **design)
    options = options | {"iterations": cell["iterations"], "bootstrap": cell["bootstrap"]}
    yield from fit_draws(simulated.panel(), simulated.truth, "doty", parameters=list(simulated.truth), **options)


STUDY = Study(
    title="Doty's estimator on its own model",
    description="Ten years of firms whose capital elasticity rises with productivity (`capital*productivity`), or "
    "does not (`hicks_neutral`), with one design for each extension. `exit_ignored` shows the bias that the correction "
    "for exit removes. Coverage needs the bootstrap: set that axis to 50, at 17 times the cost.",
    grid={"design": list(DESIGNS), "firms": [3000], "iterations": [300], "bootstrap": [0]},
    replicate=replicate,
    replications=10,
    cost=60.0,
)
