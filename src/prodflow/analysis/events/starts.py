"""Each firm's first treated period, from the column that a staggered event names."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns
from prodflow.arrays import Index, Mask
from prodflow.config.events import Event
from prodflow.data.origin import listing
from prodflow.data.panel import PanelSpec
from prodflow.data.parsing.columns import to_dates, to_quarters
from prodflow.data.parsing.dates import parse_date, parse_year
from prodflow.data.parsing.labels import to_labels
from prodflow.errors import ConfigError, DataError
from prodflow.estimation.findings import Finding

NEVER = 10**9
"""Later than any period."""
_WORDS_FOR_NEVER = ("never", "inf", "infinity")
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
    findings: list[Finding]


def read_starts(columns: EventColumns, event: Event) -> Starts:
    """A start that only some of a firm's rows give, as from the year of treatment on, holds for all of them."""
    calendar, firm = columns.spec.calendar, columns.groups("firm", "firm")
    year = columns.plain("year", "year").to_numpy()
    series = columns.plain(str(event.start_column), "start_column")
    labels = to_labels(series.dt.date() if series.dtype == pl.Datetime else series)
    distinct = labels.drop_nulls().unique().sort()
    given = distinct.filter(~distinct.str.to_lowercase().is_in(_WORDS_FOR_NEVER))
    zero_is_a_year, findings = _meaning_of_zero(labels, firm, year)
    given = given if zero_is_a_year else given.filter(given != "0")
    if calendar.quarterly and len(given) and given.str.contains(r"^\d{4}$").all():
        message = (
            f"`{series.name}` holds years without quarters, so every treatment is taken to start in a first quarter."
        )
        cure = "If some start later in the year, give quarters such as 2011Q2, or 20112 from `year * 10 + quarter`."
        findings.append(Finding("unclear_treatment", "doubtful", (), message, cure))
    try:
        periods = _periods(given, columns.spec, int(year.min()))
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
    reverts = labels.is_not_null().to_numpy() & (own == NEVER) & (year >= first)
    return Starts(first, latest[firm] > first, reverts, findings)


def _meaning_of_zero(labels: pl.Series, firm: Index, year: Index) -> tuple[bool, list[Finding]]:
    """Whether 0 is a start. It can be only where it is one of the panel's years, and "never" is written otherwise."""
    if not year.min() <= 0 <= year.max():
        return False, []
    numbers = labels.cast(pl.Float64, strict=False).fill_null(np.inf).to_numpy()
    zero, other = (
        np.bincount(firm, rows)[firm] > 0 for rows in (numbers == 0, (numbers != 0) & (numbers <= year.max()))
    )
    if not zero.any() or (zero & other).any():
        return False, []
    blank = f"`derive: {{start: 'nullif(\"{labels.name}\", 0)'}}`"
    if (~zero & ~other).any():
        message = f"In `{labels.name}`, 0 is read as the year 0, since other firms have no start in the data."
        return True, [Finding("specification", "note", (), message, f"If 0 means never, use {blank}.")]
    message = f"In `{labels.name}`, 0 is read as never treated, but it is also a year of the panel."
    cure = f"If 0 means never, say so with {blank}. If it is a start, add 2000 to the years and starts with `derive`."
    return False, [Finding("unclear_treatment", "doubtful", (), message, cure)]


def _periods(given: pl.Series, spec: PanelSpec, first_year: int) -> pl.Series:
    """The year or quarter of each distinct value."""
    if given.is_empty():
        return given.cast(pl.Int64)
    numbers = given.cast(pl.Float64, strict=False)
    if spec.calendar.quarterly:
        if numbers.null_count() or (numbers % 1 != 0).any():
            return to_quarters((given if numbers.null_count() else numbers).to_frame(), given.name)
        whole = numbers.cast(pl.Int64)
        _refuse(given.filter(whole <= 1), "quarter, such as 2011Q2", spec)
        in_years = whole.is_between(_FULL_YEARS, 9999)
        return to_quarters((10 * whole + 1).zip_with(in_years, whole).to_frame(), given.name)
    years = pl.Series([parse_year(text) for text in given], dtype=pl.Int64)
    _refuse(given.filter(years.is_null()), "year, such as 2011, or date", spec)
    if first_year >= _FULL_YEARS:
        _refuse(given.filter(years < _FULL_YEARS), "year in four digits", spec)
    return years


def _refuse(values: pl.Series, wanted: str, spec: PanelSpec) -> None:
    if values.is_empty():
        return
    cure = "Make such a column with `derive`"
    if values.str.to_lowercase().is_in(["1", "true"]).all():
        firm, year = (f'"{spec.sources.get(role, role)}"' for role in ("firm", "year"))
        period = "year * 10 + quarter" if spec.calendar.quarterly else year
        sql = f'min(CASE WHEN "{values.name}" = 1 THEN {period} END) OVER (PARTITION BY {firm})'
        cure += f", as in `derive: {{'start': '{sql}'}}`, and name `start` instead"
    raise ConfigError(
        f"`start_column` needs each firm's first treated {wanted}, and 0 or nothing for the never treated, but "
        f"`{values.name}` holds {listing(values.to_list())}. {cure}"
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
