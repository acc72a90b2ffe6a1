"""Who was treated and when, and the refusal of treatment that starts at different times."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns
from prodflow.arrays import Index, Mask
from prodflow.config.events import QUARTERS_FROM, Event
from prodflow.data.columns import to_dates
from prodflow.data.periods import Calendar
from prodflow.errors import ConfigError
from prodflow.estimation.findings import Finding
from prodflow.numerics.fixed_effects import varies_within

# Up to this share of the treated may move in or out, as plants do between regions, before it counts as a roll-out.
TOLERATED_MOVERS = 0.1

_STAGGERED = (
    "Staggered treatment is not supported, because pooling cohorts compares the newly treated with the already "
    "treated. Make one event for each cohort, with its own `start`, and use `keep` to leave out the other cohorts"
)


@dataclass(frozen=True)
class Treatment:
    treated: Mask
    """Constant within each firm."""
    source: Index
    """The row that decided it: the row itself, unless its firm moves in or out of the treated group."""
    findings: list[Finding]


def on_calendar(event: Event, calendar: Calendar) -> Event:
    """With `start` as the panel labels its periods. In quarterly data, a year means its first quarter."""
    start = event.start
    if not calendar.quarterly:
        if max(event.first_year, event.reference or 0) >= QUARTERS_FROM:
            raise ConfigError(
                "`start` or `reference` names a quarter: give a year, or set the dataset's `period: quarter`"
            )
        return event
    if isinstance(start, date):
        start = 10 * start.year + (start.month + 2) // 3
    elif start < QUARTERS_FROM:
        start = 10 * start + 1
    if event.reference is not None and not QUARTERS_FROM <= event.reference < start:
        raise ConfigError(f"`reference` must be a quarter before {calendar.label(start)}, written in the same way")
    return event.model_copy(update={"start": start})


def event_years(columns: EventColumns, event: Event) -> pl.Series:
    """Each row's year. For an event with a date, years run from that day: the first holds its next twelve months."""
    if not isinstance(event.start, date):
        return columns.plain("year", "year")
    ends = to_dates(columns.plain(event.date_column, "date_column").to_frame(), event.date_column)
    day = ends.dt.month().cast(pl.Int64) * 100 + ends.dt.day()
    return ends.dt.year().cast(pl.Int64) - (day < event.start.month * 100 + event.start.day).cast(pl.Int64)


def assign_treatment(columns: EventColumns, event: Event, flag: Mask, period: Index, rows: Mask) -> Treatment:
    """From the row-by-row value of `treated`, which counts on `rows` only."""
    firm, post = columns.groups("firm", "firm"), period >= event.first_year
    if not flag[rows].any():
        raise ConfigError(f"nobody is treated: `{event.treated}` holds in no row.{_values_seen(columns, event)}")
    ever = np.bincount(firm, flag & rows) > 0
    changing = np.flatnonzero(varies_within(firm[rows], flag[rows]))
    source, findings = np.arange(len(firm)), []
    if not len(changing):
        treated = flag
    elif not flag[rows & ~post].any() and not varies_within(firm[rows & post], flag[rows & post]).any():
        treated = ever[firm]  # the condition itself says "from the event on"
    else:
        by_date = {"year", event.date_column} & set(columns.mentioned(event.treated).columns)
        if not event.freeze_treated and (by_date or len(changing) > TOLERATED_MOVERS * ever.sum()):
            raise ConfigError(_changing_message(event, firm[rows], period[rows], flag[rows], len(changing)))
        movers = np.flatnonzero(rows & np.isin(firm, changing))
        # Latest year before the event first; a firm that enters afterwards goes by its first year.
        movers = movers[np.lexsort((np.abs(period[movers] - event.first_year), post[movers], firm[movers]))]
        source[movers] = movers[np.searchsorted(firm[movers], firm[movers])]
        treated = flag[source]
        if not event.freeze_treated:
            message = (
                f"{len(changing)} firm(s) move in or out of the treated group. Each counts as in its last year "
                "before the event."
            )
            cure = "Set `freeze_treated: true` to accept this, or leave them out with `keep`."
            findings.append(Finding("unclear_treatment", "doubtful", (), message, cure))
    return Treatment(treated, source, findings + _check_cohorts(columns, event, treated, period, rows))


def _values_seen(columns: EventColumns, event: Event) -> str:
    listed = []
    for series in columns.mentioned(event.treated):
        values = series.drop_nulls().unique().sort().cast(pl.String).to_list()
        shown = values if len(values) <= 8 else [*values[:5], "...", *values[-2:]]
        listed.append(f" `{series.name}` holds {', '.join(shown) or 'nothing'}.")
    return "".join(listed)


def _changing_message(event: Event, firm: Index, period: Index, flag: Mask, n_changing: int) -> str:
    order = np.lexsort((period, firm))
    joins = (np.diff(firm[order]) == 0) & (np.diff(flag[order].astype(int)) > 0)
    years = np.unique(period[order][1:][joins])
    when = f", and turns true in {', '.join(map(str, years))}" if len(years) else ""
    return (
        f"`{event.treated}` changes over time for {n_changing} firm(s){when}, while `start` is {event.start}. "
        f"{_STAGGERED}. If it is a trait that drifts, such as size, `freeze_treated: true` reads it before the event"
    )


def _check_cohorts(columns: EventColumns, event: Event, treated: Mask, period: Index, rows: Mask) -> list[Finding]:
    """Catch a condition such as `first_treated > 0`: constant within firms, yet made from each firm's own start."""
    firm, findings = columns.groups("firm", "firm"), []
    years = np.unique(period[rows])
    for series in columns.mentioned(event.treated):
        if not series.dtype.is_numeric() or series.name == "firm":
            continue
        values = series.cast(pl.Float64).fill_null(0).to_numpy()
        cohorts = np.unique(values[rows & treated])
        if not (np.isin(cohorts, years).all() and event.first_year in cohorts):
            continue
        if varies_within(firm[rows], values[rows].astype(np.intp)).any():
            continue
        if len(cohorts) > 1:
            listed = ", ".join(f"{year:.0f}" for year in cohorts)
            raise ConfigError(
                f"the treated have `{series.name}` = {listed}, which look like the years in which their treatment "
                f"starts. {_STAGGERED}. If they are not, make a true-or-false column with `derive` and name that"
            )
        if len(others := np.intersect1d(values[rows & ~treated], years)):
            message = (
                f"The comparison group holds firms with `{series.name}` = {', '.join(f'{y:.0f}' for y in others)}. If "
                "they are treated from those years, they bias the effect."
            )
            findings.append(Finding("unclear_treatment", "doubtful", (), message, "Leave them out with `keep`."))
    return findings
