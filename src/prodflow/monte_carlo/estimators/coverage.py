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
class CoverageDesign:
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
    "ols": CoverageDesign("ols", _economy(response=0.0, **_GROSS)),
    "ols_translog": CoverageDesign("ols", _economy(response=0.0, translog=True), _TRANSLOG),
    "fe": CoverageDesign("fe", _economy(innovation_sd=0.0, firm_effect_sd=0.3, **_GROSS)),
    "op": CoverageDesign("op", _economy()),
    "op_gross": CoverageDesign("op", _economy(**_GROSS)),
    "op_exit": CoverageDesign("op", _economy(exit=True), {"exit": True}),
    "lp": CoverageDesign("lp", _economy()),
    "lp_gross": CoverageDesign("lp", _economy(**_GROSS), _PRICE),
    "lp_translog": CoverageDesign("lp", _economy(translog=True), _TRANSLOG),
    "acf": CoverageDesign("acf", _economy(materials_on_labor=0.5)),
    "acf_gross": CoverageDesign("acf", _economy(materials_on_labor=0.5, **_GROSS), _PRICE),
    "acf_translog": CoverageDesign("acf", _economy(materials_on_labor=0.5, translog=True), _TRANSLOG),
    "acf_two_step": CoverageDesign(
        "acf", _economy(materials_on_labor=0.5), {"extra_instruments": ["lag(capital)", "lag2(labor)"]}
    ),
    "op_bootstrap": CoverageDesign("op", _economy(), _BOOTSTRAP),
    "lp_bootstrap": CoverageDesign("lp", _economy(), _BOOTSTRAP),
    "acf_bootstrap": CoverageDesign("acf", _economy(materials_on_labor=0.5), _BOOTSTRAP),
    "acf_gross_bootstrap": CoverageDesign("acf", _economy(materials_on_labor=0.5, **_GROSS), _PRICE | _BOOTSTRAP),
    "acf_restricted": CoverageDesign("acf", _economy(materials_on_labor=0.5), {"returns_to_scale": 0.9}),
    "acf_orthogonal": CoverageDesign("acf", _noisy_proxy, {"orthogonal": True}),
    "dlw": CoverageDesign("dlw", _demand),
    "dynamic_panel": CoverageDesign("dynamic_panel", _demand, {"technology": "cobb_douglas"}),
    "inverse_share": CoverageDesign("inverse_share", _common_markup, {"market": "common_markup"}),
    "wooldridge": CoverageDesign("wooldridge", _economy()),
    "wooldridge_gross": CoverageDesign("wooldridge", _economy(**_GROSS), _PRICE),
    "wooldridge_single": CoverageDesign("wooldridge", _economy(), {"system": False}),
    "cost_share": CoverageDesign("cost_share", simulate_cost_minimizers, {"user_cost": "user_cost"}),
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
