"""An event inside the estimators' law of motion.

The treatment enters with its lag. That fits a level shift, whose lag undoes what persistence would add to it, as well
as an effect that builds up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from prodflow.analysis.events.treatment import treatment_indicator
from prodflow.config.events import Event
from prodflow.data.panel import RAW, PanelSpec
from prodflow.errors import ConfigError
from prodflow.estimation.base import Method, Options
from prodflow.estimation.findings import LONG_RUN, MOTION, Finding
from prodflow.estimation.options import MotionOptions


def _column(name: str) -> str:
    return f"event:{name.strip()}"


def _controls(name: str) -> tuple[str, str]:
    return _column(name), f"lag({_column(name)})"


def motion_terms(name: str) -> list[str]:
    """The event's terms among a fit's coefficients."""
    effects = [MOTION + term + factor for factor in ("", "*productivity") for term in _controls(name)]
    return [*effects, LONG_RUN + _column(name)]


def with_treatments(
    panel: pl.DataFrame, spec: PanelSpec, events: Mapping[str, Event]
) -> tuple[pl.DataFrame, PanelSpec]:
    """The clean panel with a column for each event that enters a law of motion."""
    columns = {}
    for name, event in events.items():
        try:
            if event.in_law_of_motion:
                columns[RAW + _column(name)] = treatment_indicator(panel, spec, event)
        except ConfigError as error:
            raise ConfigError(f"event `{name}`: {error}") from None
    return panel.with_columns(**columns), replace(spec, columns=tuple(dict.fromkeys([*spec.columns, *columns])))


def with_events(options: Options, label: str, events: Mapping[str, Event]) -> Options:
    """The options of the estimator `label`, with the events that it is to take among its `markov_controls`."""
    names = [name for name, event in events.items() if event.enters(label)]
    if not isinstance(options, MotionOptions):
        if named := [name for name in names if events[name].in_law_of_motion is not True]:
            raise ConfigError(
                f"the event `{named[0]}` lists `{label}` under `in_law_of_motion`, but that method takes no "
                "`markov_controls`"
            )
        return options
    terms = [term for name in names for term in _controls(name)]
    return options.model_copy(update={"markov_controls": tuple(dict.fromkeys([*options.markov_controls, *terms]))})


def left_out(name: str, label: str, method: Method, options: Options) -> Sequence[Finding]:
    """What to say of an effect on this estimator's productivity."""
    takes_controls = isinstance(options, MotionOptions)
    if _column(name) in getattr(options, "markov_controls", ()) or not (takes_controls or method.plain_markov):
        return []
    message = (
        f"`{label}` assumes that the event does not move productivity. If it does, the elasticities may absorb part "
        "of the effect."
    )
    cure = "Set the event's `in_law_of_motion: true`" + " and use a method that takes it" * (not takes_controls)
    return [Finding("event_outside_motion", "note", (), message, f"{cure}.")]
