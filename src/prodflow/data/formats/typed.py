"""Parquet, and what all formats that store their own column types share."""

import re
from pathlib import Path

import polars as pl

from prodflow.data.formats.header import column_names
from prodflow.data.formats.request import Request
from prodflow.data.formats.unpack import check_rows, check_size
from prodflow.data.origin import ROW
from prodflow.data.parsing.names import match
from prodflow.errors import DataError

_BYTES_PER_CELL = 8


def read_parquet(path: Path, request: Request) -> pl.DataFrame:
    try:
        table = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        names = table.collect_schema().names()
        wanted = wanted_columns(names, names, table.select(pl.len()).collect().item(), request)
        frame = table.select(pl.nth(names.index(name)).alias(wanted[name]) for name in wanted)
        # A dataset that is stored by year has that column in its folders' names alone.
        if (folder := re.fullmatch(r"(?i)(\w*year)=(\d{4})", path.parent.name)) and not match(folder[1], names):
            frame = frame.with_columns(pl.lit(int(folder[2]), pl.Int64).alias(folder[1]))
        return (frame.head(request.sample) if request.sample else frame).collect().with_row_index(ROW, 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise damaged("parquet", error) from None


def wanted_columns(stored: list[str], names: list[str], rows: int, request: Request) -> dict[str, str]:
    """The stored name and the tidy name of each column to read, if the table is within the limits."""
    tidy = column_names(names)
    wanted = set(request.wanted(tidy))
    check_rows(rows, request.options)
    check_size(rows * len(wanted) * _BYTES_PER_CELL, request.options, " once decompressed")
    return {name: new for name, new in zip(stored, tidy, strict=True) if new in wanted}


def damaged(kind: str, error: BaseException) -> DataError:
    reason = next(iter(str(error).splitlines()), type(error).__name__)
    return DataError(f"it is a damaged {kind} file ({reason}). Download or export it again")
