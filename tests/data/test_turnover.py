import polars as pl
import pytest

from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.errors import DataError
from prodflow.estimation.proxy.survival import exits

COLUMNS = {"firm": "firm", "year": "year", "revenue": "sales", "labor": "workers", "capital": "capital"}
FIRMS = {
    "zeros": [(5, 2), (5, 2), (0, 0), (0, 0)],
    "blanks": [(5, 2), (None, None), (None, None), (None, None)],
    "pauses": [(5, 2), (0, 1), (5, 2), (5, 2)],
    "no answer": [(5, 2), (5, 2), (5, 2), (None, 2)],
    "vanishes": [(5, 2), (5, 2), (5, 2)],
}
FRAME = pl.DataFrame(
    [(firm, 2000 + t, *values, 9) for firm, years in FIRMS.items() for t, values in enumerate(years)],
    schema=list(COLUMNS.values()),
    orient="row",
)


def found(cleaned):
    panel = Panel.from_frame(cleaned.frame, cleaned.spec)
    return set(panel.identifiers().filter(exits(panel)).select("firm", "year").rows())


def test_a_closed_firm_that_keeps_its_rows_exits_in_its_last_year_in_business():
    cleaned = clean_frame(FRAME, COLUMNS)
    assert found(cleaned) == {("zeros", 2001), ("blanks", 2000), ("vanishes", 2002)}
    assert cleaned.summary["industry_years"]["exits"].to_list() == [1, 1, 1, None]
    assert cleaned.frame.height == FRAME.height
    assert len(cleaned.warnings) == 1 and "follow 2 exits" in cleaned.warnings[0]


@pytest.mark.parametrize("when", ["year == 2001", "year > 2001", "year > 0"])
def test_with_a_flag_no_other_firm_exits(when):
    cleaned = clean_frame(FRAME, COLUMNS | {"exit": "closes"}, derive={"closes": f"firm == 'zeros' & {when}"})
    assert found(cleaned) == {("zeros", 2001)}
    assert cleaned.summary["industry_years"]["exits"].to_list() == [0, 1, 0, None]


def test_a_flag_is_one_or_zero():
    with pytest.raises(DataError, match="neither 1 nor 0"):
        clean_frame(FRAME.with_columns(status=2), COLUMNS | {"exit": "status"})
