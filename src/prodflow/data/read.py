"""Any supported file as a typed table, however it was saved."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from prodflow.config.base import local_path
from prodflow.config.read import ReadOptions
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.formats import r_data, statistical
from prodflow.data.formats.cells import type_columns
from prodflow.data.formats.encoding import as_utf8
from prodflow.data.formats.header import UNNAMED
from prodflow.data.formats.request import Request
from prodflow.data.formats.typed import read_parquet
from prodflow.data.formats.unpack import first_bytes, unpack
from prodflow.data.formats.wide import reshape
from prodflow.data.origin import FILE, ROW, counted, listing, own_columns
from prodflow.data.parsing.names import fold
from prodflow.data.stack import stack_tables
from prodflow.errors import DataError

__all__ = ["read_table", "read_tables", "stack_tables", "variable_labels"]

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    expected: Collection[str] = (),
    text: Collection[str] = (),
    missing: Collection[str] = (),
    zero: Collection[str] = (),
    narrow: bool = False,
    sample: int | None = None,
    ledger: Ledger | None = None,
) -> pl.DataFrame:
    """The file's columns, and `FILE` and `ROW` for messages. Its content decides the format, not its name.

    `expected` names help to find the header and the sheet. `text` columns are identifiers, never read as fractions.
    `missing` and `zero` are a layout's own marks. With `narrow`, a wide file gives only the expected columns and those
    in `options.columns`. With `sample`, reading stops after about that many rows.
    """
    ledger = ledger or Ledger()
    options = options or ReadOptions()
    request = Request(
        options, expected, text, narrow, sample, lambda note: ledger.warn(f"{path}: {note}"), ledger.omitted.update
    )
    with _opened(path, options) as (content, scratch):
        cells, separator, stored = _read_cells(content, request, scratch)
        # The cells of a text file or a workbook have no types but those that reading gives them.
        as_stored = dict(cells.schema) if separator is None and stored is None else {}
        frame = type_columns(cells, request, missing, zero, separator, stored)
        ledger.types = dict(frame.schema) | as_stored | ledger.types
        if frame.is_empty():
            raise DataError("it has column names but no rows")
        _check_repeated_names(frame, expected)
        frame = frame.drop(name for name in frame.columns if name.startswith(UNNAMED) and not frame[name].count())
        frame = frame.with_columns(pl.lit(str(path), pl.Categorical).alias(FILE))
        return reshape(frame, options) if options.wide else frame


def variable_labels(path: Path | str, options: ReadOptions | None = None) -> dict[str, str]:
    """The descriptions that a Stata, SPSS, SAS or R file keeps of its columns."""
    request = Request(options or ReadOptions())
    with _opened(path, request.options) as (content, scratch):
        start = first_bytes(content, 16)
        if kind := statistical.kind_of(start):
            return statistical.labels(content, kind, request, scratch)
        return r_data.labels(content, request, scratch) if r_data.MAGIC.match(start) else {}


@contextmanager
def _opened(path: Path | str, options: ReadOptions) -> Iterator[tuple[Path, Path]]:
    """The file's content, unpacked, and a scratch folder. Errors within get the file's name."""
    try:
        # Windows cannot delete a file that a library still holds open, which is no fault of the data.
        with TemporaryDirectory(prefix="prodflow-", ignore_cleanup_errors=True) as scratch:
            content = local_path(path)
            for layer in ("outer", "inner"):  # an archive may hold a workbook or a compressed file
                content = unpack(content, options, Path(scratch, layer))
            yield content, Path(scratch)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except OSError as error:
        raise DataError(f"{path}: it cannot be opened ({error.strerror or error})") from None


def read_tables(paths: Sequence[Path], options: ReadOptions | None = None, **settings: Any) -> pl.DataFrame:
    """Several files, one below the other. It takes the keywords of `read_table`."""
    return stack_tables([read_table(path, options, **settings) for path in paths])


def _read_cells(content: Path, request: Request, scratch: Path) -> tuple[pl.DataFrame, str | None, pl.DataFrame | None]:
    """The table as its format stores it, the separator if it is text, and a workbook's numbers among text."""
    start = first_bytes(content, 16)
    if start.startswith(b"PAR1"):
        return read_parquet(content, request), None, None
    if kind := statistical.kind_of(start):
        return statistical.read(content, kind, request, scratch), None, None
    if r_data.MAGIC.match(start):
        return r_data.read(content, request, scratch), None, None
    if start.startswith(_WORKBOOKS):
        from prodflow.data.formats.workbook import read_workbook

        cells, numbers = read_workbook(content, request)
        return _without_clutter(cells, request), None, numbers
    from prodflow.data.formats.delimited import read_delimited

    text = as_utf8(content, request.options.encoding, scratch, request.warn)
    cells, separator = read_delimited(text, request, scratch)
    return _without_clutter(cells, request), separator, None


def _without_clutter(cells: pl.DataFrame, request: Request) -> pl.DataFrame:
    """Less blank rows, repeats of the header, and notes below the table."""
    names = own_columns(cells)
    texts = [name for name in names if cells[name].dtype == pl.String]
    filled = [
        pl.col(name).str.contains(r"[^\s\x1a]").fill_null(False) if name in texts else pl.col(name).is_not_null()
        for name in names
    ]
    # A row with one cell at most has a blank among its first two, which spares looking at most rows twice.
    sparse = cells.filter(~pl.all_horizontal(filled[:2])).filter(pl.sum_horizontal(filled) < 2)
    blank = sparse.filter(~pl.any_horizontal(filled))[ROW]
    skipped = set()
    if len(texts) > 1:
        is_name = [pl.col(name).str.contains(rf"(?i)^\W*{pl.escape_regex(name)}\W*$") for name in texts[:2]]
        skipped |= set(cells.select(*texts[:2], ROW).filter(is_name[0]).filter(is_name[1])[ROW])
    if len(names) > 2 and texts and 0 < sparse.height < cells.height:
        last = cells[ROW].filter(~cells[ROW].is_in(sparse[ROW].implode())).max()
        words = pl.any_horizontal(pl.col(texts).str.contains(r"\p{L}"))
        skipped |= set(sparse.filter(pl.col(ROW) > last, words)[ROW])
    if skipped:
        request.warn(
            f"skipped {counted(len(skipped), 'line')} of notes or repeated names: row {listing(sorted(skipped))}"
        )
    if not skipped and blank.is_empty():
        return cells
    keep = ~cells[ROW].is_in([*skipped, *blank])
    return pl.DataFrame([cells.drop_in_place(name).filter(keep) for name in cells.columns])


def _check_repeated_names(frame: pl.DataFrame, expected: Collection[str]) -> None:
    needed = {fold(name) for name in expected}
    for name in frame.columns:
        twin = f"{name} (2)"
        if twin in frame.columns and fold(name) in needed and not frame[name].equals(frame[twin]):
            raise DataError(f"two columns with different values are called `{name}`. Rename one of them")
