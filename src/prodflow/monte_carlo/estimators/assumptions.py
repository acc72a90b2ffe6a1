"""Every estimator under every design: whose assumptions break where."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import polars as pl

from prodflow.config.assume import Premise
from prodflow.estimators.registry import METHODS
from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Study
from prodflow.monte_carlo.verdicts import verdict_tables
from prodflow.simulate import brand, conditional_independence, demand, doty, firm_effects, proxy, share_equations
from prodflow.simulate.base import Simulated

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

YEARS = 8
# At its default of 300 steps, this one method would take most of the time.
OPTIONS: dict[str, dict[str, Any]] = {"doty": {"iterations": 100}}
LARGE_BIAS = 0.3


@dataclass(frozen=True)
class Scenario:
    description: str
    simulate: Callable[..., Simulated]
    """Takes `rng`, `firms` and `years` by name."""
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By method: what a user who knew these data would have to say."""
    assume: dict[str, Any] = field(default_factory=dict)
    """What is true of markups, markdowns and returns to scale, where a method needs it."""


def _proxy(**settings: Any) -> Callable[..., Simulated]:
    return partial(proxy.simulate_proxy, economy=proxy.Economy(**settings))


DESIGNS = {
    "exogenous": Scenario("Inputs ignore productivity.", _proxy(response=0.0)),
    "markov": Scenario("Productivity is AR(1), and materials and investment each reveal it exactly.", _proxy()),
    "firm_effects": Scenario("As markov, but part of productivity is permanent.", _proxy(firm_effect_sd=0.3)),
    "capital_error": Scenario("As markov, but capital is measured with error.", _proxy(capital_error_sd=0.2)),
    "slow_inputs": Scenario(
        "A firm effect and AR(1) productivity, to which inputs adjust slowly; no output shock, and no proxy.",
        partial(firm_effects.simulate_firm_effects, shock_sd=0.0),
    ),
    "hidden_prices": Scenario(
        "As markov, with gross output and a materials price that differs by firm and is not observed.",
        _proxy(output_type="gross", materials_price_sd=0.3),
    ),
    "price_takers": Scenario(
        "Price takers buy three intermediates at their first-order conditions, so each one's price moves all three.",
        partial(
            share_equations.simulate,
            share_equations.Economy("cobb_douglas", intermediates="three", expects_shock=True),
        ),
        assume={"markup": 1},
    ),
    "rented_inputs": Scenario(
        "Constant returns, all inputs at their optimum, weights that differ by firm, and a markup of 1.2.",
        proxy.simulate_cost_minimizers,
        {"cost_share": {"user_cost": "user_cost"}},
        {"markup": 1.2, "markdown": 1, "returns_to_scale": 1},
    ),
    "markups": Scenario("Firms face their own demand and observed prices, with one markup.", demand.simulate_demand),
    "hidden_conduct": Scenario(
        "As markups, but the markup varies for reasons that the data do not show.",
        partial(demand.simulate_demand, conduct_sd=0.15),
    ),
    "noisy_proxy": Scenario(
        "Materials respond to productivity with noise: Brand's table 3.",
        partial(brand.simulate_brand, design=brand.DESIGNS["endogenous_inputs"]),
    ),
    "not_markov": Scenario(
        "Productivity is AR(2); three intermediates have independent demand shocks.",
        partial(conditional_independence.simulate, design="ar2", direct=0.0),
    ),
    "common_shock": Scenario(
        "Productivity is AR(1); the demand shocks of electricity and water are correlated.",
        partial(conditional_independence.simulate, design="correlated", direct=0.0),
    ),
    "not_neutral": Scenario("Productivity raises the capital elasticity, and every input has a shock.", doty.simulate),
}

_PANELS = ("dynamic_panel", "blundell_bond", "brand")
HOLDS = {
    "exogenous": ("ols", "fe", *_PANELS),
    "markov": ("op", "lp", "acf", "wooldridge", "deu", "dlw", *_PANELS),
    "firm_effects": ("blundell_bond",),
    "slow_inputs": ("blundell_bond",),
    "hidden_prices": ("op", "deu", *_PANELS),
    "price_takers": ("gnr", "inverse_share", *_PANELS),
    "rented_inputs": ("cost_share",),
    "markups": ("dlw", "dynamic_panel", "blundell_bond"),
    "hidden_conduct": ("dynamic_panel", "blundell_bond"),
    "noisy_proxy": ("brand",),
    "not_markov": ("conditional_independence",),
    "common_shock": ("op", "deu", *_PANELS),
    "not_neutral": ("doty",),
}
"""The methods whose assumptions each design meets."""


def true_assumptions(design: str, method: str) -> dict[str, Any]:
    """The design's limits, and the method's own assumptions if the design meets them all."""
    return {**DESIGNS[design].assume, "holds": get_args(Premise) if method in HOLDS.get(design, ()) else ()}


def replicate(cell: Cell, rng: np.random.Generator) -> list[Draw]:
    design, method = DESIGNS[cell["design"]], cell["method"]
    simulated = design.simulate(rng=rng, firms=cell["firms"], years=YEARS)
    simulated = replace(simulated, assume=true_assumptions(cell["design"], method))
    return fit_draws(
        simulated.panel(), simulated.truth, method, **OPTIONS.get(method, {}) | design.options.get(method, {})
    )


def _headline(outcome: Outcome) -> dict[str, pl.DataFrame]:
    """The rows for the input that markups rest on, and for capital. Medians, since a few fits go far astray."""
    summary = outcome.summary.with_columns(error=pl.col("median") - pl.col("truth"))
    has_materials = (pl.col("parameter") == "materials").any().over("design")
    flexible = pl.col("parameter") == pl.when(has_materials).then(pl.lit("materials")).otherwise(pl.lit("labor"))
    return {"flexible_input": summary.filter(flexible), "capital": summary.filter(parameter="capital")}


def _entry(row: dict[str, Any]) -> str:
    if row["error"] is None:
        return "bounds" if row["coverage"] is not None else "-"
    coverage = "" if row["coverage"] is None else f" ({row['coverage']:.0%})"
    return f"{row['error']:+z.2f}{coverage}{' !' if 2 * (row['warned'] + row['failed']) > row['replications'] else ''}"


def tables(outcome: Outcome) -> dict[str, pl.DataFrame]:
    found = {
        f"bias_for_{name}": rows.with_columns(entry=pl.Series([_entry(row) for row in rows.to_dicts()])).pivot(
            "design", index=["method", "firms"], values="entry"
        )
        for name, rows in _headline(outcome).items()
    }
    found |= verdict_tables(outcome.draws, HOLDS)
    designs = outcome.summary["design"].unique(maintain_order=True)
    found["designs"] = pl.DataFrame({"design": designs, "description": [DESIGNS[name].description for name in designs]})
    found["why_there_is_no_estimate"] = (
        outcome.draws.filter(pl.col("estimate").is_null().all().over("design", "method", "firms"))
        .unique(["design", "method"], keep="first", maintain_order=True)
        .group_by("method", "message", maintain_order=True)
        .agg(designs=pl.col("design").str.join(", "))
    )
    return found


def charts(outcome: Outcome) -> Iterator[Chart]:
    from prodflow.report.figures.style import Chart, new_figure

    for name, rows in _headline(outcome).items():
        largest = rows.filter(pl.col("firms") == pl.col("firms").max())
        table = largest.pivot("design", index="method", values="error")
        errors = table.drop("method").cast(pl.Float64).to_numpy()
        figure, [[axis]] = new_figure(height=1.6 + 0.25 * len(table))
        axis.imshow(errors, cmap="RdBu_r", vmin=-LARGE_BIAS, vmax=LARGE_BIAS, aspect="auto")
        for (row, column), error in np.ndenumerate(errors):
            color = "white" if abs(error) > 0.6 * LARGE_BIAS else "black"
            axis.text(
                column, row, "-" if np.isnan(error) else f"{error:+z.2f}", ha="center", va="center", color=color, size=7
            )
        axis.set_xticks(range(errors.shape[1]), table.columns[1:], rotation=40, ha="right", rotation_mode="anchor")
        axis.set_yticks(range(len(table)), table["method"].to_list())
        caption = f"Median bias on simulated panels of {largest['firms'][0]} firms. A dash means no point estimate."
        yield Chart(f"bias_for_{name}", f"Bias of the elasticity: {name.replace('_', ' ')}", caption, figure)


STUDY = Study(
    title="Whose assumptions break where",
    description=f"Every method, with its default options, on {YEARS} years of each design. An entry is the median bias "
    "of an elasticity and, in brackets, how often its 95% interval covers the truth. `!` means that most fits came "
    "with some warning, or without a point; `-` that the method gives nothing on such data. The flexible input "
    "is materials, or labour where output is value added. Options can cure some of these biases: the table shows what "
    "happens without them. What is true is declared under `assume`.",
    grid={"design": list(DESIGNS), "method": list(METHODS), "firms": [500]},
    replicate=replicate,
    replications=50,
    tables=tables,
    charts=charts,
    cost=60.0,  # `doty` with three intermediates
)
