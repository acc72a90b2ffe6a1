"""One event, from the clean panel and the estimators' firm-years to the rows of its tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from prodflow.analysis.batches import Fits, Source
from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.conclusions import CentralEffect
from prodflow.analysis.events.design import EventDesign, by_sample
from prodflow.analysis.events.differences import bootstrap_differences, difference_record, pairs
from prodflow.analysis.events.effect import Effect
from prodflow.analysis.events.gathering import EventEffects
from prodflow.analysis.events.model import EventModel
from prodflow.analysis.events.motion import left_out
from prodflow.analysis.events.outcomes import measure_fits, read_outcomes
from prodflow.analysis.events.reestimation import Reestimator
from prodflow.analysis.events.staggered.design import CohortDesign
from prodflow.analysis.events.staggered.effects import CohortEffects
from prodflow.analysis.events.staggered.model import CohortModel
from prodflow.analysis.events.tables import as_frames
from prodflow.analysis.parts import Parts
from prodflow.arrays import Mask
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.panel import PanelSpec
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Options
from prodflow.estimation.result import Record
from prodflow.estimators.registry import get_method
from prodflow.numerics.bootstrap import derive_seed


def _design(columns: EventColumns, event: Event) -> EventDesign | CohortDesign:
    for name in event.outcomes:
        if name not in ESTIMATED:
            columns.numbers(name, "outcomes")
    return CohortDesign(columns, event) if event.start_column else EventDesign(columns, event)


def check_event(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, event: Event) -> list[str]:
    """Raise `ConfigError` if the event cannot be measured on this panel; else return its warnings. Fits nothing."""
    return [finding.text for finding in _design(EventColumns(panel, spec), event).findings]


def describe_event(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, event: Event) -> list[str]:
    """As `check_event`, with the cohorts of a staggered event ahead of the warnings."""
    design = _design(EventColumns(panel, spec), event)
    cohorts = [design.summary] if isinstance(design, CohortDesign) else []
    return cohorts + [finding.text for finding in design.findings]


def _estimate_all(model_of: Callable[[Mask], Any], regressands: Sequence[Any]) -> None:
    """Outcomes, and gaps between two. Those with the same rows share a model, and one model is held at a time."""
    for rows, positions in by_sample([regressand.rows for regressand in regressands]):
        model = None
        for regressand in (regressands[i] for i in positions):
            try:
                model = model or model_of(rows)
                regressand.estimate(model)
            except NoEstimate as reason:
                regressand.give_up(reason.with_traceback(None))  # which would keep the model alive


def estimate_event(
    panel: pl.DataFrame | pl.LazyFrame,
    spec: PanelSpec,
    event: Event,
    firm_years: Fits | Parts | Source | None = None,
    estimators: Mapping[str, tuple[str, Options]] | None = None,
    *,
    findings: pl.DataFrame | None = None,
    name: str = "event",
    dataset: str = "",
    seed: int = 0,
    progress: Callable[[str], None] = lambda message: None,
) -> dict[str, pl.DataFrame]:
    """The tables `did`, `did_findings`, `did_diagnostics`, `did_differences` and `did_ranges`.

    `estimators` gives the method and options behind each label in `firm_years`, whose verdicts the effects inherit.
    Bare firm-years have no sampling error, and need the table `findings` to spare an effect on markups the doubts that
    concern their level alone. `Parts` are those that `analysis.event_outcomes` has kept of the fits.
    """
    estimators = estimators or {}
    labels = event.compared(list(estimators))
    columns, own_seed = EventColumns(panel, spec).in_order(), derive_seed(seed, dataset, "event", name)
    design, fits = _design(columns, event), firm_years if event.needs_estimates else None
    if not isinstance(fits, Parts | None):
        fits = replace(fits, panel=columns.panel) if isinstance(fits, Fits) else Fits(columns.panel, spec, fits)
        fits = measure_fits(fits, event, findings)
    outcomes, central = read_outcomes(columns, event, fits, list(estimators))
    conclusions = [CentralEffect(design, outcome) for outcome in central]
    columns.forget()
    kind: Any = (CohortEffects, CohortModel) if event.start_column else (EventEffects, EventModel)
    gatherer, model = kind
    effects, differences = [gatherer(design, outcome) for outcome in outcomes], pairs(design, outcomes, labels)
    for own in effects:
        if own.outcome.name == "productivity" and (label := own.outcome.estimator):
            own.findings += left_out(name, event, label, get_method(estimators[label][0]), estimators[label][1])
    in_turn = sorted([*effects, *differences], key=lambda own: outcomes.index(own.outcome))
    _estimate_all(partial(model, design, own_seed), [*in_turn, *conclusions])
    diagnostics: list[Record] = [
        *({"name": "warning", "message": f.text} for f in design.findings if f.severity != "note"),
        *({"name": "rows_dropped", "value": count, "message": why} for why, count in design.rows.dropped.items()),
        *(row for own in effects for row in own.diagnostics),
    ]
    if not outcomes:
        diagnostics.append({"name": "skipped", "message": "productivity and markups need an estimator: add one"})

    estimated = [difference for difference in differences if isinstance(difference.result, Effect)]
    if estimated and (draws := event.difference_bootstrap):
        used = {outcome.estimator for difference in estimated for outcome in (difference.outcome, difference.baseline)}
        compared = {label: estimators[label] for label in labels if label in used}
        source = Reestimator(columns.panel.collect(), spec, compared, seed, dataset, event.net_of_shock)
        bootstrap_differences(partial(model, design, own_seed), estimated, source, draws, own_seed, progress)

    found = [({}, design.findings), *((e.keys, e.findings) for e in effects)]
    found += [(difference.keys, difference.all_findings) for difference in differences]
    records = {
        "did": [row for own in effects for row in own.effects],
        "did_findings": [
            keys | vars(finding) | {"cure": finding.cure or None} for keys, own in found for finding in own
        ],
        "did_diagnostics": diagnostics,
        "did_differences": [difference_record(design, difference) for difference in differences],
        "did_ranges": [row for conclusion in conclusions for row in conclusion.records(effects)],
    }
    return as_frames({table: [{"event": name, **row} for row in rows] for table, rows in records.items()})
