import csv
import re

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prodflow.files import atomic, read_csv, read_first_rows, safe_name, write_csv, write_text


def test_no_cell_runs_as_a_formula_and_all_come_back(tmp_path):
    names = ["=1+1", "+a", "-a+b", "@x", "'q", "\tx", "01", "-3", "a,b\n"]
    frame = pl.DataFrame({"industry": names, "=x": [-1.5] * 9, "n": range(9), "ok": True})
    write_csv(frame, tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="") as stream:
        rows = list(csv.reader(stream))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "'+a", "'-a+b", "'@x", "''q", "'\tx", "01", "-3", "a,b\n"]
    assert (rows[0][1], rows[1][1]) == ("'=x", "-1.5")
    assert read_csv(tmp_path / "t.csv").equals(frame)


@settings(derandomize=True, max_examples=200, database=None)
@given(st.text(), st.text())
def test_safe_names_are_safe_and_distinct(a, b):
    assert re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", safe_name(a))
    assert (safe_name(a) == safe_name(b)) == (a == b)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_text("old", tmp_path / "a")
    with pytest.raises(RuntimeError), atomic(tmp_path / "a") as partial:
        partial.write_text("half")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_first_rows_end_at_the_first_unwanted_one_and_not_at_a_line_break_in_a_cell(tmp_path):
    table = pl.DataFrame({"scope": ["economy", "economy", "industry", "economy"], "note": ['a\n"b"\n', "=c", "d", "e"]})
    write_csv(table, tmp_path / "t.csv")
    assert read_first_rows(tmp_path / "t.csv", lambda number, row: row.startswith(b"economy,")).equals(table[:2])
    assert read_first_rows(tmp_path / "t.csv", lambda number, row: number < 1).equals(table[:1])
