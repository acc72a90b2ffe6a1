"""Two things in Stata files that polars-readstat gets wrong: text before Stata 14, and periods other than days."""

import re
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.data.formats.encoding import as_utf8
from prodflow.data.formats.request import Request

FIRST_UNICODE_VERSION = 118

_AS_BYTES = "ISO-8859-1"
_STATA_EPOCH = -3653  # 1 January 1960, in days from 1970


def period_counts(frame: pl.DataFrame, variables: list[dict[str, Any]]) -> pl.DataFrame:
    """A year formatted %ty, as `xtset` leaves it, comes as that many days from 1960. So do quarters and months."""
    periods = [item["name"] for item in variables if re.match(r"%-?t[yhqmwg]", item["format"] or "")]
    dates = [name for name in periods if frame.schema.get(name) == pl.Date]
    return frame.with_columns(pl.col(name).cast(pl.Int64) - _STATA_EPOCH for name in dates)


def legacy_names(path: Path, request: Request, scratch: Path) -> list[str]:
    """Every variable's name, decoded."""
    return _decode(_undecoded(path, metadataonly=True)[1].column_names, request, scratch)


def legacy_text(frame: pl.DataFrame, stored: list[str], path: Path, request: Request, scratch: Path) -> pl.DataFrame:
    """An old file does not state its code page, and its text comes without the letters outside ASCII."""
    texts = [name for name in frame.columns if frame[name].dtype == pl.String]
    if not texts:
        return frame
    undecoded = dict(zip(stored, _undecoded(path, metadataonly=True)[1].column_names, strict=True))
    cells = _undecoded(path, usecols=[undecoded[name] for name in texts], row_limit=frame.height)[0]
    columns = [pl.Series(name, cells.pop(undecoded[name]), pl.String) for name in texts]
    words = pl.concat([column.filter(column.str.contains(r"[^\x00-\x7f]")) for column in columns]).unique().sort()
    decoded = dict(zip(words, _decode(words.to_list(), request, scratch), strict=True))
    return frame.with_columns(column.replace(decoded) for column in columns) if decoded else frame


def _undecoded(path: Path, **settings: Any) -> Any:
    import pyreadstat

    try:
        return pyreadstat.read_dta(path, encoding=_AS_BYTES, output_format="dict", **settings)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise OSError(str(error)) from None


def _decode(words: list[str], request: Request, scratch: Path) -> list[str]:
    """All at once, so that one code page is chosen for them as for a text file."""
    if all(word.isascii() for word in words):
        return words
    listed, between = scratch / "words", "\n\x1e\n"
    listed.write_bytes(between.join([*words, ""]).encode(_AS_BYTES))
    return as_utf8(listed, request.options.encoding, scratch, request.warn).read_bytes().decode().split(between)[:-1]
