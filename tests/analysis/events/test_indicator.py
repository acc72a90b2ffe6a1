from datetime import date, datetime

import polars as pl
import pytest

from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.treatment import treatment_status
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.errors import ConfigError

YEARS = [2001, 2002, 2003, 2004]
QUARTERS = [20033, 20034, 20041, 20042]


def indicator(values, years=YEARS, period=1, ends=None, **settings):
    """Of one firm, whose column `x` holds the values."""
    frame = pl.DataFrame({"id": 1, "year": years, "y": 1.0, "x": values} | ({"datadate": ends} if ends else {}))
    panel, spec = build_panel(frame, {"firm": "id", "year": "year", "output": "y"}, period=period)
    return treatment_status(EventColumns(panel, spec), Event(**settings or {"start_column": "x"}))[0].to_list()


@pytest.mark.parametrize(
    "start",
    [2003, 2003.0, "2003", "FY2003", "2003-06-30", "01/02/2003", 20030630, date(2003, 6, 30), datetime(2003, 6, 30, 9)],
)
def test_a_start_may_be_spelt_in_many_ways(start):
    assert indicator([start] * 4) == [0, 0, 1, 1]


@pytest.mark.parametrize("never", [0, 0.0, None, "", "Never", float("inf"), float("nan"), 9999])
def test_so_may_never(never):
    assert indicator([never] * 4) == [0, 0, 0, 0]


@pytest.mark.parametrize("start", ["2004Q1", 20041, 2004, "2004-02-10", 176])
def test_quarters(start):
    assert indicator([start] * 4, QUARTERS, "quarter") == [0, 0, 1, 1]


def test_a_start_between_censuses_counts_from_the_next():
    assert indicator([80] * 4, [73, 78, 83, 88], 5) == [0, 0, 1, 1]


def test_a_date_falls_in_the_fiscal_year_that_ends_next():
    ends = [date(year + 1, 3, 31) for year in YEARS]
    assert indicator([date(2003, 3, 31)] * 4, ends=ends) == [0, 1, 1, 1]
    assert indicator([date(2003, 4, 1)] * 4, ends=ends) == [0, 0, 1, 1]
    with pytest.raises(ConfigError, match="day or the month first"):
        indicator(["01/04/2003"] * 4, ends=ends)


def test_a_start_that_varies_within_the_firm():
    assert indicator([0, None, 2003, None]) == [0, 0, 1, 1]
    assert indicator([2002, 2002, 2004, 2004]) == [0, None, None, None]


@pytest.mark.parametrize("value", [1, -99, True, "soon", 2003.5])
def test_what_is_no_start_is_refused(value):
    with pytest.raises(ConfigError, match="first treated year"):
        indicator([value] * 4)


def test_an_event_with_one_start():
    settings = {"treated": "x > 0", "start": 2003, "keep": "year < 2004", "balanced": True}
    assert indicator([1, 1, 1, 1], **settings) == [0, 0, 1, 1]
    assert indicator([0, 0, 0, 0], **settings) == [0, 0, 0, 0]
    assert indicator([None, 1, 1, None], **settings) == [0, 0, 1, None]
    assert indicator([0, 1, 0, 0], **settings) == [0, 0, 1, 1]
