"""An event's outcomes, row for row with the clean panel."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns, numbers
from prodflow.analysis.firm_years import FirmYears, Source
from prodflow.analysis.pooling import merge_notes, names_any
from prodflow.arrays import Array
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.panel import VALUE_ADDED, PanelSpec
from prodflow.estimation.findings import CAUSES, MARKUP, VERDICTS, worst

_MONEY = ("revenue", VALUE_ADDED, "wage_bill", "materials_cost", "investment", "rd")


@dataclass(frozen=True)
class Outcome:
    name: str
    estimator: str | None
    values: Array
    money: Array | None = None
    """The log of the amount that moves in proportion to the outcome, if there is one."""
    note: str | None = None
    """What the numbers mean, where that is not plain."""
    in_logs: bool = True
    verdicts: pl.Series | None = None
    """For an estimator's outcome, on each industry's production function, in the order of their names."""


def read_outcomes(
    columns: EventColumns,
    event: Event,
    source: Source | None,
    estimators: Sequence[str],
    findings: pl.DataFrame | None,
    elasticities: pl.DataFrame | None,
) -> list[Outcome]:
    """In the order of `event.outcomes`, and within each that of `estimators`."""
    spec, names = columns.spec, dict.fromkeys(event.outcomes)
    # At given inputs, a loss of productivity is the same proportional loss of output.
    sales = spec.sales
    sales_values = numbers(columns.logged(sales, "outcomes"), "outcomes")
    outcomes: dict[str, list[Outcome]] = {name: [] for name in names}
    for name in [name for name in names if name not in ESTIMATED]:
        values = numbers(columns.logged(name, "outcomes"), "outcomes")
        is_role = name in spec.columns
        money = sales_values if name == "output" else values if is_role and name in (*_MONEY, *spec.capital) else None
        note = None if is_role else "as in the file, with no logarithm taken"
        outcomes[name].append(Outcome(name, None, values, money, note, is_role))
    if source is not None and event.needs_estimates:
        firm_years = FirmYears(columns.panel, source)
        for label in estimators:
            own = firm_years.read(label, [name for name in ESTIMATED if name in names])
            told = None if findings is None else findings.cast(pl.String).filter(pl.col("estimator") == label)
            for name, values in own.values.items():
                if name == "productivity":
                    note = _productivity_note(spec, _weakly_identified(label, told, elasticities), own.fits)
                    money, verdicts = sales_values, own.fits["verdict"]
                else:
                    values, money = np.log(np.where(values > 0, values, np.nan)), None
                    note, verdicts = merge_notes(own.fits["markup_note"]), _on_changes(own.fits, told, spec)
                outcomes[name].append(Outcome(name, label, values, money, note, True, verdicts))
    return [outcome for own_name in outcomes.values() for outcome in own_name]


def _weakly_identified(label: str, findings: pl.DataFrame | None, elasticities: pl.DataFrame | None) -> int:
    """The number of industries. An elasticity has a note for this reason alone."""
    if findings is not None:
        codes = [code for code, cause in CAUSES.items() if cause.kind == "identification"]
        return findings.filter(pl.col("code").is_in(codes), pl.col("severity") != "note")["industry"].n_unique()
    if elasticities is None:
        return 0
    return elasticities.drop_nulls(["estimate", "note"]).filter(pl.col("estimator") == label)["industry"].n_unique()


def _productivity_note(spec: PanelSpec, weak: int, fits: pl.DataFrame) -> str | None:
    caveats = [] if spec.firm_prices else ["revenue productivity, which moves with the firm's price too"]
    if weak:
        caveats.append(f"an elasticity is weakly identified in {weak} of {fits['fitted'].count()} industries")
    return "; ".join(caveats) or None


def _on_changes(fits: pl.DataFrame, findings: pl.DataFrame | None, spec: PanelSpec) -> pl.Series:
    """Each industry's verdict on changes in its log markups.

    What only puts their level in doubt, as revenue data do, cancels out of a change. A method that assumes the level
    may assume the change away too, so that doubt stays, as do all doubts about the elasticities.
    """
    if findings is None:
        return fits["markup_verdict"]
    roles = spec.members | {"variable": spec.materials + spec.labor}
    verdicts = dict(zip(fits["industry"], fits["markup_verdict"].replace(VERDICTS[1:], "passed"), strict=True))
    labels = dict(zip(fits["industry"], fits["markup_input"], strict=True))
    for industry, code, severity, named in findings.select("industry", "code", "severity", "inputs").rows():
        if not (label := labels.get(industry)) or not verdicts[industry]:
            continue
        inputs = (label,) if label in spec.inputs else roles.get(label.removesuffix("_total"), spec.inputs)
        if not names_any(named, [*inputs, MARKUP + label]):
            continue
        if code == "assumed_markup":
            verdicts[industry] = worst([verdicts[industry], "doubtful"])
        elif severity != "note" and CAUSES[code].kind != "markup":
            verdicts[industry] = worst([verdicts[industry], severity])
    return pl.Series(list(verdicts.values()), dtype=pl.String)


def money_per_year(effect: float, log_amounts: Array, n_years: float) -> float:
    """What the treated had, less what they would have had without an effect of that many log points."""
    return float(np.nansum(np.exp(log_amounts)) * -np.expm1(-effect) / n_years)
