"""Tables as Stata's dta files."""

import re
import struct
from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl

from prodflow.files import atomic

_RESERVED = re.compile(r"_(all|b|coef|cons|n|N|pi|pred|rc|skip)|byte|double|float|i[fn]|int|long|str(\d+|L)|using|with")
_LARGEST_LONG = 2_147_483_620
_WIDEST_TEXT = 2044
"""pyreadstat keeps longer text apart from the rows, so that a table with any cannot be written in parts."""
_ROWS = 2**16
_SECTIONS = struct.Struct("<14Q")
"""Where each section of a file begins. The rows are the tenth."""


def write_dta(table: pl.LazyFrame, path: str | Path, identifiers: Collection[str] = ()) -> None:
    """`identifiers` are the columns of the user's own codes.

    pyreadstat takes a table whole. So it is given one part at a time, and the rows of its files are joined.
    """
    import pyreadstat

    columns, text = table.collect_schema().names(), pl.selectors.string()
    table = table.with_columns(
        _as_codes(table.select(pl.selectors.by_name(name)).collect().to_series()) for name in identifiers
    )
    table = table.cast({pl.selectors.categorical() | pl.selectors.enum(): pl.String}).with_columns(text.fill_null(""))
    height = table.select(pl.len()).collect().item()
    widths = table.select(text.str.len_bytes().max().fill_null(0)).collect(engine="streaming").row(0, named=True)

    with atomic(path) as new:

        def write(rows: pl.DataFrame) -> Path:
            rows = rows.rename(dict(zip(columns, stata_names(columns, identifiers), strict=True)))
            pyreadstat.write_dta(rows, str(new), column_labels=[name[:80] for name in columns], version=14)
            return new

        if height <= _ROWS or max(widths.values()) > _WIDEST_TEXT:
            write(table.collect())
            return
        # A column's width is that of its longest text, so every part starts with one more row that has the longest.
        widest = table.head(1).with_columns(**{name: pl.lit("x" * size) for name, size in widths.items()}).collect()
        head, row, tail = _split(write(widest).read_bytes())
        with atomic(new) as joined, joined.open("wb") as stream:
            stream.write(_head_for(head, height, len(row)))
            for start in range(0, height, _ROWS):
                part = write(widest.vstack(table.slice(start, _ROWS).collect()))
                stream.write(_split(part.read_bytes())[1][len(row) :])
            stream.write(tail)


def _split(content: bytes) -> tuple[bytes, bytes, bytes]:
    """What precedes a file's rows, the rows, and what follows them."""
    sections = _SECTIONS.unpack_from(content, content.index(b"<map>") + len("<map>"))
    start, end = sections[9] + len("<data>"), sections[10] - len("</data>")
    return content[:start], content[start:end], content[end:]


def _head_for(head: bytes, height: int, row_size: int) -> bytes:
    """From the head of a file with one row."""
    new, place = bytearray(head), head.index(b"<map>") + len("<map>")
    struct.pack_into("<Q", new, head.index(b"<N>") + len("<N>"), height)
    sections = _SECTIONS.unpack_from(head, place)
    _SECTIONS.pack_into(new, place, *sections[:10], *(start + (height - 1) * row_size for start in sections[10:]))
    return bytes(new)


def _as_codes(codes: pl.Series) -> pl.Expr:
    """Stata's largest integer has ten digits and its doubles hold sixteen, so longer codes can only be text."""
    column = pl.selectors.by_name(codes.name).as_expr()
    if codes.dtype.is_integer() or codes.dtype.is_decimal():
        sizes = codes.cast(pl.Float64).abs()
        if not (sizes < 2**53).all():
            return column.cast(pl.String)
        return column.cast(pl.Int32 if codes.dtype.is_integer() and (sizes <= _LARGEST_LONG).all() else pl.Float64)
    return column.cast(pl.Float64) if codes.dtype.is_float() else column


def stata_names(columns: Sequence[str], identifiers: Collection[str] = ()) -> list[str]:
    """Stata allows 32 letters, digits and underscores. The full name becomes the variable's label.

    `identifiers` keep their accents and other scripts, since a merge needs the name that they have in the user's file.
    """
    names: list[str] = []
    for column in columns:
        name = re.sub(r"\W", "_", column, flags=re.UNICODE if column in identifiers else re.ASCII)
        name = (f"_{name}" if name[:1].isdigit() or _RESERVED.fullmatch(name) else name)[:32]
        names.append(f"{name[:27]}_{len(names)}" if name in names else name)
    return names
