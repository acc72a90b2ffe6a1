"""One sheet of a spreadsheet."""

import logging
from pathlib import Path

import fastexcel
import polars as pl

from prodflow.data.formats.header import SEARCHED_ROWS, column_names, locate_names, matches
from prodflow.data.formats.request import Request
from prodflow.data.formats.unpack import check_rows
from prodflow.data.origin import ROW, listing
from prodflow.data.parsing.names import match
from prodflow.errors import DataError


def read_workbook(path: Path, request: Request) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The cells, and the numbers of those columns that also hold text. Both have `ROW`."""
    logging.getLogger("fastexcel").setLevel(logging.ERROR)  # it reports every empty column
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheet, rows = _choose_sheet(book, request)
        header, given = locate_names(rows, request)
        names = column_names(given + [""] * (len(rows[0]) - len(given)))
        frame, numbers = _cells(book, sheet, header + 1, names, request)
    except fastexcel.FastExcelError as error:
        reason = str(error).splitlines()[0]
        raise DataError(f"it cannot be read as a workbook ({reason}). Save it again as xlsx or csv") from None
    check_rows(frame.height, request.options)
    return frame.with_row_index(ROW, header + 2), numbers.with_row_index(ROW, header + 2)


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
        name: (max((matches(row, request) for row in rows), default=0), sum(map(any, rows)) > 1)
        for name, rows in heads.items()
    }
    best = [name for name in names if merit[name] == max(merit.values())]
    if len(best) > 1 and merit[best[0]][1]:
        raise DataError(f"the sheets {listing(best, 20)} could each be the data. Name one with `read: {{sheet: ...}}`")
    return best[0], heads[best[0]]


def _cells(
    book: fastexcel.ExcelReader, sheet: str, above: int, names: list[str], request: Request
) -> tuple[pl.DataFrame, pl.DataFrame]:
    def load(dtypes: fastexcel.DType | None) -> pl.DataFrame:
        cells = book.load_sheet(sheet, header_row=None, skip_rows=above, schema_sample_rows=None, dtypes=dtypes)
        frame = cells.to_polars()
        return frame.rename(dict(zip(frame.columns, names, strict=True)))

    wanted = request.wanted(names)
    frame = load(None).select(wanted)
    mixed = [name for name in wanted if frame[name].dtype == pl.String and not request.is_code(name)]
    if mixed:
        # The number 1.234 is certain and the text 1.234 is not. Only numbers can be read as true or false.
        is_number = load("boolean").select(pl.col(mixed).is_not_null())
        mixed = [name for name in mixed if is_number[name].any()]
    if not mixed:
        return frame, pl.DataFrame()
    return frame, load("float").select(pl.when(is_number[name]).then(pl.col(name)).alias(name) for name in mixed)
