"""Productivity, markups and elasticities by firm and year: one file for a dataset, and its exports."""

import re
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from prodflow.estimation.result import ERROR_COLUMNS, FIRM_YEAR_COLUMNS
from prodflow.files import atomic, write_csv


def write_firm_years(estimate_files: Sequence[str], path: str | Path, simulated: bool) -> None:
    parts = [pl.LazyFrame(schema=FIRM_YEAR_COLUMNS), *(pl.scan_parquet(file, glob=False) for file in estimate_files)]
    rows = pl.concat(parts, how="diagonal_relaxed").drop(ERROR_COLUMNS, strict=False)
    # Exports of the old results would outlive them if this run asks for none.
    for ending in (".csv", ".dta"):
        Path(path).with_suffix(ending).unlink(missing_ok=True)
    with atomic(path) as partial:
        (rows.with_columns(data=pl.lit("simulated")) if simulated else rows).sink_parquet(
            partial, compression="lz4", statistics=False
        )


def export_firm_years(source: str | Path, path: str | Path) -> None:
    """As csv or as Stata's dta, by the ending of `path`."""
    frame = pl.read_parquet(source, glob=False)
    if Path(path).suffix == ".csv":
        write_csv(frame, path)
        return
    import pyreadstat

    names = stata_names(frame.columns)
    text = pl.selectors.string()
    with atomic(path) as partial:
        labels: list[str | None] = [name[:80] for name in frame.columns]
        frame = frame.with_columns(text.fill_null("")).rename(dict(zip(frame.columns, names, strict=True)))
        pyreadstat.write_dta(frame, str(partial), column_labels=labels, version=14)


def stata_names(columns: Sequence[str]) -> list[str]:
    """Stata allows 32 letters, digits and underscores. The full name becomes the variable's label."""
    names: list[str] = []
    for column in columns:
        name = re.sub(r"\W", "_", column, flags=re.ASCII)[:32]
        names.append(f"{name[:27]}_{len(names)}" if name in names else name)
    return names
