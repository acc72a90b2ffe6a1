"""Any supported file as a typed table, however it was saved."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from prodflow.config.read import ReadOptions
from prodflow.data.formats.cells import type_columns
from prodflow.data.formats.encoding import as_utf8
from prodflow.data.formats.header import UNNAMED
from prodflow.data.formats.request import Request
from prodflow.data.formats.typed import read_parquet, read_statistical
from prodflow.data.formats.unpack import first_bytes, unpack
from prodflow.data.labels import to_labels
from prodflow.data.ledger import Ledger
from prodflow.data.names import fold, match
from prodflow.data.origin import FILE, ROW, counted, listing, own_columns
from prodflow.errors import DataError

_SAS = bytes(12) + b"\xc2\xea\x81\x60"
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", re.DOTALL)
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
    try:
        with TemporaryDirectory(prefix="prodflow-") as scratch:
            cells, separator = _read_cells(Path(path), request, Path(scratch))
        frame = type_columns(cells, request, missing, zero, separator)
        if frame.is_empty():
            raise DataError("it has column names but no rows")
        _check_repeated_names(frame, expected)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None
    except OSError as error:
        raise DataError(f"{path}: it cannot be opened ({error.strerror or error})") from None
    empty = [name for name in frame.columns if name.startswith(UNNAMED) and frame[name].is_null().all()]
    return frame.drop(empty).with_columns(pl.lit(str(path), pl.Categorical).alias(FILE))


def read_tables(paths: Sequence[Path], options: ReadOptions | None = None, **settings: Any) -> pl.DataFrame:
    """Several files, one below the other. It takes the keywords of `read_table`."""
    return stack_tables([read_table(path, options, **settings) for path in paths])


def stack_tables(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Columns go by the first file's spelling, and are missing in the rows of files that lack them."""
    if len(frames) == 1:
        return frames[0]
    parts: dict[str, dict[int, pl.Series]] = {}
    for index, frame in enumerate(frames):
        earlier = [name for name in parts if name not in frame.columns]
        for name in frame.columns:
            alike = [other for other in match(name, earlier) if index not in parts[other] and name not in parts]
            parts.setdefault(alike[0] if alike else name, {})[index] = frame[name]
    return pl.DataFrame(
        {
            name: _stack_column([found.get(i, pl.Series([None]).clear(len(frame))) for i, frame in enumerate(frames)])
            for name, found in parts.items()
        }
    )


def _stack_column(parts: list[pl.Series]) -> pl.Series:
    types = {part.dtype for part in parts if part.null_count() < len(part)} or {parts[0].dtype}
    if len(types) == 1 or all(dtype.is_numeric() for dtype in types):
        common = types.pop() if len(types) == 1 else pl.Float64()
        return pl.concat([part.cast(common) for part in parts])
    # Codes of one width, 001004, lose their zeros in any file that went through a spreadsheet.
    codes = pl.concat([pl.Series(dtype=pl.String), *(part for part in parts if part.dtype == pl.String)]).drop_nulls()
    widths = codes.str.len_chars().unique()
    width = widths[0] if len(widths) == 1 and codes.str.contains("^0[0-9]+$").any() else 0
    return pl.concat([to_labels(part).str.zfill(width if part.dtype.is_integer() else 0) for part in parts])


def _read_cells(path: Path, request: Request, scratch: Path) -> tuple[pl.DataFrame, str | None]:
    """The table as its format stores it, and the separator if that format is text."""
    content = path
    for layer in ("outer", "inner"):  # an archive may hold a workbook or a compressed file
        content = unpack(content, request.options, scratch / layer)
    start = first_bytes(content, 16)
    if start.startswith(b"PAR1"):
        return read_parquet(content, request), None
    if start == _SAS or _STATA.match(start):
        return read_statistical(content, "sas7bdat" if start == _SAS else "dta", request, scratch), None
    if start.startswith(_WORKBOOKS):
        from prodflow.data.formats.workbook import read_workbook

        return _without_clutter(read_workbook(content, request), request), None
    from prodflow.data.formats.delimited import read_delimited

    cells, separator = read_delimited(as_utf8(content, request.options.encoding, scratch, request.warn), request)
    return _without_clutter(cells, request), separator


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
