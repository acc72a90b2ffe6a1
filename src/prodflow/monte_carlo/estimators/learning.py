"""Is the effect of a firm's own choice on its productivity recovered, and does its interval cover it?"""

from dataclasses import replace
from typing import Any

import numpy as np

from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.monte_carlo.fitting import fit_draws, fit_one
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.numerics.inference import std_errors
from prodflow.numerics.linear import regress
from prodflow.simulate.learning import Learning, simulate_learning

DESIGNS = {
    "exporting": Learning(),
    "treatment": Learning("treated"),
    "interaction": Learning(interaction=0.1),
    "rd": Learning("rd"),
    "two_stocks": Learning(second_stock=True),
}
GROSS = ("gnr", "inverse_share")


def replicate(cell: Cell, rng: np.random.Generator) -> list[Draw]:
    method = cell["method"]
    economy = replace(DESIGNS[cell["design"]], output_type="gross" if method in GROSS else "value_added")
    simulated = simulate_learning(rng, economy, cell["firms"])
    panel, name, effect = simulated.panel(), economy.choice, simulated.truth["effect"]
    switch = "rd>0" if name == "rd" else name
    term = f"{MOTION}lag({switch})"
    truth = {stock: simulated.truth[stock] for stock in panel.spec.capital} | {term: effect}
    options: dict[str, Any] = {"markov_controls": [f"lag({name})"]}
    if economy.interaction:
        truth[f"{term}*productivity"], options["markov_interaction"] = economy.interaction, True
    else:
        truth[LONG_RUN + switch] = effect / (1 - economy.persistence)
    if name == "rd":
        truth[f"{MOTION}lag(rd)"] = economy.rd_elasticity
    draws = fit_draws(panel, truth, method, parameters=list(truth), **options)
    if cell["design"] in ("exporting", "treatment") and method in ("acf", "gnr"):
        draws.append(Draw(f"{method}, two steps", term, *_two_steps(panel, method, name, effect)))
    return draws


def _two_steps(panel: Panel, method: str, name: str, effect: float) -> tuple[float, float, float]:
    """Productivity from a plain Markov process, regressed on its lag and last year's choice."""
    try:
        fit = fit_one(panel, method)
    except NoEstimate:
        return np.nan, effect, np.nan
    x = panel.lag(np.column_stack([panel[name], fit.productivity, np.ones(len(panel))]))
    rows = np.isfinite(x).all(axis=1)
    regression = regress(fit.productivity[rows], x[rows], [name, "productivity", "constant"])
    return regression.coefficients[0], effect, std_errors(regression.influence(panel.firm[rows], panel.n_firms))[0]


STUDY = Study(
    title="Learning by exporting, treatment and R&D",
    description="Simulated firms select into exporting, a lasting treatment or R&D when they are large and productive, "
    "and then invest more. The choice raises next year's productivity by 0.08. Each method has it among its "
    "`markov_controls`, with analytic errors. `two steps` instead regresses productivity from a plain Markov process "
    "on its lag and on the choice.",
    grid=[
        {"design": list(DESIGNS), "method": ["acf", "gnr"], "firms": [500]},
        {"design": ["exporting"], "method": ["lp", "wooldridge", "brand", "inverse_share"], "firms": [500]},
    ],
    replicate=replicate,
    replications=200,
    cost=0.3,
)
