"""Estimates on disk: one Parquet file of firm-years, with the tables as compressed JSON in its metadata."""

import base64
import json
import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl
from pydantic_core import from_json, to_json

from prodflow.data.split import by_industry
from prodflow.errors import DataError
from prodflow.estimation.result import COLUMNS, Estimate, Record
from prodflow.estimation.uncertainty.sensitivity import RECORD
from prodflow.files import intact_metadata, is_intact, write_parquet

FORMAT_VERSION = 3
_KEY = "prodflow.estimates"
_FINGERPRINTS_KEY = "prodflow.fingerprints"
_ROWS_AT_ONCE = 2**16
SENSITIVITY_COLUMN = "prodflow.sensitivity"
"""JSON, in each fit's first row. It grows with the number of firms, and every reader would hold it as metadata."""


def save_estimates(estimates: Sequence[Estimate], path: str | Path) -> None:
    """Store one estimator's results for one or more industries."""
    summaries = [{name: value for name, value in vars(e).items() if name != "firm_years"} for e in estimates]
    for summary in summaries:
        summary["records"] = {table: rows for table, rows in summary["records"].items() if table != RECORD}
    columns = [estimate.firm_years.columns for estimate in estimates]
    tables = zlib.compress(to_json({"estimates": summaries, "columns": columns}), level=2)
    metadata = {
        _KEY: json.dumps({"format_version": FORMAT_VERSION, "compressed": base64.b64encode(tables).decode()}),
        _FINGERPRINTS_KEY: json.dumps([estimate.fingerprint for estimate in estimates]),
    }
    firm_years = pl.concat([estimate.firm_years for estimate in estimates], how="diagonal_relaxed")
    column = pl.Series(SENSITIVITY_COLUMN, [None], pl.String).new_from_index(0, firm_years.height)
    records, start = {}, 0
    for estimate in estimates:
        if estimate.firm_years.height and (record := estimate.records.get(RECORD)):
            records[start] = to_json(record).decode()
        start += estimate.firm_years.height
    column = column.scatter(list(records), list(records.values())) if records else column
    write_parquet(firm_years.hstack([column]), path, metadata)


def stored_fingerprints(path: str | Path) -> list[str]:
    """None if the file is missing, damaged or edited, since then it is simply made again."""
    return list(json.loads(intact_metadata(path).get(_FINGERPRINTS_KEY, "[]")))


def load_estimates(path: str | Path, firm_years: bool = True, sensitivity: bool = False) -> list[Estimate]:
    """What `save_estimates` stored, by this release or any earlier one.

    Without the firm-years, the record of each fit's sensitivity is left out too, unless it is asked for.
    """
    if firm_years:
        return list(each_estimate(path))
    estimates = _summaries(path)[0]
    if sensitivity:
        wanted = pl.selectors.by_name("industry", SENSITIVITY_COLUMN, require_all=False)
        parts = by_industry(pl.scan_parquet(path, glob=False).select(wanted).collect())
        estimates = [_with_sensitivity(own, parts.get(own.industry, pl.DataFrame())) for own in estimates]
    return estimates


def each_estimate(path: str | Path, industries: Collection[str] | None = None) -> Iterator[Estimate]:
    """As `load_estimates`, for all industries or some. Only a few industries' firm-years are held at a time."""
    (estimates, columns), scan = _summaries(path), pl.scan_parquet(path, glob=False)
    lengths, names = scan.select("industry").collect().to_series().rle().struct.unnest()
    places = {name: range(end - size, end) for name, size, end in zip(names, lengths, lengths.cum_sum(), strict=True)}
    wanted = [own for name, own in places.items() if industries is None or name in industries]
    held: dict[str, pl.DataFrame] = {}
    for number, estimate in enumerate(estimates):
        if industries is not None and estimate.industry not in industries:
            continue
        if (place := places.get(estimate.industry)) and estimate.industry not in held:
            stop = max(own.stop for own in wanted if own == place or own.stop <= place.start + _ROWS_AT_ONCE)
            held = by_industry(scan.slice(place.start, stop - place.start).collect())
        rows = held[estimate.industry] if place else scan.clear().collect()
        yield replace(_with_sensitivity(estimate, rows), firm_years=rows[columns[number]] if columns else rows)


def _with_sensitivity(estimate: Estimate, rows: pl.DataFrame) -> Estimate:
    text = rows[SENSITIVITY_COLUMN].first() if SENSITIVITY_COLUMN in rows else None
    return replace(estimate, records=estimate.records | {RECORD: from_json(str(text))}) if text else estimate


def _summaries(path: str | Path) -> tuple[list[Estimate], list[list[str]] | None]:
    """The estimates without their firm-years and, unless an early release stored them, the columns of each."""
    intact, damaged = is_intact(path), DataError(f"{path} is damaged or was edited. `prodflow run` makes it again.")
    if intact is False:
        raise damaged
    try:
        with open(path, "rb") as stream:
            metadata = pl.read_parquet_metadata(stream)
        stored = from_json(metadata[_KEY])
    except (OSError, KeyError, ValueError, pl.exceptions.PolarsError) as error:
        raise DataError(f"{path} is not a file of prodflow estimates ({error}). Delete it and run again.") from error
    if stored["format_version"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {stored['format_version']}, but this prodflow reads up to {FORMAT_VERSION}. "
            "Upgrade prodflow."
        )
    if stored["format_version"] >= 3:  # earlier versions had plain JSON and no checksum
        if not intact:
            raise damaged
        stored |= from_json(zlib.decompress(base64.b64decode(stored["compressed"])))
    estimates = [Estimate(**summary) for summary in stored["estimates"]]
    if stored["format_version"] == 1:
        estimates = [replace(estimate, records=_from_version_1(estimate)) for estimate in estimates]
    return estimates, stored.get("columns")


def _from_version_1(estimate: Estimate) -> dict[str, list[Record]]:
    """Version 1 had warnings and no verdicts. A fit without a warning gets none, since it was not tested."""
    doubts = [row for row in estimate.records["diagnostics"] if row["name"] in ("warning", "skipped", "failed")]
    severity = "doubtful" if estimate.status == "warning" else "unusable"
    known = {"verdict": severity if doubts else None}
    findings = [{"code": row["name"], "severity": severity, "message": row["message"]} for row in doubts]
    return {
        table: [{name: known.get(name) for name in COLUMNS[table]} | row for row in rows]
        for table, rows in (estimate.records | {"findings": findings}).items()
    }
