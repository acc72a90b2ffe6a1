"""Rounding to significant digits, and counts in bands, as statistical offices ask of what leaves them."""

import re
from collections.abc import Collection

import polars as pl

SMALLEST_COUNT = 15
_STEPS = ((100, 10), (1_000, 50), (10_000, 100), (100_000, 500), (1_000_000, 1_000))
"""The US Census Bureau's bands: below each limit, a count is rounded to a multiple of this."""
_PROSE = ("message", "note", "cure")
_COUNTING = r"rows|firms|clusters|exits|entries|observations"
_NUMBER_IN_PROSE = re.compile(r"`[^`]*`|(?<![\w.=:^-])-?\d+(?:,\d{3})*(\.\d+(?:e[-+]?\d+)?)?(?!\w|\.\d)")
_WHAT_IS_COUNTED = re.compile(rf"(?: of [\d,]+)?(?: [a-z-]+)? (?:{_COUNTING}|row|firm|cluster|firm-years?|plants?)\b")


def banded(count: int) -> int | None:
    """None for a count from 1 to 14."""
    step = next((step for limit, step in _STEPS if abs(count) < limit), 10 ** (len(str(abs(count))) - 4))
    return None if 0 < abs(count) < SMALLEST_COUNT else (count + step // 2) // step * step


def banded_text(count: int) -> str:
    band = banded(count)
    return f"<{SMALLEST_COUNT}" if band is None else f"{band:,}"


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def rounded(table: pl.DataFrame, keys: Collection[str], digits: int) -> pl.DataFrame:
    """All but the `keys`, years and the numbers of solutions, chains and the like, which are keys too."""
    columns = []
    for column in table.drop(keys, strict=False):
        distinct = column.drop_nulls().unique().to_list()
        if column.dtype.is_float():
            new: list = [significant(value, digits) for value in distinct]
        elif column.dtype.is_integer() and not column.name.endswith("year"):
            new = [banded(value) for value in distinct]
        elif column.dtype == pl.String and column.name.endswith(_PROSE):
            new = [_rounded_prose(text, digits) for text in distinct]
        else:
            continue
        columns.append(column.replace(distinct, pl.Series(new, dtype=column.dtype)) if distinct else column)
    result = table.with_columns(columns)
    if {"name", "value"} <= set(table.columns):
        # Diagnostics keep counts and statistics in one column.
        counts = table["name"].cast(pl.String).str.contains(_COUNTING) & (table["value"] % 1 == 0)
        rows = zip(counts, table["value"], result["value"], strict=True)
        values = [banded(int(exact)) if is_count else value for is_count, exact, value in rows]
        result = result.with_columns(value=pl.Series(values, dtype=pl.Float64))
    return result


def _rounded_prose(text: str, digits: int) -> str:
    """Names in backticks, years and small whole numbers that count no firms stay as they are."""

    def replacement(found: re.Match[str]) -> str:
        if found[0].startswith("`"):
            return found[0]
        number = float(found[0].replace(",", ""))
        if found[1] or text.startswith("%", found.end()):
            return found[0] if significant(number, digits) == number else f"{significant(number, digits):g}"
        is_year = "," not in found[0] and (1800 <= number <= 2100 or 1800 <= number // 10 <= 2100)
        counts = _WHAT_IS_COUNTED.match(text, found.end()) or (number >= SMALLEST_COUNT and not is_year)
        return banded_text(int(number)) if counts else found[0]

    return _NUMBER_IN_PROSE.sub(replacement, text)
