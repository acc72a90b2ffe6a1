"""Recovery by `doty` of a nonseparable technology and of a Hicks-neutral one, with and without persistent shocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.doty import simulate, simulate_plants

PERSISTENT = {"demand_persistence": 0.9}
EXACT = {"measurement_error": False, "monotone": False}
# By name: the simulation's settings, and the options that suit them. All others are left to the data.
DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "nonseparable": ({}, {}),
    "hicks_neutral": ({"interaction": 0.0}, {}),
    "zeros_and_gaps": ({"zero_investment": 0.25, "missing": 0.1}, {}),
    "rd": ({"rd_return": 0.04}, {"rd": True}),
    "dynamic_labor": ({"labor_inertia": 0.6}, {"dynamic_labor": True}),
    "exit": ({"exit": True}, {"exit": True}),
    "exit_ignored": ({"exit": True}, {}),
    "persistent": (PERSISTENT, {}),
    "persistent_0.8_neutral": ({"demand_persistence": 0.8, "interaction": 0.0}, {}),
    "persistent_0.95_neutral": ({"demand_persistence": 0.95, "interaction": 0.0}, {}),
    "persistent_zeros_and_gaps": (PERSISTENT | {"zero_investment": 0.25, "missing": 0.1}, {}),
    "persistent_rd": (PERSISTENT | {"rd_return": 0.04}, {"rd": True}),
    "persistent_dynamic_labor": (PERSISTENT | {"labor_inertia": 0.6}, {"dynamic_labor": True}),
    "persistent_exit": (PERSISTENT | {"exit": True}, {"exit": True}),
    "mismeasured_materials": (PERSISTENT | {"materials_error": 0.15}, {}),
    "mismeasured_inputs": (PERSISTENT | {"materials_error": 0.15, "labor_error": 0.1}, {}),
    "plants": ({}, {}),
    "persistent_changing": (PERSISTENT | {"late_persistence": 0.65, "year_effects": 0.1}, {"markov_periods": [2005]}),
}
# The same samples are also fitted with a model that the data do not call for: its label's ending, and its options.
IMPOSED: dict[str, tuple[str, dict[str, Any]]] = {
    "nonseparable": ("persistent", {"demand_shocks": "persistent"}),
    "persistent_0.95_neutral": ("independent", {"demand_shocks": "independent"}),
    "mismeasured_materials": ("exact", EXACT),
    "plants": ("exact", EXACT),
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    design, options = DESIGNS[cell["design"]]
    simulated = (simulate_plants if cell["design"] == "plants" else simulate)(rng, cell["firms"], **design)
    panel, truth = simulated.panel(), simulated.truth
    # No impulse response is read here.
    options = options | {"iterations": cell["iterations"], "bootstrap": cell["bootstrap"], "horizon": 3}
    yield from fit_draws(panel, truth, "doty", parameters=list(truth), **options)
    if cell["design"] in IMPOSED:
        ending, imposed = IMPOSED[cell["design"]]
        shared = [name for name in truth if not name.endswith("shock_persistence")]
        yield from fit_draws(panel, truth, "doty", f"doty_{ending}", shared, **imposed, **options)


STUDY = Study(
    title="Doty's estimator on its own model",
    description="Ten years of firms whose capital elasticity rises with productivity (`capital*productivity`), or "
    "does not (`neutral`), with one design for each extension. In the `persistent` designs the demand shocks are "
    "AR(0.9), or as the name says. So they are in the `mismeasured` designs, whose inputs are recorded with yearly "
    "errors. `plants` has eight years that resemble Spanish plants, with such errors and inputs that respond little to "
    "productivity. `doty_persistent`, `doty_independent` and `doty_exact`, which ignores the errors, impose a model "
    "that the data do not call for. `exit_ignored` shows the bias that the correction for exit removes. The "
    "interactions' coverage needs the bootstrap: set that axis to 50, at 17 times the cost.",
    grid={"design": list(DESIGNS), "firms": [3000], "iterations": [300], "bootstrap": [0]},
    replicate=replicate,
    replications=10,
    cost=120.0,
)
