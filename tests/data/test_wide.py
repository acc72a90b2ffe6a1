"""Files with years in their column names."""

import polars as pl
import pytest
import xlsxwriter

from prodflow.config.source import Source
from prodflow.data.clean import clean_dataset
from prodflow.data.formats.wide import looks_wide
from prodflow.errors import DataError

YEARS = (2001, 2000, 1999)
SALES = {"A": (30.5, 20.5, 10.5), "B": (60.5, "n.a.", "n.a.")}
ROWS = [("A", 1999, 10.5, 1), ("A", 2000, 20.5, 2), ("A", 2001, 30.5, 3), ("B", 2001, 60.5, 6)]
COLUMNS = {"firm": "id", "revenue": "sales", "labor": "staff"}


def table(name, more=0):
    header = ["id", "NAICS 2017", "Last avail. year", *(name(v, year) for v in ("sales", "staff") for year in YEARS)]
    rows = [
        [firm, 311, 2001, *sales, *(x if x == "n.a." else int(x // 10) for x in sales)] for firm, sales in SALES.items()
    ]
    return [header + [name(f"other{chr(97 + i)}", year) for i in range(more) for year in YEARS]] + [
        row + [1] * 3 * more for row in rows
    ]


def clean(path, rows, columns=COLUMNS, layout="generic", **read):
    if rows:
        path.write_text("\n".join(",".join(f'"{cell}"' for cell in row) for row in rows))
    return clean_dataset(Source(path=str(path), layout=layout, columns=columns, read={"wide": True, **read}))


def long(cleaned):
    return cleaned.frame.select("firm", "year", pl.col("revenue", "labor").exp().round(6)).rows()


@pytest.mark.parametrize(
    "name",
    [
        lambda v, year: f"{v}\n{year}",
        lambda v, year: f"{v}_{year}",
        lambda v, year: f"{v}{year % 100:02d}",
        lambda v, year: f"{year} {v}",
        lambda v, year: f"{v} {year}/{(year + 1) % 100:02d}",
        lambda v, year: f"{v}_{year}_{year + 1}",
        lambda v, year: f"{v} FY{year % 100:02d}/{(year + 1) % 100:02d}",
        lambda v, year: f"{v} (FY{year})",
        lambda v, year: f"{v}\nLast avail. yr" if year == 2001 else f"{v}\nYear - {2001 - year}",
    ],
)
@pytest.mark.parametrize("more", [0, 25])
def test_a_wide_file_becomes_a_panel(tmp_path, name, more):
    rows = table(name, more)
    assert looks_wide(rows[0])
    assert long(clean(tmp_path / "a.csv", rows)) == ROWS


def test_an_orbis_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("Search summary").write_column(0, 0, ["Product name", "id", "Update number"])
        sheet = book.add_worksheet("Results")
        for number, row in enumerate(table(lambda v, year: f"{v}\nth EUR {year}")):
            sheet.write_row(number, 0, [f"{number}." if number else None, *row])
    columns = {"firm": "id", "industry": "NAICS 2017", "revenue": "sales th EUR", "labor": "staff th EUR"}
    assert long(clean(tmp_path / "a.xlsx", None, columns)) == ROWS


def test_another_layout_may_be_wide(tmp_path):
    rows = [["gvkey", "sale_2000", "sale_2001", "cogs_2000", "cogs_2001"], [7, 10, 20, 5, 5]]
    frame = clean(tmp_path / "a.csv", rows, {}, "compustat").frame
    assert frame.select("firm", "year", pl.col("share:materials").exp().round(6)).rows() == [
        ("000007", 2000, 0.5),
        ("000007", 2001, 0.25),
    ]


def test_what_cannot_be_reshaped_is_refused(tmp_path):
    assert not looks_wide(["id", "fX1", "fX2", "NAICS 2012", "NAICS 2017", "sic2"])
    with pytest.raises(DataError, match="needs column names with a year"):
        clean(tmp_path / "a.csv", [["id", "sales", "staff"], [1, 2, 3]])
    with pytest.raises(DataError, match="two columns for one variable and year"):
        clean(tmp_path / "a.csv", [["id", "sales 2000", "sales_2000", "sales 2001"], [1, 2, 3, 4]])
    with pytest.raises(DataError, match="max_rows"):
        clean(tmp_path / "a.csv", table(lambda v, year: f"{v} {year}"), max_rows=5)
