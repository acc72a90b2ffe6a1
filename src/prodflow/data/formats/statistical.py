"""Stata, SPSS and SAS files. Labelled values come as their codes, and every kind of missing value as missing.

pyreadstat reads them all correctly. polars-readstat is several times as fast, but garbles old text, loses long strings
and brings back deleted rows, so it is trusted only with Stata's numbers.

Stata's quarters and months come as period numbers. SPSS's user-defined missing codes are missing, and rows that SAS
marks as deleted stay out.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.data.formats.encoding import AS_BYTES, decode_words
from prodflow.data.formats.header import column_names
from prodflow.data.formats.request import Request
from prodflow.data.formats.typed import damaged, wanted_columns
from prodflow.data.formats.unpack import check_size
from prodflow.data.origin import ROW
from prodflow.errors import DataError

_MAGIC = {
    "dta": re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"),
    "sas7bdat": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "sav": re.compile(rb"\$FL[23]"),
}
_STATA_EPOCH = -3653  # 1 January 1960, in days from 1970
_CELLS_AT_ONCE = 30_000_000  # pyreadstat holds each as a Python object


def kind_of(start: bytes) -> str | None:
    return next((kind for kind, magic in _MAGIC.items() if magic.match(start)), None)


class _File:
    """Stata does not state its code page, and even new files may hold old text, so its text is read as bytes."""

    def __init__(self, path: Path, kind: str, request: Request, scratch: Path) -> None:
        self.path, self.kind, self.request, self.scratch = path, kind, request, scratch
        self.encoding = AS_BYTES if kind == "dta" else request.options.encoding
        self.metadata = self.load(metadataonly=True)[1]
        self.stored: list[str] = self.metadata.column_names

    def load(self, **settings: Any) -> Any:
        import pyreadstat

        reader = getattr(pyreadstat, f"read_{self.kind}")
        try:
            return reader(self.path, encoding=self.encoding, output_format="dict", **settings)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            if re.search("encoding|codec|character set", str(error)):
                raise DataError(
                    "its text is not in the encoding that it states. Name it with `read: {encoding: ...}`"
                ) from None
            raise OSError(str(error)) from None

    def decoded(self, words: list[str]) -> list[str]:
        if self.kind != "dta":
            return words
        return decode_words(words, self.request.options.encoding, self.scratch, self.request.warn)

    def columns(self, names: list[str], rows: int) -> list[pl.Series]:
        columns, step = [], max(_CELLS_AT_ONCE // max(rows, 1), 1)
        for start in range(0, len(names), step):
            cells = self.load(usecols=names[start : start + step], row_limit=rows)[0]
            columns += [pl.Series(name, cells.pop(name), strict=False) for name in list(cells)]
        texts = [column.filter(column.str.contains(r"[^\x00-\x7f]")) for column in columns if column.dtype == pl.String]
        if self.kind != "dta" or not sum(map(len, texts)):
            return columns
        words = pl.concat(texts).unique().sort().to_list()
        decoded = dict(zip(words, self.decoded(words), strict=True))
        return [column.replace(decoded) if column.dtype == pl.String else column for column in columns]

    def stata_numbers(self, names: list[str], rows: int) -> list[pl.Series]:
        import polars_readstat

        named = self.path.absolute()
        if named.suffix.lower() != ".dta":  # the library goes by the name's ending
            place = shutil.move if self.path.parent == self.scratch else shutil.copyfile
            named = self.path = Path(place(self.path, self.scratch / "table.dta"))
        table = polars_readstat.scan_readstat(str(named), preserve_order=True, threads=pl.thread_pool_size())
        own = dict(zip(self.stored, table.collect_schema().names(), strict=True))
        table = table.select(own[name] for name in names)
        frame = (table.head(rows) if self.request.sample else table).collect()
        columns = [frame[own[name]].alias(name) for name in names]
        # A year formatted %ty, as `xtset` leaves it, comes as that many days from 1960. So do quarters and months.
        return [
            column.cast(pl.Int64) - _STATA_EPOCH
            if column.dtype == pl.Date and self.has_format(column.name, "yhqmwg")
            else column
            for column in columns
        ]

    def has_format(self, name: str, periods: str) -> bool:
        return re.match(rf"%-?t[{periods}]", self.metadata.original_variable_types.get(name) or "") is not None


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        OSError,
        ValueError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise damaged(kind, error) from None


def read(path: Path, kind: str, request: Request, scratch: Path) -> pl.DataFrame:
    with _reading(kind):
        file = _File(path, kind, request, scratch)
        rows = file.metadata.number_rows
        if rows is None:  # SPSS need not state it
            counted = file.load(usecols=file.stored[:1], row_limit=request.sample or request.options.max_rows + 1)[0]
            rows = len(counted[file.stored[0]])
        wanted = wanted_columns(file.stored, file.decoded(file.stored), rows, request)
        if kind == "sav":
            widths = file.metadata.variable_storage_width
            check_size(rows * sum(widths[name] for name in wanted), request.options, " once decompressed")
        limit = min(rows, request.sample or rows)
        types = file.metadata.readstat_variable_types
        fast = [name for name in wanted if kind == "dta" and types[name] != "string"]
        columns = file.stata_numbers(fast, limit) if fast else []
        if not columns or len(columns[0]) == limit:
            columns += file.columns([name for name in wanted if name not in fast], limit)
        if (found := min(map(len, columns), default=limit)) < limit:
            raise DataError(f"it ends after {found:,} of its {rows:,} rows. Download or export it again")
        return (
            pl.DataFrame(columns).select(pl.col(name).alias(new) for name, new in wanted.items()).with_row_index(ROW, 1)
        )


def labels(path: Path, kind: str, request: Request, scratch: Path) -> dict[str, str]:
    with _reading(kind):
        file = _File(path, kind, request, scratch)
        names = column_names(file.decoded(file.stored))
        texts = file.decoded([label or "" for label in file.metadata.column_labels])
    marks = [" (quarterly date)" if file.has_format(name, "q") else "" for name in file.stored]
    return {name: (text + mark).strip() for name, text, mark in zip(names, texts, marks, strict=True) if text or mark}
