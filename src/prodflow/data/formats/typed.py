"""Formats that store their own column types: parquet, Stata and SAS."""

import os
from pathlib import Path

import polars as pl

from prodflow.data.formats import stata
from prodflow.data.formats.header import column_names
from prodflow.data.formats.request import Request
from prodflow.data.formats.unpack import check_rows, check_size
from prodflow.data.origin import ROW
from prodflow.errors import DataError

_BYTES_PER_CELL = 8


def read_parquet(path: Path, request: Request) -> pl.DataFrame:
    try:
        table = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
        names = table.collect_schema().names()
        wanted = _wanted(names, names, table.select(pl.len()).collect().item(), request)
        frame = table.select(pl.nth(names.index(name)).alias(wanted[name]) for name in wanted)
        return (frame.head(request.sample) if request.sample else frame).collect().with_row_index(ROW, 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _damaged("parquet", error) from None


def read_statistical(path: Path, suffix: str, request: Request, scratch: Path) -> pl.DataFrame:
    """A dta or sas7bdat file. Labelled values come as their codes, and every kind of missing value as missing."""
    import polars_readstat

    # The library goes by the name's ending.
    named = scratch / f"table.{suffix}"
    os.symlink(path.resolve(), named)
    try:
        metadata = polars_readstat.ScanReadstat(str(named)).metadata
        table = polars_readstat.scan_readstat(str(named), preserve_order=True, threads=pl.thread_pool_size())
        rows, stored = metadata["row_count"], table.collect_schema().names()
        legacy = suffix == "dta" and metadata["version"] < stata.FIRST_UNICODE_VERSION
        wanted = _wanted(stored, stata.legacy_names(named, request, scratch) if legacy else stored, rows, request)
        table = table.select(list(wanted))
        frame = (table.head(request.sample) if request.sample else table).collect()
        if frame.height < min(rows, request.sample or rows):
            raise DataError(f"it ends after {frame.height:,} of its {rows:,} rows. Download or export it again")
        if legacy:
            frame = stata.legacy_text(frame, stored, named, request, scratch)
    except DataError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError, RuntimeError) as error:
        raise _damaged(suffix, error) from None
    if suffix == "dta":
        frame = stata.period_counts(frame, metadata["variables"])
    return frame.rename(wanted).with_row_index(ROW, 1)


def _wanted(stored: list[str], names: list[str], rows: int, request: Request) -> dict[str, str]:
    """The stored name and the tidy name of each column to read, if the table is within the limits."""
    tidy = column_names(names)
    wanted = set(request.wanted(tidy))
    check_rows(rows, request.options)
    check_size(rows * len(wanted) * _BYTES_PER_CELL, request.options, " once decompressed")
    return {name: new for name, new in zip(stored, tidy, strict=True) if new in wanted}


def _damaged(kind: str, error: BaseException) -> DataError:
    reason = next(iter(str(error).splitlines()), type(error).__name__)
    return DataError(f"it is a damaged {kind} file ({reason}). Download or export it again")
