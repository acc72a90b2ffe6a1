"""Years and dates in the spellings that files use."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime
from itertools import pairwise

_ERAS = {"令和": 2018, "R": 2018, "平成": 1988, "H": 1988, "昭和": 1925, "S": 1925}
_TIME = re.compile(r"[ T:]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([AP]M)? ?(Z|UTC|[-+]\d{2}:?\d{2})?$", re.IGNORECASE)
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")


def _western(text: str) -> str:
    """With plain digits, and a Japanese era's year as a calendar year."""
    text = unicodedata.normalize("NFKC", text).strip()
    if era := re.match(rf"({'|'.join(_ERAS)})\s*(元|\d{{1,2}})(?!\d)", text):
        return f"{_ERAS[era[1]] + (1 if era[2] == '元' else int(era[2]))}{text[era.end() :]}"
    return text


def parse_date(text: str, day_first: bool) -> date | None:
    """`day_first` matters only where day and month are both numbers that come before the year."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(\.0+)?$", r"\1 \2 \3", _TIME.sub("", _western(text)))
    fields = " ".join(re.findall(r"\d+|[A-Za-z]+", text))
    order = "%d %m" if day_first else "%m %d"
    for pattern in (*_UNAMBIGUOUS, f"{order} %Y", f"{order} %y"):
        with suppress(ValueError):
            return datetime.strptime(fields, pattern).date()
    return None


def parse_quarter(text: str) -> int | None:
    """20013 for 2001Q3, 2001-q3, 2001T3, Q3 2001 or 3Q2001."""
    text = _western(text).upper()
    if found := re.fullmatch(r"(?:FY)?(\d{4})[-_/. ]?[QT]0?([1-4])", text):
        return int(found[1] + found[2])
    found = re.fullmatch(r"(?:[QT]([1-4])|([1-4])[QT])[-_/. ]?(\d{4})", text)
    return int(found[3] + (found[1] or found[2])) if found else None


def with_century(years: Collection[int]) -> dict[int, int]:
    """The full year of each two-digit one, where they run past 99 or stand among four-digit years; else nothing."""
    short = sorted(year for year in years if 0 <= year < 100)
    others = [year for year in years if not 0 <= year < 100]
    if others:
        if not all(1900 <= year < 2100 for year in others):
            return {}
        full = {year: year + (1900 if abs(1900 + year - min(others)) < 50 else 2000) for year in short}
        # A lone 0 among recent years is a code for missing, and not the year 2000.
        return full if set(full.values()).isdisjoint(others) and short != [0] else {}
    gap, first = max(((later - year, later) for year, later in pairwise(short)), default=(0, 0))
    if gap < 30 or short[0] + 100 - short[-1] > 10:
        return {}
    return {year: year + (1900 if year >= first else 2000) for year in short}


def parse_year(text: str) -> int | None:
    """2010, 2010.0, 2,010, FY2010, 2010/11, 平成22年, or any date in 2010. Small whole numbers are periods."""
    text = _western(text)
    if found := re.fullmatch(r"([12])[.,' ](\d{3})(?: \(\?\))?", text):
        return int(found[1] + found[2])
    if found := re.fullmatch(
        r"(?:FY|CY|Y)? ?(-?\d{1,4})(?:[.,]0+|年度?)?|(\d{4})[-/–](?:\d\d|\d{4})", text, re.IGNORECASE
    ):
        return int(found[1] or found[2])
    day = parse_date(text, day_first=False) or parse_date(text, day_first=True)
    return day.year if day else None
