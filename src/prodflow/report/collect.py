"""From what was found in all industries to a dataset's tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from prodflow.analysis.events.tables import stack_events
from prodflow.analysis.parts import Parts
from prodflow.analysis.registry import ANALYSES
from prodflow.errors import DataError
from prodflow.files import read_csv
from prodflow.report.comparison import write_comparisons
from prodflow.report.schemas import TABLES, write_checked

TRUTH = dict(TABLES["truth"].columns)
_SOURCES = {source for declared in TABLES.values() for source in declared.made_from}


def write_tables(
    parts: Parts,
    folder: Path,
    truth_file: str | None,
    *,
    name: str,
    simulated: bool,
    estimators: Sequence[Mapping[str, str]],
) -> None:
    """One analysis at a time, so that only its tables are held."""
    truth, sources = _read_truth(truth_file), {}
    (folder / "methods").mkdir(parents=True, exist_ok=True)
    write_checked({"estimators": estimators_table(estimators), "truth": truth}, folder, simulated)
    for analysis in ANALYSES:
        for own, table in analysis.finish(parts) if analysis.measure else ():
            table = _beside_truth(own, table, truth) if truth_file else table
            write_checked({own: table}, folder, simulated)
            if own in _SOURCES:
                sources[own] = table
            del table  # before the next one is made
    _write_derived(sources, folder, name, simulated)


def estimators_table(estimators: Sequence[Mapping[str, str]]) -> pl.DataFrame:
    return pl.DataFrame(estimators, schema=dict(TABLES["estimators"].columns))


def _beside_truth(name: str, table: pl.DataFrame, truth: pl.DataFrame) -> pl.DataFrame:
    known = {
        "elasticities": truth.rename({"quantity": "input", "value": "truth"}),
        "markups": truth.filter(quantity="log_markup").select("industry", true_mean_log="value"),
    }
    if name not in known:
        return table
    return table.join(known[name], on=known[name].columns[:-1], how="left", maintain_order="left")


def write_derived(folder: Path, name: str, simulated: bool) -> None:
    """The tables that are made from others in this folder, such as a public version of them."""
    _write_derived({source: read_csv(folder / f"{source}.csv") for source in _SOURCES}, folder, name, simulated)


def _write_derived(tables: Mapping[str, pl.DataFrame], folder: Path, name: str, simulated: bool) -> None:
    for analysis in ANALYSES:
        if not analysis.measure:
            write_checked(dict(analysis.finish(Parts([tables]))), folder, simulated)
    write_comparisons(tables["elasticities"], tables["markups"], folder, name, simulated, tables["coefficients"])


def write_event_tables(event_files: Sequence[str], folder: Path, simulated: bool) -> None:
    write_checked(stack_events(event_files), folder, simulated)


def _read_truth(path: str | None) -> pl.DataFrame:
    if path is None:
        return pl.DataFrame(schema=TRUTH)
    try:
        truth = read_csv(path).select(pl.col(name).cast(kind) for name, kind in TRUTH.items())
    except pl.exceptions.PolarsError as error:
        raise DataError(f"{path} must have the columns industry, quantity and value (numbers): {error}") from None
    if truth.select("industry", "quantity").is_duplicated().any():
        raise DataError(f"{path} gives some quantity twice for one industry.")
    return truth
