"""One event, from the clean panel and the estimators' firm-years to the rows of its tables."""

from collections.abc import Callable, Mapping

import polars as pl

from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.design import build_design
from prodflow.analysis.events.differences import bootstrap_differences, difference_record, estimate_differences
from prodflow.analysis.events.effects import estimate_effects
from prodflow.analysis.events.outcomes import read_outcomes
from prodflow.analysis.events.reestimation import Reestimator
from prodflow.analysis.events.tables import Record, as_frames
from prodflow.config.events import Event
from prodflow.data.panel import PanelSpec
from prodflow.estimators.base import Options
from prodflow.numerics.bootstrap import derive_seed


def estimate_event(
    panel: pl.DataFrame | pl.LazyFrame,
    spec: PanelSpec,
    event: Event,
    firm_years: pl.DataFrame | pl.LazyFrame | None = None,
    estimators: Mapping[str, tuple[str, Options]] | None = None,
    *,
    elasticities: pl.DataFrame | None = None,
    name: str = "event",
    dataset: str = "",
    seed: int = 0,
    progress: Callable[[str], None] = lambda message: None,
) -> dict[str, pl.DataFrame]:
    """The tables `did`, `did_diagnostics` and `did_differences`.

    `estimators` gives the method and options behind each label in `firm_years`. With the table `elasticities`, an
    effect that rests on a weakly identified one is marked so.
    """
    estimators = estimators or {}
    labels = event.compared(list(estimators))
    columns, own_seed = EventColumns(panel, spec), derive_seed(seed, dataset, "event", name)
    design = build_design(columns, event)
    firm_years = None if firm_years is None else firm_years.lazy()
    outcomes = read_outcomes(columns, event, firm_years, list(estimators), elasticities)
    effects, by_outcome = estimate_effects(design, outcomes, own_seed)
    diagnostics: list[Record] = [
        *({"name": "warning", "message": message} for message in design.warnings),
        *({"name": "rows_dropped", "value": count, "message": why} for why, count in design.rows.dropped.items()),
        *by_outcome,
    ]
    if not outcomes:
        diagnostics.append({"name": "skipped", "message": "productivity and markups need an estimator: add one"})

    differences = estimate_differences(design, outcomes, labels, own_seed)
    if differences and event.difference_bootstrap:
        compared = {label: estimators[label] for label in labels}
        source = Reestimator(panel.lazy().collect(), spec, compared, seed, dataset)
        bootstrap_differences(design, differences, source, own_seed, progress)

    gaps = [difference_record(difference) for difference in differences]
    records = {"did": effects, "did_diagnostics": diagnostics, "did_differences": gaps}
    return as_frames({table: [{"event": name, **row} for row in rows] for table, rows in records.items()})
