"""Writing files so that they appear whole, and so that users' text stays text."""

import filecmp
import hashlib
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import polars as pl

# A spreadsheet runs a cell that starts like a formula. A leading apostrophe disarms it; negative numbers are safe.
_FORMULA = r"^(?:[=+@'\t\r]|-.*[^0-9.]|-$)"
TEXT_COLUMNS = (
    "firm",
    "industry",
    "estimator",
    "baseline",
    "event",
    "input",
    "term",
    "outcome",
    "name",
    "message",
    "note",
)
"""Read back as text whatever they look like: industry 01 is not industry 1."""
GUARDS: list[Callable[[], None]] = []
"""Called before a new file takes its place. One that raises leaves the old file as it was."""
PARQUET: dict[str, Any] = {"compression": "snappy", "statistics": False, "row_group_size": 2**16}
"""Doubles hardly compress: zstd would save a tenth of the size, and take three times as long to read."""
_CSV_ROWS = 2**16
_CHECKSUM_KEY = "prodflow.checksum"
_CHECKSUM_MARK = b"prodflow-crc32:"
_NO_DIGITS = b"0" * 8


def safe_name(text: str) -> str:
    """`text` if it is safe as a file name everywhere; otherwise what is safe of it, and a hash to keep names apart."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        return text
    stem = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40] or "x"
    return f"{stem}-{hashlib.sha256(text.encode()).hexdigest()[:10]}"


def checksum(path: str | Path) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def atomic(path: str | Path, keep_unchanged: bool = False) -> Iterator[Path]:
    """A temporary path that becomes `path` on success. With `keep_unchanged`, an identical file keeps its date."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.urandom(4).hex()}.partial.{path.name}")
    try:
        yield partial
        if not (keep_unchanged and path.exists() and filecmp.cmp(partial, path, shallow=False)):
            for guard in GUARDS:
                guard()
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(text: str, path: str | Path, keep_unchanged: bool = False) -> None:
    with atomic(path, keep_unchanged) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def write_parquet(
    frame: pl.DataFrame, path: str | Path, metadata: Mapping[str, str] | None = None, keep_unchanged: bool = False
) -> None:
    """An ordinary Parquet file whose metadata hold a checksum of the whole file, for `is_intact`."""
    metadata = {**(metadata or {}), _CHECKSUM_KEY: (_CHECKSUM_MARK + _NO_DIGITS).decode()}
    with atomic(path, keep_unchanged) as partial:
        frame.write_parquet(partial, metadata=metadata, **PARQUET)
        with partial.open("r+b") as stream:
            place, digits = _parquet_checksum(stream)
            stream.seek(place)
            stream.write(digits)


def _parquet_checksum(stream: IO[bytes]) -> tuple[int, bytes]:
    """Where the checksum's digits stand, and the CRC-32 of the file with zeros in their place.

    A Parquet file ends with its metadata, their length in four bytes, and "PAR1".
    """
    end = stream.seek(-8, os.SEEK_END)
    start = max(end - int.from_bytes(stream.read(4), "little"), 0)
    stream.seek(0)
    crc = 0
    while block := stream.read(min(2**20, start - stream.tell())):
        crc = zlib.crc32(block, crc)
    footer = stream.read()
    place = footer.rindex(_CHECKSUM_MARK) + len(_CHECKSUM_MARK)
    return start + place, b"%08x" % zlib.crc32(footer[:place] + _NO_DIGITS + footer[place + len(_NO_DIGITS) :], crc)


def is_intact(path: str | Path) -> bool | None:
    """Whether the file is as `write_parquet` left it. Nothing if it is missing or has no checksum."""
    try:
        with open(path, "rb") as stream:
            place, digits = _parquet_checksum(stream)
            stream.seek(place)
            return stream.read(len(digits)) == digits
    except (OSError, ValueError):
        return None


def intact_metadata(path: str | Path) -> dict[str, str]:
    """The metadata of a file from `write_parquet`; none if it is missing, damaged or edited."""
    if not is_intact(path):
        return {}
    with open(path, "rb") as stream:
        return pl.read_parquet_metadata(stream)


def write_csv(frame: pl.DataFrame | pl.LazyFrame, path: str | Path, keep_unchanged: bool = False) -> None:
    """NaN becomes an empty cell, and no cell or header can run as a formula. A lazy frame is never held whole."""
    height = frame.lazy().select(pl.len()).collect().item()
    with atomic(path, keep_unchanged) as partial, partial.open("wb") as stream:
        for start in range(0, max(height, 1), _CSV_ROWS):
            rows = frame.slice(start, _CSV_ROWS).lazy().collect()
            text = (own for own in rows if own.dtype in (pl.String, pl.Categorical))
            armed = [own.cast(pl.String) for own in text if own.unique().cast(pl.String).str.contains(_FORMULA).any()]
            rows = rows.with_columns(
                pl.selectors.float().fill_nan(None),
                *(("'" + own).zip_with(own.str.contains(_FORMULA), own).alias(own.name) for own in armed),
            ).rename(lambda name: f"'{name}" if re.match(_FORMULA, name) else name)
            rows.write_csv(stream, include_header=start == 0)


def read_csv(path: str | Path) -> pl.DataFrame:
    """A table as it was before `write_csv`. A column with no value at all counts as numbers."""
    return _typed(pl.read_csv(path, infer_schema=False, glob=False))


def read_first_rows(path: str | Path, wanted: Callable[[int, bytes], bool]) -> pl.DataFrame:
    """As `read_csv`, but it stops at the first row that is not `wanted`, given its number from 0 and its text."""
    with open(path, "rb") as stream:
        rows = _csv_rows(stream)
        header = next(rows)
        kept = [row for _, row in takewhile(lambda numbered: wanted(*numbered), enumerate(rows))]
    return _typed(pl.read_csv(header + b"".join(kept), infer_schema=False))


def _csv_rows(lines: Iterable[bytes]) -> Iterator[bytes]:
    """A line break between quotes is part of a cell."""
    row = b""
    for line in lines:
        row += line
        if row.count(b'"') % 2 == 0:
            yield row
            row = b""


def _typed(frame: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for column in frame:
        typed = None
        if column.name not in TEXT_COLUMNS:
            kinds = [pl.Int64, pl.Float64] if column.null_count() < len(column) else [pl.Float64]
            casts = (column.cast(kind, strict=False) for kind in kinds)
            typed = next((cast for cast in casts if cast.null_count() == column.null_count()), None)
            if typed is None and column.drop_nulls().is_in(["true", "false"]).all():
                typed = column == "true"
        columns.append((column.str.strip_prefix("'") if typed is None else typed).alias(column.name.removeprefix("'")))
    return pl.DataFrame(columns)
