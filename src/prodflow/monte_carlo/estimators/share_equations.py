"""Every variant of `gnr` and `inverse_share`, on data simulated from its own model."""

from functools import cache
from typing import Any, get_args

import numpy as np

from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.share_equations import RETURNS_TO_SCALE, Economy, Form, Market, simulate

YEARS = 8
POPULATION = 40_000


def _inverse_share(market: Market, technology: Form) -> tuple[Economy, str, dict[str, Any]]:
    scale = RETURNS_TO_SCALE if market == "revenue_common_markup" else None
    options = {"market": market, "technology": technology, "returns_to_scale": scale}
    return Economy(technology, market), "inverse_share", options


DESIGNS: dict[str, tuple[Economy, str, dict[str, Any]]] = {
    "gnr_translog": (Economy(expects_shock=True), "gnr", {}),
    "gnr_ces": (Economy("ces", expects_shock=True), "gnr", {"degree": 3}),
    "gnr_flexible_labor": (Economy(labor="flexible", expects_shock=True), "gnr", {"labor": "flexible"}),
    "gnr_static_labor": (Economy(labor="static", expects_shock=True), "gnr", {"labor": "static"}),
    "gnr_three_shares": (Economy(intermediates="three", expects_shock=True), "gnr", {}),
    "gnr_total_share": (Economy(intermediates="three_one_share", expects_shock=True), "gnr", {}),
    **{f"{market}_{form}": _inverse_share(market, form) for market in get_args(Market) for form in get_args(Form)},
}
"""By name: the economy, the method and its options."""


@cache
def _population_truth(economy: Economy) -> dict[str, float]:
    """The errors allow for sampling the inputs, so coverage must be of the population's mean elasticities."""
    return simulate(economy, POPULATION, YEARS, np.random.default_rng(0)).truth


def replicate(cell: Cell, rng: np.random.Generator) -> list[Draw]:
    economy, method, options = DESIGNS[cell["design"]]
    panel = simulate(economy, cell["firms"], YEARS, rng).panel()
    parameters = list(panel.spec.inputs)
    if economy.market != "price_taking":
        parameters.append("mean_log_markup")
    if options.get("technology") == "ces":
        parameters.append("delta")
    return fit_draws(panel, _population_truth(economy), method, parameters=parameters, **options)


STUDY = Study(
    title="Share equations: recovery and coverage",
    description=f"Each variant of `gnr` and `inverse_share` on simulated panels of {YEARS} years from its own model. "
    "Bias should be small beside the spread, and the analytic 95% intervals should cover. Under "
    "`revenue_common_markup` the true returns to scale are imposed, as revenue data cannot reveal them.",
    grid={"design": list(DESIGNS), "firms": [500]},
    replicate=replicate,
    replications=100,
    cost=0.5,
)
