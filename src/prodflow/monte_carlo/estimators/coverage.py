"""Do the regression, proxy and cost-share estimators recover the truth, and do their intervals cover it?"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate import brand, demand, share_equations
from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import Economy, simulate_cost_minimizers, simulate_proxy, with_markups

Simulator = Callable[[np.random.Generator, int], Simulated]


@dataclass(frozen=True)
class Design:
    """A method, with firms for which its assumptions hold."""

    method: str
    simulate: Simulator
    options: dict[str, Any] = field(default_factory=dict)


def _economy(**settings: Any) -> Simulator:
    economy = Economy(**settings)

    def simulate(rng: np.random.Generator, firms: int) -> Simulated:
        simulated = simulate_proxy(rng, economy, firms)
        return simulated if economy.translog else with_markups(rng, simulated)

    return simulate


def _noisy_proxy(rng: np.random.Generator, firms: int) -> Simulated:
    return with_markups(rng, brand.simulate_brand(rng, brand.DESIGNS["endogenous_inputs"], firms, 8))


def _demand(rng: np.random.Generator, firms: int) -> Simulated:
    simulated = demand.simulate_demand(rng, firms, transient=True)
    markups = dict.fromkeys(("markup:materials", "markup:variable"), demand.LOG_MARKUP)
    return replace(simulated, truth=simulated.truth | markups)


def _common_markup(rng: np.random.Generator, firms: int) -> Simulated:
    simulated = share_equations.simulate(share_equations.Economy("ces", "common_markup"), firms, 8, rng)
    return replace(simulated, truth=simulated.truth | {"markup:materials": simulated.truth["mean_log_markup"]})


_GROSS: dict[str, Any] = {"output_type": "gross", "materials_price_sd": 0.3}
_PRICE = {"first_stage_controls": ["price"]}
_BOOTSTRAP: dict[str, Any] = {"bootstrap": 200}
_TRANSLOG = {"technology": "translog"}

DESIGNS = {
    "ols": Design("ols", _economy(response=0.0, **_GROSS)),
    "ols_translog": Design("ols", _economy(response=0.0, translog=True), _TRANSLOG),
    "fe": Design("fe", _economy(innovation_sd=0.0, firm_effect_sd=0.3, **_GROSS)),
    "op": Design("op", _economy()),
    "op_gross": Design("op", _economy(**_GROSS)),
    "op_exit": Design("op", _economy(exit=True), {"exit": True}),
    "lp": Design("lp", _economy()),
    "lp_gross": Design("lp", _economy(**_GROSS), _PRICE),
    "lp_translog": Design("lp", _economy(translog=True), _TRANSLOG),
    "acf": Design("acf", _economy(materials_on_labor=0.5)),
    "acf_gross": Design("acf", _economy(materials_on_labor=0.5, **_GROSS), _PRICE),
    "acf_translog": Design("acf", _economy(materials_on_labor=0.5, translog=True), _TRANSLOG),
    "acf_two_step": Design(
        "acf", _economy(materials_on_labor=0.5), {"extra_instruments": ["lag(capital)", "lag2(labor)"]}
    ),
    "op_bootstrap": Design("op", _economy(), _BOOTSTRAP),
    "lp_bootstrap": Design("lp", _economy(), _BOOTSTRAP),
    "acf_bootstrap": Design("acf", _economy(materials_on_labor=0.5), _BOOTSTRAP),
    "acf_gross_bootstrap": Design("acf", _economy(materials_on_labor=0.5, **_GROSS), _PRICE | _BOOTSTRAP),
    "acf_restricted": Design("acf", _economy(materials_on_labor=0.5), {"returns_to_scale": 0.9}),
    "acf_orthogonal": Design("acf", _noisy_proxy, {"orthogonal": True}),
    "dlw": Design("dlw", _demand),
    "dynamic_panel": Design("dynamic_panel", _demand, {"technology": "cobb_douglas"}),
    "inverse_share": Design("inverse_share", _common_markup, {"market": "common_markup"}),
    "wooldridge": Design("wooldridge", _economy()),
    "wooldridge_gross": Design("wooldridge", _economy(**_GROSS), _PRICE),
    "wooldridge_single": Design("wooldridge", _economy(), {"system": False}),
    "cost_share": Design("cost_share", simulate_cost_minimizers, {"user_cost": "user_cost"}),
}


def replicate(cell: Cell, rng: np.random.Generator) -> list[Draw]:
    design = DESIGNS[cell["design"]]
    simulated = design.simulate(rng, cell["firms"])
    return fit_draws(simulated.panel(), simulated.truth, design.method, **design.options)


STUDY = Study(
    title="Recovery and coverage of the regression, proxy and cost-share estimators",
    description="Each method is fitted to eight years of simulated firms for which its own assumptions hold, from its "
    "default starts. Intervals are analytic unless the design says `bootstrap`, and clustered by firm over all stages. "
    "`markup:labor` is the mean log markup from labour. Every interval should cover the truth "
    "95% of the time.",
    grid={"design": list(DESIGNS), "firms": [500]},
    replicate=replicate,
    replications=400,
    cost=0.2,
)
