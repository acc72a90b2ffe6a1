"""A data frame from R's rds and rda files. The file is parsed and never run, and only its columns are looked at."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from prodflow.data.formats.encoding import AS_BYTES, decode_words
from prodflow.data.formats.header import column_names
from prodflow.data.formats.request import Request
from prodflow.data.formats.typed import damaged, wanted_columns
from prodflow.data.formats.unpack import check_rows, check_size
from prodflow.data.origin import ROW, listing
from prodflow.data.parsing.names import match
from prodflow.errors import DataError

MAGIC = re.compile(rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}")

# How a string (ASCII, UTF-8, Latin-1 or native; missing) and an empty element begin. Each becomes a Python object.
_OBJECT_MARKS = (
    b"\x00\x04\x00\x09",
    b"\x00\x00\x80\x09",
    b"\x00\x00\x40\x09",
    b"\x00\x00\x00\x09",
    b"\x00\x00\x00\xfe",
)
_BYTES_PER_OBJECT = 300
_MISSING_INTEGER64 = -(2**63)


def read(path: Path, request: Request, scratch: Path) -> pl.DataFrame:
    columns = _columns(path, request, scratch)
    plain = {name: column for name, column in columns.items() if _is_plain(column)}
    if others := [name for name in columns if name not in plain]:
        request.warn(f"skipped the columns that hold lists or matrices: {listing(others)}")
    rows = max((len(column.value) for column in plain.values()), default=0)
    wanted = wanted_columns(list(plain), list(plain), rows, request)
    try:
        frame = pl.DataFrame({name: _series(plain[name], request, scratch) for name in wanted})
    except pl.exceptions.PolarsError as error:
        raise damaged("R", error) from None
    return frame.head(request.sample or rows).with_row_index(ROW, 1)


def labels(path: Path, request: Request, scratch: Path) -> dict[str, str]:
    found = {
        name: _words(_attributes(column).get("label")) for name, column in _columns(path, request, scratch).items()
    }
    return {name: _decoded(words, request, scratch)[0] for name, words in found.items() if words and words[0]}


def _columns(path: Path, request: Request, scratch: Path) -> dict[str, Any]:
    top = _parse(path.read_bytes(), request)
    objects = dict(_pairs(top)) if top.info.type.name == "LIST" else {"": top}
    frames = {name: item for name, item in objects.items() if "data.frame" in _words(_attributes(item).get("class"))}
    if not frames:
        raise DataError("it holds no data frame. In R, save one with saveRDS(as.data.frame(x), file)")
    names = list(frames)
    if len(names) > 1 and request.options.member:
        names = match(request.options.member, names)
    if len(names) != 1:
        raise DataError(f"it holds the data frames {listing(list(frames), 10)}. Name one with `read: {{member: ...}}`")
    frame = frames[names[0]]
    header = _decoded(_words(_attributes(frame).get("names")), request, scratch).fill_null("").to_list()
    return dict(zip(column_names(header), frame.value, strict=False))


def _parse(content: bytes, request: Request) -> Any:
    from rdata import parser

    as_text = not content.startswith((b"X", b"RDX"))
    size = (content.count(b"\n") // 3 if as_text else sum(map(content.count, _OBJECT_MARKS))) * _BYTES_PER_OBJECT
    check_size(size, request.options, " in memory")

    def bounded(name: bytes) -> Any:
        """R stores 1:n in a few bytes, however large n is."""

        def expand(state: Any) -> Any:
            nonlocal size
            if name.startswith(b"compact"):
                check_rows(int(state.value[0]), request.options)
                size += 8 * int(state.value[0])
            elif name == b"deferred_string":
                size += _BYTES_PER_OBJECT * len(state.value[0].value)
            check_size(size, request.options, " in memory")
            return parser.DEFAULT_ALTREP_MAP[name](state)

        return expand

    try:
        with warnings.catch_warnings(action="ignore"):
            constructors = {name: bounded(name) for name in parser.DEFAULT_ALTREP_MAP}
            return parser.parse_data(content, altrep_constructor_dict=constructors).object
    except DataError:
        raise
    except NotImplementedError as error:
        raise DataError(
            f"it holds an R object that cannot be read ({error}). Save the data frame alone with saveRDS"
        ) from None
    except (ValueError, LookupError, TypeError, AttributeError, AssertionError, RecursionError) as error:
        raise damaged("R", error) from None


def _pairs(node: Any) -> Iterator[tuple[str, Any]]:
    """The names and values of an R pairlist."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield (node.tag.referenced_object or node.tag).value.value.decode(errors="replace"), node.value[0]
        node = node.value[1]


def _attributes(item: Any) -> dict[str, Any]:
    return dict(_pairs(item.attributes))


def _words(vector: Any) -> list[str | None]:
    """A character vector, byte for byte."""
    if vector is None or vector.info.type.name != "STR":
        return []
    return [None if word.value is None else word.value.decode(AS_BYTES) for word in vector.value]


def _decoded(words: list[str | None], request: Request, scratch: Path) -> pl.Series:
    text = pl.Series(words, dtype=pl.String)
    foreign = text.filter(text.str.contains(r"[^\x00-\x7f]")).unique().sort().to_list()
    return (
        text.replace(foreign, decode_words(foreign, request.options.encoding, scratch, request.warn))
        if foreign
        else text
    )


def _is_plain(column: Any) -> bool:
    shape = _attributes(column).get("dim")  # `scale` leaves a matrix of one column
    return column.info.type.name in ("STR", "INT", "REAL", "LGL") and (shape is None or np.prod(shape.value[1:]) == 1)


def _is_missing(values: Any, attributes: dict[str, Any]) -> Any:
    """R's NA, and the codes that an SPSS user declared missing, which the package haven keeps as attributes."""
    numbers, missing = np.ma.getdata(values), np.ma.getmaskarray(values)
    if "na_values" in attributes and attributes["na_values"].info.type.name in ("INT", "REAL"):
        missing = missing | np.isin(numbers, np.ma.getdata(attributes["na_values"].value))
    if "na_range" in attributes and attributes["na_range"].info.type.name in ("INT", "REAL"):
        limits = attributes["na_range"].value
        missing = missing | ((numbers >= limits.min()) & (numbers <= limits.max()))
    return missing


def _series(column: Any, request: Request, scratch: Path) -> pl.Series:
    """A factor comes as its levels' names, since its codes are only their order."""
    attributes = _attributes(column)
    if column.info.type.name == "STR":
        text = _decoded(_words(column), request, scratch)
        codes = _decoded(_words(attributes.get("na_values")), request, scratch)
        return text.set(text.is_in(codes.implode()).fill_null(False), None)  # type: ignore[arg-type]
    classes = _words(attributes.get("class"))
    if "integer64" in classes:
        return pl.Series(column.value.view(np.int64)).replace(_MISSING_INTEGER64, None)
    values = pl.Series(np.ma.getdata(column.value), nan_to_null=True)
    values = values.set(pl.Series(_is_missing(column.value, attributes)), None)  # type: ignore[arg-type]
    if "factor" in classes:
        return _decoded(_words(attributes.get("levels")), request, scratch).gather(values - 1)
    if "Date" in classes:
        return values.cast(pl.Int32, strict=False).cast(pl.Date)
    if "POSIXct" in classes:
        # Midnight in Madrid is still the day before in UTC, and a file need not name its zone: take the nearest day.
        zone = next(iter(_words(attributes.get("tzone"))), None)
        times = pl.from_epoch((values * 1000).cast(pl.Int64, strict=False), "ms")
        return (times.dt.convert_time_zone(zone) if zone else times.dt.round("1d")).dt.date()
    return values
