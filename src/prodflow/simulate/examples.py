"""Small simulated panels for trying the package, and for the manual's examples."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from prodflow.config.validation import suggest
from prodflow.errors import ConfigError
from prodflow.simulate import conditional_independence, share_equations
from prodflow.simulate.base import Simulated
from prodflow.simulate.demand import simulate_demand
from prodflow.simulate.firm_effects import simulate_firm_effects
from prodflow.simulate.proxy import simulate_cost_minimizers, simulate_proxy

Example = tuple[pl.DataFrame, dict[str, Any]]

FIRMS, YEARS = 500, 8
REGIONS = ("north", "east", "south", "west")
INDUSTRIES = ("food", "metals", "textiles")


def example(name: str = "firms", seed: int = 1) -> Example:
    """A small panel of simulated firms, in levels, and the `columns` that describe it. None of the data are real.

        frame, columns = prodflow.example()
        prodflow.estimate(frame, "acf", columns=columns, proxy="investment", year_effects=True)

    The panels follow 500 firms for eight years. These are the names, with the true elasticities:

    firms
        Gross output, with capital 0.15, labor 0.25 and materials 0.55. Every log markup is 0.2, a markup of 1.22.
        Productivity has a persistence of 0.7 and grows by 2% a year, which calls for year effects. Firms have their own
        output and input prices, so investment reveals productivity and materials do not: the tests should reject
        materials as a proxy.
        The columns `exporter` (0 or 1) and `region` have no effect on anything.
    industries
        Three industries like `firms`, with the same technology and 200 firms each.
    value_added
        Capital 0.3 and labor 0.6. Materials and investment each reveal productivity, whose persistence is 0.7.
        Estimate it with `output_type="value_added"`.
    firm_effects
        Value added too, with capital 0.35 and labor 0.6. Productivity is a firm effect plus an AR(1) process with a
        persistence of 0.5, and output has no transitory shock.
    price_takers
        Gross output from a CES technology with returns to scale of 0.95 and no markup. The elasticities vary by firm,
        around capital 0.15, labor 0.3 and materials 0.5.
    rented_inputs
        Gross output, with every input at its optimum and a markup of 1.2. The elasticities vary by firm, around
        capital 0.2, labor 0.3 and materials 0.5. The cost of a unit of capital is in `user_cost`.
    intermediates
        Gross output, with capital 0.2, labor 0.3, materials 0.3, electricity 0.1 and water 0.05. Productivity is
        AR(2), and the demand for each intermediate depends only on productivity and on a shock of its own.
    """
    if name not in EXAMPLES:
        raise ConfigError(f"there is no example `{name}`. {suggest(name, EXAMPLES)}")
    frame, columns = EXAMPLES[name](np.random.default_rng(seed))
    return frame.with_columns(pl.col("firm").cast(pl.Int64) + 1).sort("firm", "year"), columns


def _in_levels(frame: pl.DataFrame, columns: dict[str, Any]) -> Example:
    """The columns that play a role, from their logs. The simulators' unobserved variables stay behind."""
    names = [name for entry in columns.values() for name in ([entry] if isinstance(entry, str) else entry)]
    amounts = [name for name in dict.fromkeys(names) if name not in ("firm", "year")]
    return frame.select("firm", "year", pl.col(amounts).exp()), dict(columns)


def _firms(rng: np.random.Generator, firms: int = FIRMS) -> Example:
    simulated = simulate_demand(rng, firms, YEARS, transient=True)
    logs = simulated.frame.with_columns(investment=-1.5 + 0.6 * pl.col("capital") + pl.col("omega"))
    frame, columns = _in_levels(logs, simulated.columns | {"investment": "investment"})
    frame = frame.with_columns(
        # Units in which a firm looks ordinary. They change no elasticity and no share.
        pl.col("revenue", "wage_bill", "materials_cost") * 1000,
        pl.col("capital", "investment") * 3000,
        pl.col("labor") * 50,
        exporter=logs["exporter"].cast(pl.Int64),
        region=rng.choice(REGIONS, firms)[logs["firm"].to_numpy()],
    )
    return frame, columns | {"region": "region"}


def _industries(rng: np.random.Generator) -> Example:
    firms, frames = 200, []
    for number, industry in enumerate(INDUSTRIES):
        frame, columns = _firms(rng, firms)
        frames.append(frame.with_columns(pl.col("firm") + number * firms, industry=pl.lit(industry)))
    return pl.concat(frames), columns | {"industry": "industry"}


def _value_added(simulated: Simulated) -> Example:
    return _in_levels(simulated.frame.rename({"output": "value_added"}), simulated.columns | {"output": "value_added"})


def _price_takers(rng: np.random.Generator) -> Example:
    simulated = share_equations.simulate(share_equations.Economy("ces"), FIRMS, YEARS, rng)
    columns = {role: name for role, name in simulated.columns.items() if role != "materials_share"}
    return _in_levels(simulated.frame, columns | {"materials": "materials", "materials_cost": "materials_cost"})


def _rented_inputs(rng: np.random.Generator) -> Example:
    simulated = simulate_cost_minimizers(rng, FIRMS, YEARS)
    return simulated.frame, simulated.columns


def _intermediates(rng: np.random.Generator) -> Example:
    simulated = conditional_independence.simulate(rng, FIRMS, YEARS, "ar2", direct=0.0)
    return _in_levels(simulated.frame, simulated.columns)


EXAMPLES: dict[str, Callable[[np.random.Generator], Example]] = {
    "firms": _firms,
    "industries": _industries,
    "value_added": lambda rng: _value_added(simulate_proxy(rng, firms=FIRMS, years=YEARS)),
    "firm_effects": lambda rng: _value_added(simulate_firm_effects(rng, FIRMS, YEARS, shock_sd=0.0)),
    "price_takers": _price_takers,
    "rented_inputs": _rented_inputs,
    "intermediates": _intermediates,
}
