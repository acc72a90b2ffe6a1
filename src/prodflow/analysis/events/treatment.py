"""Who was treated and when, and the refusal of one `start` for treatment that starts at different times."""

from datetime import date

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.starts import read_starts
from prodflow.arrays import Index, Mask
from prodflow.config.events import QUARTERS_FROM, Event
from prodflow.data.parsing.columns import to_dates
from prodflow.data.periods import Calendar
from prodflow.errors import ConfigError
from prodflow.estimation.findings import Finding
from prodflow.numerics.fixed_effects import varies_within

# Up to this share of the treated may move in or out, as plants do between regions, before it counts as a roll-out.
TOLERATED_MOVERS = 0.1

_STAGGERED = (
    "Staggered treatment cannot have one `start`, because pooling cohorts compares the newly treated with the already "
    "treated. In place of `treated` and `start`, name the column of first treated years as `start_column`"
)


def treatment_status(columns: EventColumns, event: Event) -> tuple[pl.Series, pl.Series]:
    """For each row: 1.0 if the firm is treated then, 0.0 if not, and null if unknown; and its cohort.

    That is the start of its treatment as text, which is empty if it has none. `keep` and `balanced` play no part.
    """
    if event.start_column:
        starts, year = read_starts(columns, event), columns.plain("year", "year").to_numpy()
        treated, group, first = year >= starts.first, starts.first <= year.max(), starts.first
        known = ~(starts.ambiguous & treated)
    else:
        event = on_calendar(event, columns.spec.calendar)
        flag, years = columns.condition(str(event.treated), "treated"), event_years(columns, event)
        period = years.fill_null(event.first_year).to_numpy().astype(np.intp)
        post, rows = period >= event.first_year, (flag.is_not_null() & years.is_not_null()).to_numpy()
        group = flag.fill_null(False).to_numpy()
        if rows.any():
            group, *_ = _by_firm(columns.groups("firm", "firm"), group, period - event.first_year, rows)
        treated, known, first = group & post, rows | ~post, np.full(len(post), event.first_year)
    cohort = pl.Series(first).cast(pl.String).set(pl.Series(~group), "")
    return pl.Series("treated", np.where(known, treated, np.nan), nan_to_null=True), cohort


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
    else:
        start = event.first_year if event.first_year >= QUARTERS_FROM else 10 * event.first_year + 1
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


def assign_treatment(
    columns: EventColumns, event: Event, flag: Mask, period: Index, rows: Mask
) -> tuple[Mask, Index, list[Finding]]:
    """From the row-by-row value of `treated`, which counts on `rows` only: as `_by_firm`, with any doubts."""
    firm, findings = columns.groups("firm", "firm"), []
    if not flag[rows].any():
        raise ConfigError(f"nobody is treated: `{event.treated}` holds in no row.{_values_seen(columns, event)}")
    treated, source, n_movers = _by_firm(firm, flag, period - event.first_year, rows)
    if n_movers and not event.freeze_treated:
        by_date = {"year", event.date_column} & set(columns.mentioned(str(event.treated)).columns)
        if by_date or n_movers > TOLERATED_MOVERS * np.count_nonzero(np.bincount(firm, flag & rows)):
            raise ConfigError(_changing_message(event, firm[rows], period[rows], flag[rows], n_movers))
        message = (
            f"{n_movers} firm(s) move in or out of the treated group. Each counts as in its last year before the event."
        )
        cure = "Set `freeze_treated: true` to accept this, or leave them out with `keep`."
        findings.append(Finding("unclear_treatment", "doubtful", (), message, cure))
    return treated, source, findings + _check_cohorts(columns, event, treated, period, rows)


def _by_firm(firm: Index, flag: Mask, since_start: Index, rows: Mask) -> tuple[Mask, Index, int]:
    """The firm's group, the row that decided it, and the number of firms that move between the groups."""
    source, post = np.arange(len(firm)), since_start >= 0
    changing = np.flatnonzero(varies_within(firm, flag, rows))
    if not len(changing):
        return flag, source, 0
    if not flag[rows & ~post].any() and not varies_within(firm, flag, rows & post).any():
        return (np.bincount(firm, flag & rows) > 0)[firm], source, 0  # the condition itself says "from the event on"
    movers = np.flatnonzero(rows & np.isin(firm, changing))
    source[movers] = last_before_start(movers, firm, since_start)
    return flag[source], source, len(changing)


def last_before_start(rows: Index, firm: Index, since_start: Index) -> Index:
    """For each of `rows`, its firm's latest among them before the start, or its first if it enters afterwards."""
    ranked = rows[np.lexsort((np.abs(since_start[rows]), since_start[rows] >= 0, firm[rows]))]
    return ranked[np.searchsorted(firm[ranked], firm[rows])]


def _values_seen(columns: EventColumns, event: Event) -> str:
    listed = []
    for series in columns.mentioned(str(event.treated)):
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
    years = np.flatnonzero(np.bincount(period - period.min(), rows)) + period.min()
    for series in columns.mentioned(str(event.treated)):
        if not series.dtype.is_numeric() or series.name == "firm":
            continue
        values = series.cast(pl.Float64).fill_null(0).to_numpy()
        cohorts = np.unique(values[rows & treated])
        if not (np.isin(cohorts, years).all() and event.first_year in cohorts):
            continue
        if varies_within(firm, values.astype(np.intp), rows).any():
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
