"""An event inside the estimators' law of motion.

The treatment enters with its lag. That fits a level shift, whose lag undoes what persistence would add to it, as well
as an effect that builds up. The years and the event's groups get intercepts, in the law of motion and in a first stage.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.design import in_all_years, kept_rows
from prodflow.analysis.events.treatment import treatment_status
from prodflow.config.events import Event
from prodflow.data.panel import RAW, PanelSpec
from prodflow.data.parsing.labels import to_labels
from prodflow.errors import ConfigError
from prodflow.estimation.base import Method, Options
from prodflow.estimation.checks.motion import drift_before_start
from prodflow.estimation.findings import LONG_RUN, MOTION, Finding
from prodflow.estimation.moments.motion_design import CLUSTER, EVENT, GROUP, OUTSIDE, UNSURE
from prodflow.estimation.options import MotionOptions
from prodflow.estimation.thresholds import FEW_ON_ONE_SIDE, LEVEL


def _column(name: str, kind: str = EVENT) -> str:
    return kind + name.strip()


def _controls(name: str) -> tuple[str, str]:
    return _column(name), f"lag({_column(name)})"


def motion_terms(name: str) -> list[str]:
    """The event's terms among a fit's coefficients."""
    effects = [MOTION + term + factor for factor in ("", "*productivity") for term in _controls(name)]
    return [*effects, LONG_RUN + _column(name)]


def with_treatments(
    panel: pl.DataFrame, spec: PanelSpec, events: Mapping[str, Event]
) -> tuple[pl.DataFrame, PanelSpec]:
    """The clean panel with the columns of each event that enters a law of motion."""
    columns: dict[str, pl.Series] = {}
    for name, event in events.items():
        try:
            if event.in_law_of_motion:
                own = _treatment_columns(EventColumns(panel, spec), event)
                columns |= {RAW + _column(name, kind): values for kind, values in own.to_dict().items()}
        except ConfigError as error:
            raise ConfigError(f"event `{name}`: {error}") from None
    return panel.with_columns(**columns), replace(spec, columns=tuple(dict.fromkeys([*spec.columns, *columns])))


def _treatment_columns(columns: EventColumns, event: Event) -> pl.DataFrame:
    """Each row's treatment, group and cluster.

    Rows that the event leaves out still serve to estimate the elasticities. They form a group for each year and
    treatment, and so add nothing to the event's terms.
    """
    treatment, cohort = treatment_status(columns, event)
    firm, year = columns.groups("firm", "firm"), columns.groups("year", "year")
    kept = kept_rows(columns, event).kept & (columns.groups(event.cluster, "cluster") > 0)
    if event.balanced:
        kept &= in_all_years(firm, year, kept)
    # A fit's errors go by whole firms, so a cluster must hold all of a firm's years.
    places = [name.strip() for name in event.cluster.split("^") if name.strip() != "year"] or ["firm"]
    labels = [to_labels(columns.plain(name, "cluster")) for name in places]
    rows = pl.DataFrame({"firm": firm, "year": columns.plain("year", "year"), "now": treatment, "cohort": cohort})
    rows = rows.with_columns(kept=kept, place=pl.concat_str(*labels, separator="\t"))
    now, before = pl.col("now"), pl.col("now").shift(fill_value=0).over("firm", order_by="year")
    known = pl.col("kept") & now.is_not_null() & before.is_not_null()
    apart = pl.concat_str(pl.lit(OUTSIDE), "year", now.fill_null(0), before.fill_null(0), separator=" ")
    group = pl.lit("") if event.selection == "past_productivity" else pl.col("cohort")
    if event.selection is None and _grew_apart(columns, event, rows):
        group = pl.lit(UNSURE)
    return rows.select(
        now.fill_null(0).alias(EVENT),
        pl.when(known).then(group).otherwise(apart).alias(GROUP),
        pl.col("place").sort_by("year").drop_nulls().first().over("firm").fill_null("").alias(CLUSTER),
    )


def _grew_apart(columns: EventColumns, event: Event, rows: pl.DataFrame) -> bool:
    """Whether the output of firms that are treated later clearly drifts from the others' before their start.

    A lasting gap does not do that, but selection on past productivity does. A term for the group would then take up
    the good or bad years that led to treatment, and bias the effect.
    """
    rows = rows.with_columns(
        output=columns.numbers("output", "output"),
        cell=columns.groups("industry^year", "industry"),
        cluster=columns.groups(event.cluster, "cluster"),
        later=pl.col("cohort") != "",
    )
    rows = rows.with_columns(growth=pl.col("output").diff().over("firm", order_by="year"))
    rows = rows.filter("kept", pl.col("growth").is_finite(), now=0)
    if min(rows.filter(later=side)["cluster"].n_unique() for side in (True, False)) < FEW_ON_ONE_SIDE:
        return False
    return drift_before_start(*(rows[name].to_numpy() for name in ("growth", "later", "cell", "cluster")))[1] < LEVEL


def with_events(options: Options, label: str, events: Mapping[str, Event]) -> Options:
    """The options of the estimator `label`, with the events that it is to take among its controls."""
    names = [name for name, event in events.items() if event.enters(label)]
    if not isinstance(options, MotionOptions):
        if named := [name for name in names if events[name].in_law_of_motion is not True]:
            raise ConfigError(
                f"the event `{named[0]}` lists `{label}` under `in_law_of_motion`, but that method takes no "
                "`markov_controls`"
            )
        return options
    added = {"markov_controls": [term for name in names for term in _controls(name)]}
    if hasattr(options, "first_stage_controls"):
        shifters = [column for name in names for column in ("year", _column(name), _column(name, GROUP))]
        added["first_stage_controls"] = [f"dummies({column})" for column in shifters]
    return options.model_copy(
        update={key: tuple(dict.fromkeys([*getattr(options, key), *terms])) for key, terms in added.items()}
    )


def left_out(name: str, event: Event, label: str, method: Method, options: Options) -> Sequence[Finding]:
    """What to say of an effect on this estimator's productivity."""
    takes_controls = isinstance(options, MotionOptions)
    if _column(name) in getattr(options, "markov_controls", ()):
        if not (unused := [f"`{key}`" for key in ("weights", "controls") if getattr(event, key)]):
            return []
        message = f"The terms in the law of motion do not use the event's {' or '.join(unused)}."
        return [Finding("specification", "note", (), message, "List any controls under `markov_controls`.")]
    if not (takes_controls or method.plain_markov):
        return []
    message = (
        f"`{label}` assumes that the event does not move productivity. If it does, the elasticities may absorb part "
        "of the effect."
    )
    cure = "Set the event's `in_law_of_motion: true`" + ("." if takes_controls else " and use a method that takes it.")
    return [Finding("event_outside_motion", "note", (), message, cure)]
