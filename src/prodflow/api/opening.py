"""A finished run of the workflow as a result."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.api.result import Result
from prodflow.api.study import Estimators, Setup, StudyResults
from prodflow.config.base import local_path
from prodflow.data.identifiers import Identifier, identifiers_in
from prodflow.data.origin import listing
from prodflow.data.split import INDEX, read_index, read_spec
from prodflow.errors import DataError
from prodflow.estimation.result import KEYS, Estimate, stack
from prodflow.estimation.store import load_estimates
from prodflow.estimators.registry import parse_options
from prodflow.files import read_csv, safe_name
from prodflow.report.estimates import as_declared
from prodflow.report.firm_years import added_identifiers
from prodflow.report.replication.record import RECORD, read_record


def open_run(path: str | Path = ".", dataset: str | None = None, *, seed: int | None = None) -> Result:
    """Open what `prodflow run` has made, by this release or an earlier one, as a `prodflow.Result`.

        result = prodflow.open_run("results/rice")

    path     One dataset's folder of results, the folder that holds `results/`, or an unpacked replication archive.
    dataset  Which one to open, where `path` holds several.
    seed     For the random draws of new events. By default it is the run's, from `run.json`, or 1 if the run stopped at
             the target `tables` and so wrote no such file.

    The result has the run's tables and its `events`, and nothing is written to the folder. Tables are read at once and
    firm-years when they are needed, so open the run again after you have rerun it. A folder with only `tables/` opens
    too, but cannot `attach`, give a `covariance` or estimate a new event.
    """
    folder = _find(local_path(path), dataset)
    files = sorted((folder / "tables").rglob("[!.]*.csv"))
    stored = {file.relative_to(folder / "tables").with_suffix("").as_posix(): read_csv(file) for file in files}
    simulated = "data" in stored["elasticities"].columns
    tables = {name: as_declared(name, table) for name, table in stored.items()}
    config = read_record(folder)["config"] if (folder / RECORD).exists() else {}
    name, settings = next(iter(config.get("datasets", {dataset or folder.name: {}}).items()))
    estimators: Estimators = {
        label: (method, parse_options(method, json.loads(options)))
        for label, method, options in tables["estimators"].select("estimator", "method", "options").rows()
    }
    estimates = _estimates(folder, tables["elasticities"], estimators)
    fits = [estimate for own in estimates.values() for estimate in own]
    tables.setdefault("findings", stack(fits, "findings"))
    settings = {"premia": (), **settings}
    setup = Setup(estimators, config.get("seed", 1) if seed is None else seed, name, settings)
    # Earlier releases had no review, and their firm-years must keep the verdicts of their tables.
    rows, reviewed = _rows(folder, estimates, settings), "contradicted" in tables["findings"]["code"]
    return Result(StudyResults(setup, tables, fits, rows and replace(rows, reviewed=reviewed), simulated))


def _find(path: Path, dataset: str | None) -> Path:
    places = [path, *(place for pattern in ("*", "results/*", "published/*") for place in sorted(path.glob(pattern)))]
    runs = [place for place in places if (place / "tables" / "elasticities.csv").exists()]
    if not runs:
        raise DataError(
            f"{path.resolve()} holds no finished run: there is no `tables/elasticities.csv` in it or in a dataset's "
            "folder under it. Give the folder `results/<dataset>`, or finish the run with `prodflow run`."
        )
    chosen = [run for run in runs if dataset is None or run.resolve().name == safe_name(dataset)]
    if len(chosen) != 1:
        raise DataError(f"{path.resolve()} holds {listing([run.name for run in runs], 20)}. Name one as `dataset`.")
    return chosen[0].resolve()


def _estimates(folder: Path, elasticities: pl.DataFrame, estimators: Estimators) -> dict[Path, list[Estimate]]:
    """By file. They must be those that the tables were made from."""
    batches = sorted(folder.glob("estimates/*"))
    if (folder / "clean" / INDEX).exists():
        batches = [batch for batch in batches if batch.name in read_index(folder / "clean").batches]
    files = [file for label in estimators for own in batches if (file := own / f"{safe_name(label)}.parquet").exists()]
    estimates = {file: load_estimates(file, firm_years=False) for file in files}
    columns = [*KEYS, "input", "estimate", "std_error", "n_obs"]
    stacked = stack([estimate for own in estimates.values() for estimate in own], "elasticities")
    if files and not stacked.select(columns).sort(columns).equals(elasticities.select(columns).sort(columns)):
        raise DataError(
            f"The tables in {folder} were not made from the estimates beside them, as after a run that was "
            "interrupted. Finish it with `prodflow run`."
        )
    return estimates


def _rows(folder: Path, files: Mapping[Path, list[Estimate]], settings: Mapping[str, Any]) -> Fits | None:
    panel_file, collected = folder / "panel.parquet", folder / "firm_years.parquet"
    if not panel_file.exists() or not (files or collected.exists()):
        return None
    panel, spec = pl.scan_parquet(panel_file, glob=False), read_spec(panel_file)
    if not identifiers_in(panel.collect_schema()):
        # An earlier release kept no copy of the file's identifiers, so the panel's own stand in for them.
        usual = {"compustat": ("gvkey", "fyear"), "esee": ("ORDINAL", "year")}.get(settings.get("layout", ""))
        names = dict(zip(("firm", "year"), usual or (), strict=False)) | settings.get("columns", {})
        panel = panel.with_columns(
            pl.col(role).alias(Identifier(role, str(names[role])).column) for role in ("firm", "year") if role in names
        )
    if files:
        return Fits(panel, spec, list(files))
    rows = pl.scan_parquet(collected, glob=False)
    return Fits(panel, spec, rows.drop("data", *added_identifiers(collected), strict=False))
