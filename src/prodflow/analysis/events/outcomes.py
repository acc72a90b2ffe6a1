"""An event's outcomes, row for row with the clean panel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns, numbers
from prodflow.analysis.markup_distribution import merge_notes
from prodflow.arrays import Array
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.panel import PanelSpec

_MONEY = ("revenue", "wage_bill", "materials_cost", "investment", "rd", "capital")


@dataclass(frozen=True)
class Outcome:
    name: str
    estimator: str | None
    values: Array
    money: Array | None = None
    """The log of the amount that moves in proportion to the outcome, if there is one."""
    note: str | None = None
    """What the numbers mean, where that is not plain."""


def read_outcomes(
    columns: EventColumns,
    event: Event,
    firm_years: pl.LazyFrame | None,
    estimators: Sequence[str],
    elasticities: pl.DataFrame | None,
) -> list[Outcome]:
    """In the order of `event.outcomes`, and within each that of `estimators`."""
    spec = columns.spec
    # At given inputs, a loss of productivity is the same proportional loss of output.
    sales = "revenue" if "revenue" in spec.columns and spec.output_type == "gross" else "output"
    sales_values = numbers(columns.logged(sales, "outcomes"), "outcomes")
    estimated = {}
    if firm_years is not None and event.needs_estimates:
        estimated = {label: _estimated(columns, firm_years, label) for label in estimators}
    outcomes = []
    for name in dict.fromkeys(event.outcomes):
        if name == "productivity":
            for label, frame in estimated.items():
                note = _productivity_note(spec, elasticities, label)
                outcomes.append(Outcome(name, label, numbers(frame[name], name), sales_values, note))
        elif name == "markup":
            for label, frame in estimated.items():
                note = merge_notes(frame["markup_note"].drop_nulls().unique())
                outcomes.append(Outcome(name, label, numbers(frame[name].log(), name), None, note))
        else:
            values = numbers(columns.logged(name, "outcomes"), "outcomes")
            is_role = name in spec.columns
            money = sales_values if name == "output" else values if is_role and name in _MONEY else None
            note = None if is_role else "as in the file, with no logarithm taken"
            outcomes.append(Outcome(name, None, values, money, note))
    return outcomes


def _productivity_note(spec: PanelSpec, elasticities: pl.DataFrame | None, label: str) -> str | None:
    caveats = [] if spec.firm_prices else ["revenue productivity, which moves with the firm's price too"]
    if elasticities is not None:
        used = elasticities.filter(pl.col("estimate").is_not_null(), estimator=label)
        if weak := used.filter(pl.col("note").str.contains("not identified"))["industry"].n_unique():
            caveats.append(f"an elasticity is weakly identified in {weak} of {used['industry'].n_unique()} industries")
    return "; ".join(caveats) or None


def _estimated(columns: EventColumns, firm_years: pl.LazyFrame, label: str) -> pl.DataFrame:
    note = pl.col("markup_note").cast(pl.Categorical)
    own = firm_years.filter(pl.col("estimator") == label).select("firm", "year", *ESTIMATED, note)
    keys = columns.panel.select("firm", pl.col("year").cast(pl.Int64))
    return keys.join(own, on=["firm", "year"], how="left", maintain_order="left").drop("firm", "year").collect()


def money_per_year(effect: float, log_amounts: Array, n_years: int) -> float:
    """What the treated had, less what they would have had without an effect of that many log points."""
    return float(np.nansum(np.exp(log_amounts)) * -np.expm1(-effect) / n_years)
