"""A table's column by name, as numbers, years or dates; or else a message that shows the rows in the way."""

import polars as pl

from prodflow.data.dates import parse_date, parse_year
from prodflow.data.formats.cells import UNSURE
from prodflow.data.labels import to_labels
from prodflow.data.names import alternatives, match
from prodflow.data.origin import counted, example_rows, file_names, listing, own_columns
from prodflow.errors import DataError

__all__ = ["bad_values", "find_column", "require_column", "to_dates", "to_labels", "to_numbers", "to_years"]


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
        raise DataError(
            f"{file_names(frame)}: no column `{name}` ({purpose}). {alternatives(name, own_columns(frame))}"
        )
    return found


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
    """Calendar years, from years or dates."""
    values = frame[column]
    if values.dtype in (pl.Date, pl.Datetime):
        return values.dt.year().cast(pl.Int64)
    if values.dtype.is_integer() and values.is_between(-9999, 9999).all():
        return values.cast(pl.Int64)
    labels = to_labels(values)
    known = {text: parse_year(text) for text in labels.drop_nulls().unique()}
    years = labels.replace_strict(known, default=None, return_dtype=pl.Int64)
    if (bad := years.is_null() & labels.is_not_null()).any():
        cure = "A year has up to four digits, or is a date (not a count of days). Correct the file, or use `keep`"
        raise bad_values(frame, column, bad, "is not a year", cure)
    return years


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
