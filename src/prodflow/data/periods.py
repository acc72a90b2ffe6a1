"""The steps in which a panel's time passes: years, several years, or quarters.

For quarters, year effects become an effect for each quarter, and spells, lags, persistence and windows count periods.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import polars as pl

from prodflow.arrays import Index
from prodflow.data.parsing.dates import parse_quarter, with_century

Period = int | Literal["quarter"]
Years = TypeVar("Years", int, Index, pl.Series, pl.Expr)


@dataclass(frozen=True)
class Calendar:
    """The panel's `year` labels a period: 2001, or 20013 for the third quarter of 2001.

    Labels sort in order of time and can be grouped by. All arithmetic on them goes through `count` or `shift`.
    """

    period: Period = 1

    @property
    def quarterly(self) -> bool:
        return self.period == "quarter"

    @property
    def noun(self) -> str:
        return {1: "year", "quarter": "quarter"}.get(self.period, "period")

    def count(self, year: Years) -> Years:
        """Numbers that rise by one from each period to the next. For yearly data they are the years."""
        return year // 10 * 4 + year % 10 - 1 if self.period == "quarter" else year // self.period

    def shift(self, year: Years, periods: int | Years) -> Years:
        """The label of that many periods later, or earlier if negative."""
        if self.period != "quarter":
            return year + periods * self.period
        count = self.count(year) + periods
        return count // 4 * 10 + count % 4 + 1

    def in_years(self, year: Any) -> Any:
        """For a trend or an axis: the third quarter of 2001 is 2001.5."""
        return self.count(year) / 4 if self.quarterly else year

    def label(self, year: int) -> str:
        return f"{year // 10}Q{year % 10}" if self.quarterly else str(year)


def guess_period(years: pl.Series) -> Period:
    """The step that a column of years or of quarters' names shows."""
    values = years.drop_nulls().unique().to_list()
    if values and years.dtype == pl.String and all(map(parse_quarter, values)):
        return "quarter"
    if not years.dtype.is_integer():
        return 1
    full = with_century(values)
    return math.gcd(*(full.get(year, year) - full.get(values[0], values[0]) for year in values)) or 1
