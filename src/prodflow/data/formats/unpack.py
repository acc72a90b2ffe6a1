"""Compressed files, and the limit on size.

gz, zip, bz2 and xz are read. A file over `max_gigabytes` is refused before it is parsed, and so is one that passes 200
MB by expanding more than 200-fold. A wide file's rows count against `max_rows` once for each year.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

from prodflow.config.read import ReadOptions
from prodflow.data.origin import listing
from prodflow.errors import DataError

CHUNK = 1 << 22

_STREAMS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    **{b"BZh%d1AY&" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
_TABLE_NAME = re.compile(r"(?i)\.(csv|tsv|tab|dta|sas7bdat|parquet|xlsx?|z?sav|rds|rda|rdata)$")

# Tables of firms shrink to a tenth or so. This bound stops a decompression bomb long before the limit on size would.
_MAX_RATIO = 200
_RATIO_APPLIES_FROM = 200e6
_BYTES_PER_SHEET_CELL = 32


def first_bytes(path: Path, count: int) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def check_size(size: float, options: ReadOptions, state: str = "") -> None:
    if size > options.max_gigabytes * 1e9:
        raise DataError(
            f"it is larger than the limit of {options.max_gigabytes:g} GB{state}. Export fewer columns or years, "
            "or raise `read: {max_gigabytes: ...}` if the machine has several times that much memory"
        )


def check_rows(rows: int, options: ReadOptions) -> None:
    if rows > options.max_rows:
        raise DataError(
            f"it has more rows than the limit of {options.max_rows:,}. Export fewer, "
            "or raise `read: {max_rows: ...}` if the machine has the memory"
        )


def _check_expansion(size: int, packed: int, options: ReadOptions) -> None:
    check_size(size, options, " once decompressed")
    if size > max(_RATIO_APPLIES_FROM, _MAX_RATIO * packed):
        raise DataError(
            f"it expands more than {_MAX_RATIO}-fold, which is too much for an ordinary table. If you trust it, "
            "decompress it yourself and name the result under `path`"
        )


def unpack(path: Path, options: ReadOptions, target: Path) -> Path:
    """`path` itself, or its content written to `target`. The first bytes decide, not the file's name."""
    packed = path.stat().st_size
    check_size(packed, options)
    start = first_bytes(path, 8)
    try:
        for magic, stream in _STREAMS.items():
            if start.startswith(magic):
                with path.open("rb") as raw, stream(raw) as source:
                    return _copy(source, target, raw.tell, options)
        if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return path
        with zipfile.ZipFile(path) as archive:
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                _check_expansion(sum(member.file_size for member in archive.infolist()), packed, options)
                _check_sheet_areas(archive, options)
                return path
            member = _choose_member(archive, options.member)
            _check_expansion(member.file_size, packed, options)
            with archive.open(member) as content:
                return _copy(content, target, lambda: packed, options)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"it cannot be decompressed ({error}). Download it again, or unpack it yourself") from None


def _check_sheet_areas(workbook: zipfile.ZipFile, options: ReadOptions) -> None:
    """A sheet is held as one rectangle, so a stray cell in a far corner costs as much as a full sheet."""
    for name in workbook.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            with workbook.open(name) as sheet:
                corner = re.search(r'<dimension ref="\w+:([A-Z]{1,3})(\d{1,7})"', sheet.read(4096).decode("latin-1"))
            if corner:
                width = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(corner[1][::-1]))
                state = f" in memory, as a sheet reaches to cell {corner[1]}{corner[2]}"
                check_size(width * int(corner[2]) * _BYTES_PER_SHEET_CELL, options, state)


def _copy(source: IO[bytes] | io.BufferedIOBase, target: Path, packed: Callable[[], int], options: ReadOptions) -> Path:
    """`packed()` is how many compressed bytes lie behind what has been read."""
    with target.open("wb") as file:
        while chunk := source.read(CHUNK):
            _check_expansion(file.tell() + len(chunk), packed(), options)
            file.write(chunk)
    return target


def _choose_member(archive: zipfile.ZipFile, wanted: str | None) -> zipfile.ZipInfo:
    names = [name for name in archive.namelist() if not name.endswith("/") and PurePosixPath(name).name[0] != "."]
    if wanted:
        found = [name for name in names if wanted in (name, PurePosixPath(name).name)]
    else:
        found = [name for name in names if _TABLE_NAME.search(name)] or names
    if not names:
        raise DataError("the archive is empty")
    if len(found) != 1:
        raise DataError(f"the archive holds {listing(names, 10)}. Name one of them with `read: {{member: ...}}`")
    return archive.getinfo(found[0])
