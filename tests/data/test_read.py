"""A file as people save it gives the same table as a clean one, or else a message that names the cause."""

import bz2
import gzip
import lzma
import shutil
import zipfile
from datetime import date
from pathlib import Path

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from prodflow.config.read import ReadOptions
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.formats import delimited
from prodflow.data.origin import ORIGIN, ROW
from prodflow.data.parsing.columns import to_numbers
from prodflow.data.read import read_table, read_tables
from prodflow.errors import DataError

CLEAN = """\
firm,year,industry,sales,capital,workers
007,2000,Café,1234567.5,2500,12
007,2001,Café,0.25,2600,
012,2000,Métal,980.125,31000,140
130,2001,Métal,-15.5,950,1500
"""
TABLE = pl.DataFrame(
    {
        "firm": ["007", "007", "012", "130"],
        "year": [2000, 2001, 2000, 2001],
        "industry": ["Café", "Café", "Métal", "Métal"],
        "sales": [1234567.5, 0.25, 980.125, -15.5],
        "capital": [2500, 2600, 31000, 950],
        "workers": [12, None, 140, 1500],
    }
)
HEADER, *ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows) + "\n"


def swapped(text, **pairs):
    for old, new in pairs.items():
        text = text.replace(old, new)
    return text


@pytest.fixture
def read(tmp_path):
    def read(content, ledger=None, **options):
        path = content if isinstance(content, Path) else tmp_path / "panel.csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        expected = ["firm", "year", "sales"]
        return read_table(path, ReadOptions(**options), expected=expected, text=["firm", "industry"], ledger=ledger)

    return read


def assert_is_table(frame):
    assert_frame_equal(frame.drop(ORIGIN).rename(str.lower), TABLE, check_exact=True)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "quoted decimal commas": lines(*('"' + row.replace(";", '","') + '"' for row in EUROPEAN.splitlines())),
    "thousands points": swapped(EUROPEAN, **{"1234567": "1.234.567", "2500": "2.500", "1500": "1.500"}),
    "thousands spaces": swapped(EUROPEAN, **{"1234567": "1\u00a0234\u202f567", "31000": "31 000"}),
    "thousands commas": swapped(CLEAN, **{"1234567.5": '"1,234,567.5"', "2500": '"2,500"'}),
    "currency": swapped(CLEAN, **{"1234567.5": '"$1,234,567.50"', "2500": "2500 €"}),
    "minus in brackets": CLEAN.replace("-15.5", "(15.5)"),
    "triangle and full width": swapped(CLEAN, **{"-15.5": "▲１５．５", "2600": "２６００"}),
    "exponents": CLEAN.replace("31000", "3.1E+04"),
    "years with a point": swapped(CLEAN, **{",2000,": ",2000.0,", ",2001,": ",2001.0,"}),
    "header case and spaces": lines(" FIRM ,Year, industry,Sales\u00a0,capital,WORKERS", *ROWS),
    "spaces after commas": CLEAN.replace(",", ", "),
    "guarded zeros": CLEAN.replace("007", '="007"'),
    "titles": "Firms, by year\n\nSource:,survey\n" + CLEAN,
    "padded titles": "Firms;;;;;\n;;;;;\n" + EUROPEAN,
    "group names above the header": "key,key,,money,money,people\n" + CLEAN,
    "blank rows": lines(HEADER, "", ROWS[0], ",,,,,", "   ", *ROWS[1:], "", ""),
    "notes below": CLEAN + "\nSource: INE, 2020\nProvisional,,,,,\n",
    "two files joined": lines(HEADER, *ROWS[:2], HEADER, *ROWS[2:]),
    "separator after every row": CLEAN.replace("\n", ",\n"),
    "separator after the data only": lines(HEADER, *(row + "," for row in ROWS)),
    **{f"missing as {mark}": CLEAN.replace("2600,", f"2600,{mark}") for mark in ("NA", ".", ".a", "#N/A", "NaN")},
    "spaces": CLEAN.replace("2600,", "2600,.").replace(",", " "),
    "aligned with blanks": lines(
        *(" " + row for row in swapped(CLEAN, **{"2600,": "2600,NA", ",": " \t  "}).splitlines())
    ),
    "spaces and decimal commas": EUROPEAN.replace("2600;", "2600;NA").replace(";", "  ").replace("\n", "\r\n"),
    "padded header": lines(HEADER + "\0", *ROWS),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "bzip2, fastest": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAME)
def test_a_file_as_people_save_it_gives_the_clean_table(read, form, monkeypatch):
    assert_is_table(read(SAME[form]))
    monkeypatch.setattr(delimited, "_LARGE_FILE", 0)
    assert_is_table(read(SAME[form]))


REFUSED = {
    "empty": ("", "it is empty"),
    "blank": ("\n \n", "it is empty"),
    "header only": (HEADER, "no rows"),
    "no header": ("1,2000,3.5\n1,2001,4.5\n", "numbers where column names should be"),
    "no header, and names for firms": ("A 2000 3.5\nA 2001 4.5\n", r"3 columns in `read: \{names"),
    "a blank between spaces": (CLEAN.replace(",", " "), "row 3 has 5 fields.*needs a mark"),
    "unquoted comma": (CLEAN.replace("980.125", "980,125"), "row 4 has 7 fields and the header has 6"),
    "unquoted comma in every row": ("firm,year,sales\n1,2000,3,5\n1,2001,4,5\n", "row 2 has 4 fields"),
    "cut short": (CLEAN[:-12], "row 5 has 4 fields.*fill_short_rows"),
    "stray quote": (CLEAN.replace("Café,1", '"Café,1'), "quote opens in row 2"),
    "two stray quotes": (swapped(CLEAN, **{"Café,1": '"Café,1', "Métal,9": 'Métal",9'}), "quote opens in row 2"),
    "two columns of one name": (CLEAN.replace("capital", "sales"), "two columns.*`sales`"),
    "mixed encodings": (CLEAN.encode().replace("é".encode(), b"\xe9", 1), "mixes UTF-8 with another"),
    "web page": ("<!DOCTYPE html><title>Sign in</title>", "not look like a table"),
    "binary": (bytes(range(256)) * 8, "neither text nor a known format"),
    "broken gzip": (gzip.compress(CLEAN.encode())[:-20], "cannot be decompressed"),
    "broken parquet": (b"PAR1 and nothing else", "damaged parquet"),
    "broken dta": (b"<stata_dta><header>", "damaged dta"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_an_unreadable_file_is_named_with_the_cause(read, form):
    content, message = REFUSED[form]
    with pytest.raises(DataError, match=rf"panel\.csv: .*{message}"):
        read(content)


def test_rows_keep_their_place_in_the_file(read):
    frame = read(lines("Title", "", HEADER, ROWS[0], "", "# checked", ROWS[1] + ",,", *ROWS[2:]))
    assert frame[ROW].to_list() == [4, 7, 8, 9]


@pytest.mark.parametrize("title", ["", "Firms by year\n\n", HEADER.upper() + "\n"])
def test_a_setting_names_the_columns(read, tmp_path, title):
    assert_is_table(read(title + lines(*ROWS), names=TABLE.columns))
    assert_is_table(read(write_workbook(tmp_path / "a.xlsx", Data=TABLE.rows()), names=TABLE.columns))
    with pytest.raises(DataError, match="lists 5 names, but the file has 6 columns"):
        read(title + lines(*ROWS), names=TABLE.columns[:5])


def test_a_first_row_with_few_values_is_no_title(read):
    assert read("A,2000,,,\nB,2000,1,2,3\n", names=list("abcde"))["a"].to_list() == ["A", "B"]


def test_a_table_as_r_writes_it(read):
    frame = read('"firm" "industry" "sales"\n"1" 7 "Food and drink" 1.125\n"2" 8 "a ""b"" c" NA\n')
    assert frame.select("firm", "industry", "sales").rows() == [(7, "Food and drink", 1.125), (8, 'a "b" c', None)]


def test_text_in_a_sheet_is_read_as_in_a_text_file_and_numbers_as_they_are(read, tmp_path):
    rows = [["firm", "sales", "price"], [1, "11.412", 1.125], [2, "651", "n.a."], [3, 2.125, 0.5]]
    path = write_workbook(tmp_path / "a.xlsx", Data=rows)
    with pytest.raises(DataError, match=r"(?s)row 2: sales = '11\.412'.*decimal"):
        to_numbers(read(path), "sales")
    assert read(path, decimal=",").select("sales", "price").rows() == [(11412, 1.125), (651, None), (2.125, 0.5)]


def test_short_rows_can_be_filled(read):
    assert_is_table(read(CLEAN.replace("2600,", "2600"), fill_short_rows=True))


@pytest.mark.parametrize(("decimal", "expected"), [(".", [1.234, 12.5]), (",", [1234, 12500])])
def test_a_mark_that_may_be_either_stops_the_run_until_a_setting_decides(read, decimal, expected):
    content = "firm;year;sales\n1;2000;1.234\n1;2001;12.500\n"
    with pytest.raises(DataError, match=r"(?s)`sales`.*row 2: sales = '1\.234'.*decimal"):
        to_numbers(read(content), "sales")
    assert read(content, decimal=decimal)["sales"].to_list() == expected


def test_another_column_settles_the_decimal_mark(read):
    assert read("firm;sales;price\n1;1.234;0,5\n")["sales"].to_list() == [1234]
    assert read("firm;sales;price\n1;1.234;0.5\n")["sales"].to_list() == [1.234]


@pytest.mark.parametrize("other", ["nace;25.62;10.11;28.4;1.11", "line;25.62;25.62;25.62;25.62"])
@pytest.mark.parametrize("first", ["881", "8.810"])
def test_codes_do_not_settle_the_decimal_mark(read, other, first):
    rows = [";".join(row) for row in zip(["sales", first, "2.749", "1.070", "3.001"], other.split(";"), strict=True)]
    with pytest.raises(DataError, match="decimal"):
        to_numbers(read(lines(*rows)), "sales")
    with_amounts = [f"{row};{cell}" for row, cell in zip(rows, ["hours", "1,5", "2", "3", "4"], strict=True)]
    assert read(lines(*with_amounts))["sales"][1] == 2749


def test_no_other_column_makes_decimals_of_evident_thousands(read):
    with pytest.raises(DataError, match="decimal"):
        to_numbers(read("sales,price\n881,0.5\n1.070,0.25\n"), "sales")


@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("time", ["year", "wave"])
def test_r_row_names_beside_an_empty_last_column(read, quote, time):
    content = lines(f"|firm|\t|{time}|\t|note|", *(f"|{row}|\t|007|\t200{row}\t" for row in (1, 2, 3)))
    content, ledger = content.replace("|", quote), Ledger()
    if not quote and time == "wave":
        read(content, ledger)
        assert "row_names: true" in ledger.warnings[0]
    frame = read(content, row_names=None if quote or time == "year" else True)
    assert frame.select("firm", time).row(0) == ("007", 2001)


def test_a_column_with_both_marks_is_refused(read):
    with pytest.raises(DataError, match=r"row 4: sales = '2\.5'"):
        to_numbers(read("firm;sales\n1;1,5\n2;3,25\n3;2.5\n"), "sales")


@pytest.mark.parametrize("codes", [["10.10", "10.1"], ["12E3", "12000"], ["007", "7"], ["9" * 20, "9" * 19 + "8"]])
def test_different_identifiers_stay_different(read, codes):
    assert read(lines("firm,sales", *(f"{code},1.5" for code in codes)))["firm"].to_list() == codes


@pytest.mark.parametrize("large_from", [0, 1e9])
def test_a_late_value_changes_no_earlier_one(read, monkeypatch, large_from):
    monkeypatch.setattr(delimited, "_LARGE_FILE", large_from)
    monkeypatch.setattr(delimited, "CHUNK", 4000)
    frame = read(lines("firm,code,sales", *(f"{i},11,5" for i in range(2000)), "2000,09,2.5"))
    assert frame.row(-1)[:3] == (2000, "09", 2.5)
    assert frame.row(0)[:3] == (0, "11", 5)


def test_marks_for_missing_and_zero(read):
    content = "firm,industry,sales\n1,NA,-999\n2,EU,X\n3,EU,-\n4,EU,7\n"
    ledger = Ledger()
    frame = read(content, ledger, missing=[-999, "X"], zero=["-"])
    assert frame["sales"].to_list() == [None, None, 0, 7]
    assert frame["industry"][0] is None
    assert "not_missing" in ledger.warnings[0]
    assert read(content, not_missing=["NA"])["industry"][0] == "NA"


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp932", "食料品製造業"),
        ("cp932", "ｾﾒﾝﾄ"),
        ("cp1252", "Müller"),
        ("cp1252", "Señor"),
        ("cp1252", "Produção e manutenção"),
        ("gbk", "工业总产值"),
        ("cp950", "食品製造業"),
        ("cp949", "식료품 제조업 매출액"),
        ("cp1251", "Выручка от продаж"),
    ],
)
def test_a_code_page_is_detected_and_reported(read, encoding, word):
    ledger = Ledger()
    assert read(f"firm,industry,sales\n1,{word},2\n".encode(encoding), ledger)["industry"][0] == word
    assert encoding in ledger.warnings[0]


def test_a_declared_encoding_is_followed(read):
    content = "firm,industry,sales\n1,Металл,2\n".encode("cp1251")
    assert read(content, encoding="cp1251")["industry"][0] == "Металл"
    with pytest.raises(DataError, match="not in the encoding utf-8"):
        read(content, encoding="utf-8")


def test_parquet_stata_and_sas(read, tmp_path):
    TABLE.cast({"year": pl.Int16, "capital": pl.Float32}).write_parquet(tmp_path / "a [1].parquet")
    assert_is_table(read(tmp_path / "a [1].parquet"))
    pyreadstat.write_dta(TABLE.to_pandas(), tmp_path / "a.DTA", variable_value_labels={"year": {2000: "first"}})
    assert_is_table(read(tmp_path / "a.DTA"))
    # The same table, with the special missing value .S, as the ReadStat library writes it.
    assert_is_table(read(Path(__file__).parent / "files" / "panel.sas7bdat.gz"))


def test_a_stata_file_that_is_cut_short_is_refused(read, tmp_path):
    pyreadstat.write_dta(pl.concat([TABLE] * 500).to_pandas(), tmp_path / "a.dta")
    with pytest.raises(DataError, match="again"):
        read((tmp_path / "a.dta").read_bytes()[:30_000])


def write_workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    return path


def test_the_sheet_and_header_of_a_workbook_are_found(read, tmp_path):
    rows = [[], ["Firms"], [], TABLE.columns, *TABLE.rows(), [], ["Source: survey"]]
    frame = read(write_workbook(tmp_path / "a.xlsx", Notes=[["About"], ["this file"]], Data=rows, Empty=[]))
    assert_is_table(frame)
    assert frame[ROW].to_list() == [5, 6, 7, 8]


def test_numbers_beside_text_in_a_sheet_keep_all_their_digits(read, tmp_path):
    rows = [["firm", "year", "sales"], [1, date(2000, 3, 31), 0.1234567890123], [2, date(2001, 3, 31), "."]]
    frame = read(write_workbook(tmp_path / "a.xlsx", Data=rows))
    assert frame["sales"].to_list() == [0.1234567890123, None]
    assert frame["year"].dt.year().to_list() == [2000, 2001]


def test_like_sheets_need_a_choice(read, tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", Old=[TABLE.columns, TABLE.row(0)], New=[TABLE.columns, *TABLE.rows()])
    with pytest.raises(DataError, match=r"Old, New.*sheet"):
        read(path)
    assert_is_table(read(path, sheet="new"))


def test_zip_archives(read, tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {"d/a.csv": CLEAN, "README.txt": "Hello", "__MACOSX/d/._a.csv": "x"}.items():
            archive.writestr(name, content)
    assert_is_table(read(path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", "x,y\n1,2\n")
    with pytest.raises(DataError, match="member"):
        read(path)
    assert_is_table(read(path, member="a.csv"))


def test_limits_on_size(read, tmp_path):
    long = CLEAN + lines(*ROWS) * 1000
    with pytest.raises(DataError, match=r"larger than the limit.*max_gigabytes"):
        read(long, max_gigabytes=1e-5)
    with pytest.raises(DataError, match="once decompressed"):
        read(gzip.compress(long.encode()), max_gigabytes=1e-5)
    with pytest.raises(DataError, match="max_rows"):
        read(long, max_rows=100)
    TABLE.write_parquet(tmp_path / "a.parquet")
    with pytest.raises(DataError, match="max_rows"):
        read(tmp_path / "a.parquet", max_rows=3)


def test_a_file_that_expands_absurdly_is_refused_long_before_the_limit(read):
    with pytest.raises(DataError, match="expands more than"):
        read(gzip.compress(b"0" * 10_000_000) * 2000)


def test_files_stack_though_names_types_and_zeros_drift(tmp_path):
    (tmp_path / "a.csv").write_text("firm,year,sales,old\n007,2000,1.5,x\n")
    (tmp_path / "b.csv").write_text("Sales;FIRM;year\n2;7;2001\n")
    shutil.copy(tmp_path / "b.csv", tmp_path / "c.csv")
    frame = read_tables(sorted(tmp_path.glob("*.csv")), text=["firm"])
    assert frame.drop(ORIGIN).rows() == [("007", 2000, 1.5, "x"), ("007", 2001, 2, None), ("007", 2001, 2, None)]


def test_codes_survive_narrow_and_exact_types(read, tmp_path):
    firm, industry = pl.Series([2**60 + 1]).cast(pl.Decimal(20, 0)), pl.Series([15.1], dtype=pl.Float32)
    pl.DataFrame({"firm": firm, "industry": industry}).write_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet").drop(ORIGIN).row(0) == (2**60 + 1, 15.1)
    assert read("firm,nace\n1,01.10\n2,10.20\n")["nace"].to_list() == ["01.10", "10.20"]


def test_a_stray_cell_in_a_sheets_far_corner_is_refused_before_it_fills_the_memory(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "firm")
        sheet.write("XFD1048576", 1)
    with pytest.raises(DataError, match="reaches to cell XFD1048576"):
        read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("version", "encoding", "word"), [(114, "cp932", "食料品"), (117, "cp1252", "Café"), (118, "", "Café")]
)
def test_stata_years_and_old_code_pages(read, tmp_path, version, encoding, word):
    stored = word.encode(encoding).decode("latin-1") if encoding else word
    frame = pl.DataFrame({"year": [date(2000, 1, 1)], "industry": [stored], "day": [date(2000, 3, 31)]}).to_pandas()
    frame.to_stata(tmp_path / "a.dta", version=version, convert_dates={"year": "ty", "day": "td"}, write_index=False)
    assert read(tmp_path / "a.dta").drop(ORIGIN).row(0) == (2000, word, date(2000, 3, 31))


def test_names_in_an_old_stata_file_keep_their_accents(read, tmp_path):
    pl.DataFrame({"ano": [2000], "pais": ["x"]}).to_pandas().to_stata(
        tmp_path / "a.dta", version=114, write_index=False
    )
    content = (tmp_path / "a.dta").read_bytes().replace(b"ano", b"a\xf1o").replace(b"pais", b"pa\xeds")
    assert read(content).drop(ORIGIN).to_dicts() == [{"año": 2000, "país": "x"}]
