"""One sheet of a spreadsheet."""

import logging
from pathlib import Path

import fastexcel
import polars as pl

from prodflow.data.formats.header import SEARCHED_ROWS, column_names, find_header, matches
from prodflow.data.formats.request import Request
from prodflow.data.formats.unpack import check_rows
from prodflow.data.names import match
from prodflow.data.origin import ROW, listing
from prodflow.errors import DataError


def read_workbook(path: Path, request: Request) -> pl.DataFrame:
    logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it reports every empty column
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheet, rows = _choose_sheet(book, request)
        header = find_header(rows, request.expected, request.options.header_row)
        names = column_names(rows[header])
        frame = _cells(book, sheet, header + 1, names, request)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise DataError(f"it cannot be read as a workbook ({reason}). Save it again as xlsx or csv") from None
    check_rows(frame.height, request.options)
    return frame.select(request.wanted(names)).with_row_index(ROW, header + 2)


def _choose_sheet(book: fastexcel.ExcelReader, request: Request) -> tuple[str, list[list[str]]]:
    """The sheet's name and its first rows."""
    names = match(request.options.sheet, book.sheet_names) if request.options.sheet else book.sheet_names
    if not names:
        raise DataError(f"it has no sheet `{request.options.sheet}`. Its sheets are: {listing(book.sheet_names, 20)}")
    heads = {}
    for name in names:
        count = SEARCHED_ROWS + (request.options.header_row or 0)
        head = book.load_sheet(name, header_row=None, skip_rows=0, n_rows=count, dtypes="string").to_polars()
        heads[name] = [list(row) for row in head.fill_null("").rows()]
    merit = {
        name: (max((matches(row, request.expected) for row in rows), default=0), sum(map(any, rows)) > 1)
        for name, rows in heads.items()
    }
    best = [name for name in names if merit[name] == max(merit.values())]
    if len(best) > 1 and merit[best[0]][1]:
        raise DataError(f"the sheets {listing(best, 20)} could each be the data. Name one with `read: {{sheet: ...}}`")
    return best[0], heads[best[0]]


def _cells(book: fastexcel.ExcelReader, sheet: str, above: int, names: list[str], request: Request) -> pl.DataFrame:
    def load(dtypes: fastexcel.DType | None) -> pl.DataFrame:
        cells = book.load_sheet(sheet, header_row=None, skip_rows=above, schema_sample_rows=None, dtypes=dtypes)
        frame = cells.to_polars()
        return frame.rename(dict(zip(frame.columns, names, strict=True)))

    frame = load(None)
    mixed = [name for name in names if frame[name].dtype == pl.String and not match(name, request.text)]
    if not mixed:
        return frame
    # In a column that also holds text, numbers come back rounded to nine decimals. Put the exact ones back.
    exact = load("float")
    for name in mixed:
        rounded = frame[name].cast(pl.Float64, strict=False) != exact[name]
        frame = frame.with_columns(exact[name].cast(pl.String).zip_with(rounded.fill_null(False), frame[name]))
    return frame
