import polars as pl
import pytest

from prodflow.report.replication.compare import table_difference
from prodflow.report.replication.rounding import banded, rounded


def test_counts_fall_into_the_bands_of_the_manual():
    counts = [0, 1, 14, 15, 99, 124, 125, 1049, 12_251, 123_500, 1_234_567, -47]
    assert list(map(banded, counts)) == [0, None, None, 20, 100, 100, 150, 1000, 12_500, 124_000, 1_235_000, -50]


def test_keys_and_years_stay_and_a_count_among_statistics_is_banded():
    table = pl.DataFrame(
        {
            "rank": [0.12345, 0.5],
            "name": ["rows_dropped", "f"],
            "value": [1234.0, 1234.5],
            "first_year": 2001,
            "n_obs": 47,
        }
    )
    expected = [(0.12345, "rows_dropped", 1200.0, 2001, 50), (0.5, "f", 1230.0, 2001, 50)]
    assert rounded(table, ["rank", "name"], 3).rows() == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("43 usable rows of 9 firms, where 4 parameters", "40 usable rows of <15 firms, where 4 parameters"),
        ("F is 12.345 in 2006 (p < 0.001), or -0.4567.", "F is 12 in 2006 (p < 0.001), or -0.46."),
        ("2006 rows, or 1,234 of 12.34%", "2,000 rows, or 1,200 of 12%"),
        (
            "`x > 123.456` and region=47 with 37 degrees of freedom",
            "`x > 123.456` and region=47 with 40 degrees of freedom",
        ),
    ],
)
def test_numbers_in_messages_are_rounded_too(text, expected):
    assert rounded(pl.DataFrame({"message": [text]}), [], 2).item() == expected


@pytest.mark.parametrize(("row", "same"), [("0.1235,100", True), ("0.1236,100", False), ("0.1234,150", False)])
def test_a_rounded_number_may_differ_by_one_in_its_last_digit(tmp_path, row, same):
    (tmp_path / "a.csv").write_text("x,n\n0.1234,100\n")
    (tmp_path / "b.csv").write_text(f"x,n\n{row}\n")
    assert (table_difference(tmp_path / "a.csv", tmp_path / "b.csv", 1e-6, 4) is None) == same
