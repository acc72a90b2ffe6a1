from datetime import date

import polars as pl
import pytest

from prodflow.data.parsing.columns import find_column, to_dates, to_labels, to_years
from prodflow.errors import DataError


def column(*values):
    return pl.DataFrame({"x": [*values, None]})


@pytest.mark.parametrize(
    "value",
    [2011, 2011.0, 20110331, date(2011, 3, 31), "2011", "2011.0", "2,011", "FY2011", "2011/12", "H23",
     "２０１１年", "平成23年", "2011-03-31", "2011-03-31 00:00:00", "31MAR2011", "3/31/2011", "31.03.2011", "3/31/11"],
)  # fmt: skip
def test_years(value):
    assert to_years(column(value), "x").to_list() == [2011, None]


@pytest.mark.parametrize("value", [2011.5, 40633, "2011Q1", "Total"])
def test_what_is_no_year_is_refused(value):
    with pytest.raises(DataError, match="is not a year in 1 row"):
        to_years(column(value), "x")


def test_one_date_shows_the_order_of_day_and_month_for_all():
    assert to_dates(column("01/02/2010", "31/12/2010"), "x")[0] == date(2010, 2, 1)
    assert to_dates(column("01/02/2010", "12/31/2010"), "x")[0] == date(2010, 1, 2)
    with pytest.raises(DataError, match="is not a date"):
        to_dates(column("31/12/2010", "12/31/2010"), "x")


def test_dates_that_may_be_either_need_a_setting():
    with pytest.raises(DataError, match="day_first"):
        to_dates(column("01/02/2010"), "x")
    assert to_dates(column("01/02/2010"), "x", day_first=True)[0] == date(2010, 2, 1)


def test_labels_do_not_show_their_stored_type():
    for values in ([7, 12], [7.0, 12.0], [" 7", "12.0"]):
        assert to_labels(pl.Series(values)).to_list() == ["7", "12"]
    assert to_labels(pl.Series(["10.0", "10.1", ""])).to_list() == ["10.0", "10.1", None]


def test_names_ignore_case_unless_case_is_all_that_tells_them_apart():
    frame = pl.DataFrame({"Wage Bill": [1], "Sales": [1], "SALES": [2]})
    assert (find_column(frame, "wage_bill"), find_column(frame, "SALES")) == ("Wage Bill", "SALES")
    with pytest.raises(DataError, match="Sales, SALES"):
        find_column(frame, "sales")
