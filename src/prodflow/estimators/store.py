"""Estimates on disk: one Parquet file of firm-years, with everything else as JSON in its metadata."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from prodflow.errors import DataError
from prodflow.estimators.result import Estimate
from prodflow.files import atomic

FORMAT_VERSION = 1
_KEY = "prodflow.estimates"


def save_estimates(estimates: Sequence[Estimate], path: str | Path) -> None:
    """Store one estimator's results for one or more industries."""
    summaries = [{name: value for name, value in vars(e).items() if name != "firm_years"} for e in estimates]
    metadata = json.dumps({"format_version": FORMAT_VERSION, "estimates": summaries})
    firm_years = pl.concat([estimate.firm_years for estimate in estimates], how="diagonal_relaxed")
    with atomic(path) as partial:
        firm_years.write_parquet(partial, compression="lz4", statistics=False, metadata={_KEY: metadata})


def load_estimates(path: str | Path, firm_years: bool = True) -> list[Estimate]:
    """What `save_estimates` stored, by this release or any earlier one."""
    try:
        with open(path, "rb") as stream:
            stored = json.loads(pl.read_parquet_metadata(stream)[_KEY])
    except (OSError, KeyError, pl.exceptions.PolarsError) as error:
        raise DataError(f"{path} is not a file of prodflow estimates ({error}). Delete it and run again.") from error
    if stored["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {stored['format_version']}, but this prodflow reads up to {FORMAT_VERSION}. "
            "Upgrade prodflow."
        )
    estimates = [Estimate(**summary) for summary in stored["estimates"]]
    if not firm_years:
        return estimates
    rows = pl.read_parquet(path, glob=False)
    return [replace(e, firm_years=rows.filter(pl.col("industry") == e.industry)) for e in estimates]
