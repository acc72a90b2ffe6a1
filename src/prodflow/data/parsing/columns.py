"""A table's column by name, as numbers, years or dates; or else a message that shows the rows in the way."""

import re
from collections.abc import Callable

import polars as pl

from prodflow.data.formats.cells import UNSURE
from prodflow.data.origin import counted, example_rows, file_names, listing, own_columns
from prodflow.data.parsing.dates import parse_date, parse_quarter, parse_year, with_century
from prodflow.data.parsing.labels import to_labels
from prodflow.data.parsing.names import alternatives, match
from prodflow.errors import DataError

__all__ = ["find_column", "require_column", "to_dates", "to_labels", "to_numbers", "to_quarters", "to_years"]

_STATA_QUARTERS = 1960 * 4


def find_column(frame: pl.DataFrame, *names: str) -> str | None:
    """The frame's spelling of the first of `names` that it has."""
    for name in names:
        found = match(name, frame.columns)
        if len(found) > 1:
            raise DataError(
                f"{file_names(frame)}: `{name}` could be any of {listing(found)}. Spell it as the file does"
            )
        if found:
            return found[0]
    return None


def require_column(frame: pl.DataFrame, name: str, purpose: str) -> str:
    found = find_column(frame, name)
    if found is None:
        raise no_column(frame, name, purpose)
    return found


def no_column(frame: pl.DataFrame, name: str, purpose: str) -> DataError:
    return DataError(f"{file_names(frame)}: no column `{name}` ({purpose}). {alternatives(name, own_columns(frame))}")


def bad_values(frame: pl.DataFrame, column: str, bad: pl.Series, fault: str, cure: str) -> DataError:
    rows = frame.filter(bad)
    return DataError(
        f"{file_names(rows)}: column `{column}` {fault} in {counted(rows.height, 'row')}:"
        f"{example_rows(rows, [column])}\n{cure}"
    )


def to_numbers(frame: pl.DataFrame, column: str) -> pl.Series:
    values = frame[column]
    if values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Float64).fill_nan(None)
    if values.dtype != pl.String:
        raise DataError(f"{file_names(frame)}: column `{column}` holds {values.dtype} where numbers are needed")
    numbers = values.cast(pl.Float64, strict=False)
    bad = numbers.is_null() & values.is_not_null()
    if not bad.any():
        return numbers.fill_nan(None)
    unsure = values.str.ends_with(UNSURE)
    if (words := bad & ~unsure).any():
        example = values.filter(words)[0][:40]
        cure = (
            f"Correct the file, or say what the value means: `read: {{missing: [{example!r}]}}` "
            f"or `read: {{zero: [{example!r}]}}`"
        )
        raise bad_values(frame, column, words, "is not a number", cure)
    cure = (
        'Say which mark is the decimal one: `read: {decimal: "."}` or `read: {decimal: ","}`. '
        "If the column uses both, correct the file"
    )
    written = frame.with_columns(values.str.strip_suffix(UNSURE))
    raise bad_values(written, column, bad, "has a point or comma that may mark decimals or thousands", cure)


def to_years(frame: pl.DataFrame, column: str) -> pl.Series:
    """Calendar years, from years or dates. 98, 99, 0, 1 are 1998 to 2001."""
    values = frame[column]
    if values.dtype in (pl.Date, pl.Datetime):
        return values.dt.year().cast(pl.Int64)
    if values.dtype.is_integer() and values.is_between(-9999, 9999).all():
        years = values.cast(pl.Int64)
    else:
        cure = "A year has up to four digits, or is a date (not a count of days). Correct the file, or use `keep`"
        years = _parsed(frame, column, parse_year, "is not a year", cure + ". For quarters, set `period: quarter`")
    full = with_century(years.drop_nulls().unique().to_list())
    return years.replace(full) if full else years


def to_quarters(frame: pl.DataFrame, column: str) -> pl.Series:
    """20013 for the third quarter of 2001, from its name, 20013, 2001.3, 2001.5, Stata's count, or a date in it."""
    values = frame[column]
    if values.dtype.is_numeric():
        if values.dtype.is_integer() and (values.abs() < 1000).all():
            counts = values + _STATA_QUARTERS
        elif values.is_between(1000, 9999).all() and (values * 4 % 1 == 0).all() and (values % 1 != 0).any():
            counts = (values * 4).cast(pl.Int64)
        else:
            counts = None
        if counts is not None:
            return counts // 4 * 10 + counts % 4 + 1
    first = to_labels(values.drop_nulls().head(1))
    if len(first) and (parse_date(first[0], True) or parse_date(first[0], False)) and not _quarter(first[0]):
        dates = to_dates(frame, column)
        return dates.dt.year().cast(pl.Int64) * 10 + dates.dt.quarter()
    cure = "Write quarters as 2001Q1 or as dates, or name the column of 1 to 4 as `quarter` under `columns`"
    return _parsed(frame, column, _quarter, "is not a quarter", cure)


def _quarter(text: str) -> int | None:
    return parse_quarter(re.sub(r"^(\d{4})[-.:/ ]?([1-4])$", r"\1Q\2", text))


def _parsed(frame: pl.DataFrame, column: str, parse: Callable[[str], int | None], fault: str, cure: str) -> pl.Series:
    labels = to_labels(frame[column])
    known = {text: parse(text) for text in labels.drop_nulls().unique()}
    numbers = labels.replace_strict(known, default=None, return_dtype=pl.Int64)
    if (bad := numbers.is_null() & labels.is_not_null()).any():
        raise bad_values(frame, column, bad, fault, cure)
    return numbers


def to_dates(frame: pl.DataFrame, column: str, day_first: bool | None = None) -> pl.Series:
    values = frame[column]
    if values.dtype in (pl.Date, pl.Datetime):
        return values.dt.date() if values.dtype == pl.Datetime else values
    labels = to_labels(values)
    texts = labels.drop_nulls().unique().to_list()
    orders = (False, True) if day_first is None else (day_first,)
    readings = [
        labels.replace_strict({text: parse_date(text, order) for text in texts}, default=None, return_dtype=pl.Date)
        for order in orders
    ]
    dates, *others = sorted(readings, key=pl.Series.null_count)
    if (bad := dates.is_null() & labels.is_not_null()).any():
        raise bad_values(frame, column, bad, "is not a date", "Write dates as 2010-12-31, or all in one other way")
    if others and others[0].null_count() == dates.null_count() and (differ := dates != others[0]).any():
        cure = "Say which with `read: {day_first: true}` or `read: {day_first: false}`"
        raise bad_values(frame, column, differ, "may have the day or the month first", cure)
    return dates
