"""Tables with one row for each firm and the year in their column names, as Orbis and Amadeus export them.

`Sales 2019`, `2019 Sales`, `Sales (FY2019)` and `sales_2019Q3` all name a period, even across a line break. Where no
name has a full year, two digits mean 1950 to 2049. `Sales Last avail. yr` and `Sales Year - 1` count back from the
column `Last avail. year`. A financial year such as 2018/19 goes by the year in which it starts, as it does in a cell.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import polars as pl

from prodflow.config.events import QUARTERS_FROM
from prodflow.config.read import ReadOptions
from prodflow.data.formats.unpack import check_rows
from prodflow.data.origin import own_columns
from prodflow.data.parsing.names import fold, tidy
from prodflow.data.stack import stack_tables
from prodflow.errors import DataError

Yearly = Mapping[str, tuple[str, int]]
"""Each column's variable and year. A quarter is 20013, and years before a firm's latest are 0, -1, -2."""

LATEST_YEAR = re.compile(r"(?i)last[ _]avail(?:able|\.)?[ _]?(?:year|yr)\.?")
_RELATIVE = re.compile(rf"(.+?)[ _](?:{LATEST_YEAR.pattern[4:]}|year ?[-–] ?(\d\d?))", re.IGNORECASE)
_FULL = re.compile(r"(.*)(?<!\d)((?:19|20)\d\d)(?:[-_ ]?[qQ]([1-4]))?(?!\d)(.*)")
_YEAR_WORD = re.compile(r"(?i)(^|(?<=[ _(\[]))(FY|CY) ?$|(?<=[ (\[])year ?$")
_SHORT = re.compile(r"(.*\D)(\d\d)")
_SPAN = re.compile(r"(?<![\d/])((?:19|20)?\d\d) ?([-–/_]) ?((?:19|20)?\d\d)(?![-/.]?\d)")
_EDGES = " _.-,:/"


def _first_year(span: re.Match[str]) -> str:
    """Of 2018/19, 2018-2019 or 18/19. So also of the month 2018-12, which in 2011 looks the same."""
    first, mark, second = span.groups()
    if len(first) == 2:
        is_span = mark == "/" and (int(first) + 1) % 100 == int(second)
        return str(1950 + (int(first) - 1950) % 100) if is_span else span[0]
    is_month = mark != "_" and 1 <= int(second) <= 12
    return first if is_month or (int(first) + 1) % 100 == int(second) % 100 else span[0]


def split_year(name: str, first_year: int = 1950) -> tuple[str, int] | None:
    """`Sales 2019`, `sales_2019`, `2019 Sales` and `sales19` are all sales in 2019."""
    name = _SPAN.sub(_first_year, tidy(name))
    if found := _RELATIVE.fullmatch(name):
        return found[1].strip(_EDGES), -int(found[2] or 0)
    if found := _FULL.fullmatch(name):
        before, after = _YEAR_WORD.sub("", found[1]), found[4]
        if before.endswith(("(", "[")) and after.startswith((")", "]")):
            before, after = before[:-1], after[1:]
        stem = " ".join(filter(None, (before.strip(_EDGES), after.strip(_EDGES))))
        return (stem, int(found[2] + (found[3] or ""))) if stem else None
    if (found := _SHORT.fullmatch(name)) and (stem := found[1].strip(_EDGES)):
        return stem, first_year + (int(found[2]) - first_year) % 100
    return None


def without_year(name: str) -> str:
    return parts[0] if (parts := split_year(name)) else name


def _yearly(names: Sequence[str]) -> Yearly:
    """The columns of variables that recur over years. `NAICS 2017` alone is no such variable."""
    split = {name: parts for name in names if (parts := split_year(name))}
    spelt = {name: _SPAN.sub(_first_year, name) for name in split}
    plain = {name: split[name] for name, text in spelt.items() if _FULL.fullmatch(text) or _RELATIVE.fullmatch(text)}
    for candidates in (plain, split):  # two digits are a year only where no names have a plainer one
        years: dict[str, set[int]] = defaultdict(set)
        for stem, year in candidates.values():
            years[fold(stem)].add(year)
        series = {stem: found for stem, found in years.items() if len(found) > 1}
        shared = {year for year, count in Counter(y for found in series.values() for y in found).items() if count > 1}
        series = {stem: found for stem, found in series.items() if len(found & shared) > 1} or series
        if series:
            return {name: parts for name, parts in candidates.items() if fold(parts[0]) in series}
    return {}


def looks_wide(names: Sequence[str], used: Sequence[str] = ()) -> bool:
    """Whether at least two variables, and two of the columns `used` if given, each have columns for several years."""
    return len({fold(stem) for name, (stem, _) in _yearly(names).items() if not used or name in used}) > 1


def to_long(table: pl.DataFrame, yearly: Yearly) -> pl.DataFrame:
    """One row for each row and year. Other columns repeat, unless they have a yearly variable's name."""
    blocks: dict[int, dict[str, str]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    for name, (stem, year) in yearly.items():
        stem = spelling.setdefault(fold(stem), stem)
        if stem in blocks[year]:
            raise DataError(
                f"it has two columns for one variable and year, `{blocks[year][stem]}` and `{name}`. Remove or rename "
                "one of them"
            )
        blocks[year][stem] = name
    constant = table.drop(*{*yearly, *(name for name in table.columns if fold(name) in spelling)})
    return stack_tables(
        [
            constant.with_columns(
                *(table[name].alias(stem) for stem, name in blocks[year].items()), year=pl.lit(year, pl.Int64)
            )
            for year in sorted(blocks)
        ]
    )


def reshape(table: pl.DataFrame, options: ReadOptions) -> pl.DataFrame:
    """The long table, less the years in which a firm has no value at all: it was not there."""
    names = own_columns(table)
    yearly = _yearly(names)
    if not yearly:
        raise DataError(
            "`read: {wide: true}` needs column names with a year in them, such as `Sales 2019` and `Sales 2020`"
        )
    if clash := [name for name in names if fold(name) == "year"]:
        raise DataError(f"it already has a column `{clash[0]}`. Rename it, or leave `read: {{wide: true}}` out")
    if twice := [name for name in yearly if name.endswith(" (2)") or f"{name} (2)" in names]:
        raise DataError(f"it has two columns called `{twice[0].removesuffix(' (2)')}`. Rename one of them")
    years = {year for _, year in yearly.values()}
    if len({(year > 0) + (year > QUARTERS_FROM) for year in years}) > 1:
        raise DataError(
            "its column names mix calendar years, quarters or relative years such as `Year - 1`. Export only one of "
            "these kinds"
        )
    check_rows(table.height * len(years), options)
    long = to_long(table, yearly)
    stems = {fold(stem) for stem, _ in yearly.values()}
    long = long.filter(pl.any_horizontal(long[name].is_not_null() for name in long.columns if fold(name) in stems))
    year = pl.col("year")
    if max(years) > QUARTERS_FROM:
        return long.with_columns(year=pl.format("{}Q{}", year // 10, year % 10))
    if max(years) > 0:
        return long
    latest = next((name for name in names if LATEST_YEAR.fullmatch(name)), None)
    if latest is None or not table[latest].dtype.is_integer():
        raise DataError(
            "its years count back from each firm's last available one, but it has no column `Last avail. year` to "
            "say which year that is. Export that column too, or export calendar years"
        )
    return long.with_columns(year + pl.col(latest))
