"""Do the intervals of premia, growth decompositions, dispersion and markdowns cover the truth?"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis.batches import Fits, Source
from prodflow.data.panel import RAW, PanelSpec
from prodflow.monte_carlo.fitting import fit_industries
from prodflow.monte_carlo.study import Cell, Draw, Study
from prodflow.simulate.proxy import FIRST_YEAR, Economy
from prodflow.simulate.traits import Markets, simulate_traits

POPULATION = 200_000
_GROSS = Economy("gross", materials_price_sd=0.3)
DESIGNS: dict[str, tuple[Economy, Markets, dict[str, Any]]] = {
    # Least squares cannot separate a shock, so there is none.
    "ols": (replace(_GROSS, response=0.0, shock_sd=0.0, translog=True), Markets(), {"technology": "translog"}),
    "lp": (Economy(shock_sd=0.3), Markets(), {}),
    "acf": (replace(_GROSS, materials_on_labor=0.5), Markets(), {"first_stage_controls": ["price"]}),
    "gnr": (
        replace(_GROSS, price_persistence=0.9),
        Markets(markup_sd=0.0, exporter_markup=0.0),
        {"labor": "flexible", "degree": 1},
    ),
}


def _panel(rng: np.random.Generator, method: str, size_sd: float, firms: int) -> tuple[pl.DataFrame, PanelSpec]:
    economy, markets, _ = DESIGNS[method]
    return simulate_traits(rng, economy, replace(markets, size_sd=size_sd), firms).built()


def _figures(panel: pl.DataFrame, spec: PanelSpec, source: Source) -> dict[str, tuple[float, ...]]:
    """By name: the estimate, its error and its interval. Of single years, one stands for all."""
    when = pl.when(pl.col("year").is_null()).then(pl.lit("all years")).otherwise(pl.lit("one year"))
    shown = pl.col("year").fill_null(FIRST_YEAR + 3) == FIRST_YEAR + 3
    names = "premia", "growth_decomposition", "dispersion", "markdowns"
    premia, growth, ratios, markdowns = map(
        Fits(panel, spec, source).tables(*names, premia="exports").__getitem__, names
    )
    ratios = ratios.filter(shown, pl.col("measure") != "productivity_with_shock")
    tables: list[tuple[str, pl.DataFrame, list[str | pl.Expr]]] = [
        ("premium", premia, ["outcome", "statistic"]),
        ("growth", growth.filter(shown), [when, "decomposition", "term"]),
        ("dispersion", ratios.with_columns(pl.col("estimate", "ci_low", "ci_high").log()), [when, "measure", "ratio"]),
        ("markdown", markdowns.filter(shown).rename({"mean_log": "estimate"}), [when]),
    ]
    figures: dict[str, tuple[float, ...]] = {}
    for topic, table, keys in tables:
        name = pl.concat_str(pl.lit(topic), *keys, separator=", ")
        rows = table.drop_nulls("estimate").select(name, "estimate", "std_error", "ci_low", "ci_high")
        figures |= {row[0]: row[1:] for row in rows.fill_null(np.nan).rows()}
    return figures


@cache
def _truth(method: str, size_sd: float) -> dict[str, float]:
    """The figures of very many firms, at their true productivity, markups and elasticities."""
    panel, spec = _panel(np.random.default_rng(0), method, size_sd, POPULATION)
    known = {name: RAW + name for name in ("shock", "markup", *(f"elasticity_{name}" for name in spec.inputs))}
    true = panel.select("firm", "year", "industry", estimator=pl.lit("truth"), productivity=RAW + "omega", **known)
    return {name: figures[0] for name, figures in _figures(panel, spec, true).items()}


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    method, truth = cell["method"], _truth(cell["method"], cell["size_sd"])
    panel, spec = _panel(rng, method, cell["size_sd"], cell["firms"])
    [fit] = fit_industries(panel, spec, method, **DESIGNS[method][2])
    sources: dict[str, Source] = {"all stages": [fit], "elasticities as known": fit.firm_years}
    for label, source in sources.items():
        for name, (estimate, *errors) in _figures(panel, spec, source).items():
            if name in truth:
                yield Draw(label, name, estimate, truth[name], *errors)  # type: ignore[arg-type]


STUDY = Study(
    title="Coverage of the intervals of premia, decompositions, dispersion and markdowns",
    description="One industry over six years with entry and exit, fitted by a method whose assumptions hold. Exporters "
    "are larger and more productive, and `size_sd` adds to the spread of log sales. The truth is the figure of "
    f"{POPULATION:,} firms at their true productivity and elasticities. The rows `all stages` have the intervals of "
    "the tables, and the others leave out the error of the production function. Dispersion is in logs.",
    grid=[
        {"method": list(DESIGNS), "firms": [500], "size_sd": [0.5]},
        {"method": ["ols"], "firms": [500], "size_sd": [1.5]},
    ],
    replicate=replicate,
    replications=200,
    cost=0.4,
)
