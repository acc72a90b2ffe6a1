"""Quarters, censuses years apart, and two-digit years."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from prodflow.config.source import Source
from prodflow.data.clean import clean_dataset, clean_frame
from prodflow.data.panel import Panel
from prodflow.errors import DataError

COLUMNS = {"firm": "id", "year": "t", "revenue": "sales"}
QUARTERS = [20003, 20004, 20011, 20013]


def one_firm(t, **columns):
    return pl.DataFrame({"id": 1, "t": t, "sales": 10.0} | columns)


def years_and_lags(cleaned):
    lags = int((Panel.from_frame(cleaned.frame, cleaned.spec).lag_index() >= 0).sum())
    assert lags == cleaned.summary["industries"]["n_with_lag"].sum()
    return cleaned.frame["year"].to_list(), lags


@pytest.mark.parametrize(
    "written",
    [
        ["2000Q3", "2000q4", "2001-Q1", "Q3 2001"],
        ["2000:3", "2000:4", "2001:1", "2001:3"],
        QUARTERS,
        [162, 163, 164, 166],
        [2000.3, 2000.4, 2001.1, 2001.3],
        [2000.5, 2000.75, 2001.0, 2001.5],
        [20000930, 20001231, 20010331, 20010930],
        ["30/09/2000", "31/12/2000", "31/03/2001", "30/09/2001"],
        [date(2000, 7, 1), date(2000, 10, 1), date(2001, 1, 1), date(2001, 7, 1)],
    ],
)
def test_quarters_however_they_are_written(written):
    assert years_and_lags(clean_frame(one_firm(written), COLUMNS, period="quarter")) == (QUARTERS, 2)


def test_quarters_names_or_their_own_column_need_no_setting():
    named = clean_frame(one_firm(["2000Q3", "2000Q4", "2001Q1", "2001Q3"]), COLUMNS, min_spell=3, keep="year <= 2001")
    assert years_and_lags(named) == (QUARTERS[:3], 2)
    apart = clean_frame(one_firm([2000, 2000, 2001, 2001], q=[3, 4, 1, 3]), COLUMNS | {"quarter": "q"})
    assert years_and_lags(apart) == (QUARTERS, 2)


def test_quarterly_rows_under_yearly_settings_are_not_called_duplicates_to_drop():
    frame = one_firm([2000] * 4, fqtr=[1, 2, 3, 4])
    with pytest.raises(DataError, match="`period: quarter`, and name `fqtr` as `quarter`"):
        clean_frame(frame, COLUMNS)
    with pytest.raises(DataError, match="is not a quarter"):
        clean_frame(frame, COLUMNS, period="quarter")


@pytest.mark.parametrize(
    ("table", "prices"), [("2000,1\n2001,2", [1, 2, 2]), ("2000-10-01,1\n2001-01-01,2\n2001-04-01,4", [1, 2, 4])]
)
def test_quarters_take_yearly_or_quarterly_deflators(tmp_path, table, prices):
    one_firm(["2000Q4", "2001Q1", "2001Q2"]).write_csv(tmp_path / "a.csv")
    (tmp_path / "p.csv").write_text(f"year,ppi\n{table}\n")
    deflator = {"path": str(tmp_path / "p.csv"), "prices": {"output": "ppi"}}
    cleaned = clean_dataset(Source(path=str(tmp_path / "a.csv"), columns=COLUMNS, deflators=[deflator]))
    np.testing.assert_allclose(cleaned.frame["output_price"].exp(), prices)


def test_censuses_five_years_apart():
    assert years_and_lags(clean_frame(one_firm([1992, 1997, 2007]), COLUMNS, period=5)) == ([1992, 1997, 2007], 1)
    with pytest.raises(DataError, match="multiple of 5 apart"):
        clean_frame(one_firm([1992, 1997, 2003]), COLUMNS, period=5)


@pytest.mark.parametrize(
    ("written", "years"),
    [
        ([98, 99, 0, 1], [1998, 1999, 2000, 2001]),
        (["98", "99", "00", "01"], [1998, 1999, 2000, 2001]),
        ([98, 99, 2000, 2001], [1998, 1999, 2000, 2001]),
        ([81, 82, 83, 84], [81, 82, 83, 84]),
        ([0, 1, 2, 3], [0, 1, 2, 3]),
        ([98, 99, 100, 101], [98, 99, 100, 101]),
    ],
)
def test_two_digit_years_get_their_century_only_where_they_cross_one(written, years):
    cleaned = clean_frame(one_firm(written), COLUMNS)
    assert years_and_lags(cleaned) == (years, 3)
    assert any("two-digit" in text for text in cleaned.warnings) == (years[0] == 1998)


def test_keep_compares_years_as_it_writes_them():
    frame = one_firm([98, 99, 0, 1])
    assert clean_frame(frame, COLUMNS, keep="year <= 2000").frame["year"].to_list() == [1998, 1999, 2000]
    assert clean_frame(frame, COLUMNS, keep="year != 98").frame["year"].to_list() == [1999, 2000, 2001]
