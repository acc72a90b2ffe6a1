"""The expressions of `derive`, `keep` and events. They are parsed by polars, as SQL, and never run as Python.

`/` is true division and `//` is whole division. Subqueries are refused. `lag()` goes by rows and not by years.
"""

import re
import unicodedata
from collections.abc import Iterator
from itertools import combinations

import polars as pl

from prodflow.data.formats.cells import widen
from prodflow.data.parsing.columns import require_column, to_numbers
from prodflow.data.parsing.dialects import to_sql
from prodflow.data.parsing.labels import to_labels
from prodflow.errors import ConfigError

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"|`[^`]*`")
_MOST_RETYPED = 6
_FULL_YEAR = r"(19|20)\d\d\b"
_YEAR_IN_FULL = re.compile(
    rf"(?i)\byear\W*([<>=]+|(not\s+)?(between|in))[\s(]*{_FULL_YEAR}|\b{_FULL_YEAR}\s*[<>=]+\W*year\b"
)


def parse(sql: str, setting: str) -> pl.Expr:
    """It needs no data, so a config check can call it."""
    if re.search(r"\bselect\b", _QUOTED.sub("", sql), re.IGNORECASE):
        raise ConfigError(f"`{setting}`: {sql!r} holds a subquery. An expression may use only the columns of its row")
    try:
        # Without the brackets, `hours wage` would pass as `hours` under another name.
        # Accents are composed as in the cells, or text typed on a Mac would match none.
        return pl.sql_expr(f"({to_sql(unicodedata.normalize('NFC', sql))})")
    except ConfigError as error:
        raise ConfigError(f"`{setting}`: {sql!r} {error}") from None
    except pl.exceptions.PolarsError as error:
        raise ConfigError(
            f"`{setting}`: {sql!r} is not an SQL expression ({_reason(error)}). Text goes in 'single quotes', and a "
            'column name with spaces in "double quotes". For example: `year >= 1995 & region IN (1, 2) & ln(x) > 0.5`'
        ) from None


def evaluate(frame: pl.DataFrame, sql: str, setting: str) -> pl.Series:
    """One value for each row; missing where the arithmetic has none, as after a division by zero."""
    expression = parse(sql, setting)
    purpose = f"used in `{setting}`; text goes in 'single quotes'"
    found = {name: require_column(frame, name, purpose) for name in expression.meta.root_names()}
    operands = {name: _without_overflow(frame[column], sql) for name, column in found.items()}
    failure = None
    for attempt in _typings(operands):
        try:
            table = pl.DataFrame(attempt) if attempt else pl.DataFrame(height=frame.height)
            values = table.with_columns(expression.alias(setting))[setting]
        except pl.exceptions.PolarsError as error:
            failure = failure or error
        else:
            return values.set(~values.is_finite().fill_null(True), None) if values.dtype.is_float() else values  # type: ignore[arg-type]
    for column in found.values():
        if frame[column].dtype == pl.String and frame[column].str.contains(r"^-?\d").sum() > frame[column].count() / 2:
            to_numbers(frame, column)
    types = ", ".join(f"`{name}` holds {'text' if v.dtype == pl.String else v.dtype}" for name, v in operands.items())
    cure = f"Check the columns' types: {types}" if types else "It uses no column"
    raise ConfigError(f"`{setting}`: {sql!r} cannot be computed ({_reason(failure)}). {cure}")


def condition(frame: pl.DataFrame, sql: str, setting: str) -> pl.Series:
    """True, false or missing for each row. A column of zeros and ones counts as a condition."""
    values = evaluate(frame, sql, setting)
    if values.dtype != pl.Boolean and not (values.dtype.is_numeric() and ((values == 0) | (values == 1)).all()):
        raise ConfigError(f"`{setting}`: {sql!r} is not a condition. Compare it with something, as in `year >= 2000`")
    return values.cast(pl.Boolean)


def writes_full_years(sql: str) -> bool:
    return bool(_YEAR_IN_FULL.search(to_sql(sql)))


def as_written(years: pl.Series, sql: str) -> pl.Series:
    """Where a condition writes its years in full, those with two digits mean 1950 to 2049."""
    short = writes_full_years(sql) and years.dtype.is_integer() and years.is_between(0, 99).all()
    return (years + 50) % 100 + 1950 if short else years


def _without_overflow(values: pl.Series, sql: str) -> pl.Series:
    """Products of large integers wrap around silently."""
    multiplied = "*" in sql or "pow" in sql.lower()
    if not values.dtype.is_integer():
        return values
    large = (values.abs() > 50_000).any() and (values.abs() < 2**53).all()
    return values.cast(pl.Float64) if multiplied and large else widen(values)


def _typings(operands: dict[str, pl.Series]) -> Iterator[dict[str, pl.Series]]:
    """The columns as they are, then with ever more codes retyped, so that "03" compares with 3 and 311 with '311'."""
    yield operands
    retyped = {}
    for name, values in operands.items():
        if values.dtype == pl.String:
            numbers = values.cast(pl.Float64, strict=False)
            if numbers.null_count() == values.null_count():
                retyped[name] = widen(numbers)
    for name, values in operands.items():
        if values.dtype.is_integer():
            retyped[name] = to_labels(values)
    for count in range(1, len(retyped) + 1):
        for names in combinations(list(retyped)[:_MOST_RETYPED], count):
            yield operands | {name: retyped[name] for name in names}


def _reason(error: BaseException | None) -> str:
    return str(error).strip().splitlines()[0]
