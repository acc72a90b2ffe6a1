"""Recovery and coverage of `dlw`, `dynamic_panel` and `blundell_bond` on their own models."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.base import Simulated
from prodflow.simulate.demand import simulate_demand
from prodflow.simulate.firm_effects import simulate_firm_effects


@dataclass(frozen=True)
class PanelDesign:
    simulate: Callable[[np.random.Generator, int], Simulated]
    estimators: dict[str, dict[str, Any]]
    """By label: the method and its options."""


def _dynamic_panel(technology: str) -> dict[str, dict[str, Any]]:
    # The truth is the plain mean elasticity, which winsorising would move a little.
    options = {"method": "dynamic_panel", "technology": technology, "winsorize": 0}
    second_lag = options | {"extra_instruments": ["lag2(output)"]}
    return {
        "dynamic_panel": options,
        "dynamic_panel, second lag": second_lag,
        "dynamic_panel, second lag, two steps": second_lag | {"weighting": "two_step"},
    }


def _dlw(technology: str) -> dict[str, dict[str, Any]]:
    options = {"method": "dlw", "technology": technology}
    return {"dlw": options, "dlw, two steps": options | {"weighting": "two_step"}}


def _blundell_bond(min_lag: int) -> dict[str, dict[str, Any]]:
    return {
        f"{kind}, {count}": {"method": "blundell_bond", "system": kind == "system", "steps": steps, "min_lag": min_lag}
        for kind in ("difference", "system")
        for steps, count in ((1, "one step"), (2, "two steps"))
    }


DESIGNS = {
    "cobb_douglas": PanelDesign(simulate_demand, _dlw("cobb_douglas") | _dynamic_panel("cobb_douglas")),
    "translog": PanelDesign(
        partial(simulate_demand, technology="translog"), _dlw("translog") | _dynamic_panel("translog")
    ),
    "cubic": PanelDesign(partial(simulate_demand, technology="cubic"), _dynamic_panel("cubic")),
    "unobserved_conduct": PanelDesign(
        partial(simulate_demand, conduct_sd=0.15), _dlw("cobb_douglas") | _dynamic_panel("cobb_douglas")
    ),
    "firm_effects": PanelDesign(partial(simulate_firm_effects, shock_sd=0.0), _blundell_bond(2)),
    "firm_effects_and_shock": PanelDesign(simulate_firm_effects, _blundell_bond(3)),
}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    design = DESIGNS[cell["design"]]
    simulated = design.simulate(rng, cell["firms"])
    panel = simulated.panel()
    parameters = [*panel.spec.inputs, "persistence"]
    for label, options in design.estimators.items():
        yield from fit_draws(panel, simulated.truth, label=label, parameters=parameters, **options)


STUDY = Study(
    title="The dlw, dynamic_panel and blundell_bond estimators on their own models",
    description="Eight years of simulated firms. In the first three designs markups are constant, so both `dlw` and "
    "`dynamic_panel` are valid. With `unobserved_conduct` markups vary for reasons that the data do not show, which "
    "breaks `dlw` alone. With the paper's instruments `dynamic_panel` has a second admissible solution here, which "
    "`second lag` (output two years back as a further instrument) mostly rules out. "
    "The last two have firm effects, for `blundell_bond`: with `min_lag: 2` where output has no "
    "transitory shock, and 3 where it has. Coverage is that of the analytic 95% intervals.",
    grid={"design": list(DESIGNS), "firms": [2000]},
    replicate=replicate,
    replications=100,
    cost=0.8,
)
