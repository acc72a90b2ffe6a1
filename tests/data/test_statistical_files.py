"""Stata, SPSS, SAS and R files."""

import gzip
import struct
from datetime import date
from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import rdata

from prodflow.config.read import ReadOptions
from prodflow.data.origin import ORIGIN
from prodflow.data.read import read_table, variable_labels
from prodflow.errors import DataError

TABLE = pl.DataFrame({"firm": ["007", "Café", None], "year": [2000, 2001, 2002], "sales": [1.5, None, 2.25]})


def read(path, **options):
    return read_table(path, ReadOptions(**options), text=["firm"]).drop(ORIGIN)


@pytest.mark.parametrize("compress", [False, True])
def test_spss_with_its_labels_and_its_own_missing_codes(tmp_path, compress):
    frame, path = TABLE.fill_null("").with_columns(pl.col("sales").fill_null(-9)).to_pandas(), tmp_path / "a.sav"
    pyreadstat.write_sav(
        frame, path, column_labels={"sales": "Ventas"}, missing_ranges={"sales": [-9]}, compress=compress
    )
    assert read(path).equals(TABLE)
    assert variable_labels(path) == {"sales": "Ventas"}
    with pytest.raises(DataError, match="max_rows"):
        read(path, max_rows=2)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match="again"):
        read(path)


@pytest.mark.parametrize("version", [117, 118, 119])
def test_stata_long_strings_and_labels(tmp_path, version):
    frame = TABLE.fill_null("").with_columns(pl.col("firm").str.replace("é", "e"), q=date(2001, 1, 1)).to_pandas()
    settings = {"convert_strl": ["firm"], "convert_dates": {"q": "tq"}, "variable_labels": {"sales": "Ventas"}}
    frame.to_stata(tmp_path / "a.dta", version=version, write_index=False, **settings)
    assert read(tmp_path / "a.dta").select("firm", "q").rows() == [("007", 164), ("Cafe", 164), (None, 164)]
    assert variable_labels(tmp_path / "a.dta") == {"sales": "Ventas", "q": "(quarterly date)"}


def test_old_text_in_a_new_stata_file(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"firm": ["S1d", "S2d", "Caf3", "Niño"]}).to_stata(path, version=118, write_index=False)
    path.write_bytes(
        path.read_bytes().replace(b"S1d", b"S\xfcd").replace(b"S2d", b"S\xf6d").replace(b"Caf3", b"Caf\xe9")
    )
    assert read(path)["firm"].to_list() == ["Süd", "Söd", "Café", "Niño"]


def test_a_row_that_sas_marks_as_deleted_stays_out(tmp_path):
    content = bytearray(gzip.decompress((Path(__file__).parent / "files" / "panel.sas7bdat.gz").read_bytes()))
    page, sizes = 65536, content.rindex(b"\xf7\xf7\xf7\xf7")
    length, rows = struct.unpack_from("<qq", content, sizes + 40)
    struct.pack_into("<q", content, sizes + 56, 1)  # one row is deleted,
    struct.pack_into("<qH", content, page + 24, 0, 0x280)  # on this page, whose flags follow its rows at once
    content[page + 40 + 24 * content[page + 36] + rows * length] = 0b0100_0000
    (tmp_path / "a.sas7bdat").write_bytes(content)
    assert read(tmp_path / "a.sas7bdat")["sales"].to_list() == [1234567.5, 980.125, -15.5]


def vector(kind, payload, length, **attributes):
    """An R vector in R's own serialisation, with attributes that are character vectors."""
    pairs = b"".join(struct.pack(">ii", 0x402, 1) + word(name) + value for name, value in attributes.items())
    return struct.pack(">ii", kind | 0x200 * bool(pairs), length) + payload + (pairs and pairs + struct.pack(">i", 254))


def word(text):
    return struct.pack(">ii", 0x40009, len(text)) + text.encode()


def words(*texts):
    return vector(16, b"".join(map(word, texts)), len(texts))


def write_rds(path, **columns):
    frame = vector(
        19, b"".join(columns.values()), len(columns), names=words(*columns), **{"class": words("data.frame")}
    )
    path.write_bytes(gzip.compress(b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300) + frame))
    return path


def test_r_dates_large_integers_and_labelled_columns(tmp_path):
    path = write_rds(
        tmp_path / "a.rds",
        day=vector(14, struct.pack(">d", 11323), 1, **{"class": words("Date")}),
        time=vector(14, struct.pack(">d", 11323 * 86400 - 3600), 1, **{"class": words("POSIXct")}),
        big=vector(14, struct.pack(">q", 2**60 + 1), 1, **{"class": words("integer64")}),
        code=vector(13, struct.pack(">i", 7), 1, label=words("Sector"), **{"class": words("haven_labelled")}),
    )
    assert read(path).row(0) == (date(2001, 1, 1), date(2001, 1, 1), 2**60 + 1, 7)
    assert variable_labels(path) == {"code": "Sector"}


def test_missing_codes_that_haven_keeps_from_spss(tmp_path):
    def reals(*values, **attributes):
        return vector(14, struct.pack(f">{len(values)}d", *values), len(values), **attributes)

    sales = reals(5, 999, -8, na_values=reals(999), na_range=reals(float("-inf"), -1))
    owner = vector(16, b"".join(map(word, ["a", "X", "b"])), 3, na_values=words("X"))
    assert read(write_rds(tmp_path / "a.rds", sales=sales, owner=owner)).rows() == [(5, "a"), (None, None), (None, "b")]


def test_a_sequence_that_r_stores_in_a_few_bytes_is_bounded(tmp_path):
    def sequence(length):
        kind = struct.pack(">ii", 2, 1) + word("compact_intseq") + struct.pack(">i", 254)
        return struct.pack(">i", 238) + kind + vector(14, struct.pack(">ddd", length, 1, 1), 3) + struct.pack(">i", 254)

    assert read(write_rds(tmp_path / "a.rds", id=sequence(3)))["id"].to_list() == [1, 2, 3]
    with pytest.raises(DataError, match="max_rows"):
        read(write_rds(tmp_path / "a.rds", id=sequence(2e9)))
    with pytest.raises(DataError, match="in memory"):
        read(write_rds(tmp_path / "a.rds", id=words(*[""] * 1000)), max_gigabytes=1e-4)


@pytest.mark.parametrize("options", [{}, {"compression": "xz"}, {"compression": None, "file_format": "ascii"}])
def test_r_data_frames(tmp_path, options):
    frame = TABLE.to_pandas().astype({"firm": "string[python]", "year": "int32"})
    rdata.write_rds(tmp_path / "a.rds", frame, **options)
    assert read(tmp_path / "a.rds").equals(TABLE)
    factors = frame.assign(year=pd.Categorical(["2000", "2001", "2002"], ["2002", "2001", "2000"]))
    rdata.write_rda(tmp_path / "a.rda", {"old": frame.head(1), "n": 3, "panel": factors}, **options)
    assert read(tmp_path / "a.rda", member="panel").equals(TABLE)
    with pytest.raises(DataError, match=r"old, panel.*member"):
        read(tmp_path / "a.rda")


def test_r_files_without_a_table_are_refused(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", "text", compression=None)
    with pytest.raises(DataError, match="no data frame"):
        read(tmp_path / "a.rds")
    rdata.write_rds(tmp_path / "a.rds", TABLE.drop("firm").to_pandas(), compression=None)
    (tmp_path / "a.rds").write_bytes((tmp_path / "a.rds").read_bytes()[:70])
    with pytest.raises(DataError, match="damaged R file"):
        read(tmp_path / "a.rds")
