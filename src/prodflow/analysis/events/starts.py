"""Each firm's first treated period, from the column that a staggered event names."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns
from prodflow.arrays import Index, Mask
from prodflow.config.events import Event
from prodflow.data.columns import to_dates, to_quarters
from prodflow.data.dates import parse_date, parse_year
from prodflow.data.labels import to_labels
from prodflow.data.origin import listing
from prodflow.data.periods import Calendar
from prodflow.errors import ConfigError, DataError

NEVER = 10**9
"""Later than any period."""
_WORDS_FOR_NEVER = ("0", "never", "inf", "infinity")
_FULL_YEARS = 1000


@dataclass(frozen=True)
class Starts:
    """Row for row with the clean panel."""

    first: Index
    """The firm's first treated period, as the panel labels it, or `NEVER`."""
    ambiguous: Mask
    """The firm's rows name different periods."""
    reverts: Mask
    """The row says never, though by another row the firm's treatment has begun."""


def read_starts(columns: EventColumns, event: Event) -> Starts:
    """A start that only some of a firm's rows give, as from the year of treatment on, holds for all of them."""
    calendar, firm = columns.spec.calendar, columns.groups("firm", "firm")
    year = columns.plain("year", "year").to_numpy()
    series = columns.plain(str(event.start_column), "start_column")
    labels = to_labels(series.dt.date() if series.dtype == pl.Datetime else series)
    distinct = labels.drop_nulls().unique().sort()
    given = distinct.filter(~distinct.str.to_lowercase().is_in(_WORDS_FOR_NEVER))
    try:
        periods = _periods(given, calendar, int(year.min()))
        own = labels.replace_strict(given, periods, default=NEVER, return_dtype=pl.Int64).to_numpy()
        dated = len(given) > 0 and all(parse_date(text, True) or parse_date(text, False) for text in given)
        if (ends := _fiscal_year_ends(columns, event, dated and not calendar.quarterly)) is not None:
            days = labels.replace_strict(given, to_dates(given.to_frame(), given.name), default=None)
            own = _in_fiscal_years(own, days, ends, year, firm)
    except DataError as error:
        raise ConfigError(f"`start_column`: {error}") from None
    if not calendar.quarterly:
        own = np.where(own < NEVER, own + (year[0] - own) % calendar.period, NEVER)

    earliest, latest = np.full(firm.max() + 1, NEVER), np.full(firm.max() + 1, -NEVER)
    np.minimum.at(earliest, firm, own)
    np.maximum.at(latest, firm[own < NEVER], own[own < NEVER])
    first = earliest[firm]
    return Starts(first, latest[firm] > first, labels.is_not_null().to_numpy() & (own == NEVER) & (year >= first))


def _periods(given: pl.Series, calendar: Calendar, first_year: int) -> pl.Series:
    """The year or quarter of each distinct value."""
    if given.is_empty():
        return given.cast(pl.Int64)
    numbers = given.cast(pl.Float64, strict=False)
    if calendar.quarterly:
        if numbers.null_count() or (numbers % 1 != 0).any():
            return to_quarters((given if numbers.null_count() else numbers).to_frame(), given.name)
        whole = numbers.cast(pl.Int64)
        _refuse(given.filter(whole <= 1), "quarter, such as 2011Q2")
        in_years = whole.is_between(_FULL_YEARS, 9999)
        return to_quarters((10 * whole + 1).zip_with(in_years, whole).to_frame(), given.name)
    years = pl.Series([parse_year(text) for text in given], dtype=pl.Int64)
    _refuse(given.filter(years.is_null()), "year, such as 2011, or date")
    if first_year >= _FULL_YEARS:
        _refuse(given.filter(years < _FULL_YEARS), "year in four digits")
    return years


def _refuse(values: pl.Series, wanted: str) -> None:
    if len(values):
        raise ConfigError(
            f"`start_column` needs each firm's first treated {wanted}, and 0 or nothing for the never treated, but "
            f"`{values.name}` holds {listing(values.to_list())}. Make such a column with `derive`"
        )


def _fiscal_year_ends(columns: EventColumns, event: Event, dated: bool) -> pl.Series | None:
    if dated and (event.names_date_column or columns.has(event.date_column)):
        return to_dates(columns.plain(event.date_column, "date_column").to_frame(), event.date_column)
    if event.names_date_column:
        raise ConfigError(
            f"`date_column` applies only to yearly data in which `{event.start_column}` holds dates such as "
            "2011-03-11: leave it out"
        )
    return None


def _in_fiscal_years(own: Index, days: pl.Series, ends: pl.Series, year: Index, firm: Index) -> Index:
    """The first fiscal year to end on or after the day, counted from the firm's row that ends nearest to it."""
    day, end = pl.col("day"), pl.col("end")
    later = day.dt.strftime("%m%d") > end.dt.strftime("%m%d")
    fiscal = pl.col("year") + day.dt.year() - end.dt.year() + later.cast(pl.Int64)
    nearest = fiscal.sort_by((day - end).abs(), "year", nulls_last=True).first().over("firm", "day")
    rows = pl.DataFrame({"firm": firm, "year": year, "day": days, "end": ends, "own": own})
    return rows.select(pl.coalesce(nearest, "own")).to_series().to_numpy()
