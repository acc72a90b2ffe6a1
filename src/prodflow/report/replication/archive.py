"""Pack a finished run, with the code and settings that made it."""

import os
import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from prodflow import __version__
from prodflow.bundle import PACKAGE, USER_CONFIG, project_folder
from prodflow.data.files import data_files
from prodflow.errors import DataError
from prodflow.files import atomic, checksum, write_text
from prodflow.report.replication.disclosure import write_public_tables
from prodflow.report.replication.manifest import PUBLISHED, Manifest, PackedDataset, full_name, stays_inside
from prodflow.report.replication.readme import replication_readme
from prodflow.report.replication.record import read_record
from prodflow.report.replication.study import RESULTS, ArchivedStudy, StudyDataset
from prodflow.report.replication.wheels import pack_wheels

PROJECT_FILES = (
    "workflow",
    "docs",
    "config/README.md",
    "Snakefile",
    "Makefile",
    "pyproject.toml",
    "LICENSE",
    "CITATION.cff",
)
FIRM_LEVEL = ("panel.parquet", "firm_years.parquet", "firm_years.csv", "firm_years.dta")
ROOT = "replication"


def write_archive(study: ArchivedStudy, path: Path, wheels: Path | None = None) -> list[str]:
    """The study's results must be up to date. Returns the tables that were withheld because they are not declared."""
    written = {str(name): settings for name, settings in study.config["datasets"].items()}
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary, ROOT)
        _copy_code(root)
        packed, portable, records, withheld = [], {}, {}, []
        for dataset in study.datasets:
            name, folder = dataset.name, dataset.results.name
            records[name] = read_record(dataset.results)
            places = _pack_inputs(dataset, records[name]["inputs"], root)
            portable[name] = _with_paths(written[name], places) | {
                "path": [places[str(file)] for file in data_files(dataset.source)]
            }
            inputs = {places[file]: digest for file, digest in records[name]["inputs"].items()}
            simulated = dataset.source.simulated
            packed.append(PackedDataset(name, folder, simulated, dataset.confidential, inputs, dataset.rules))
            withheld += [f"{folder}/tables/{table}.csv" for table in _pack_results(packed[-1], root)]
        text = yaml.safe_dump({**study.config, "datasets": portable}, sort_keys=False, allow_unicode=True)
        write_text(text, root / USER_CONFIG)
        write_text(_pins(next(iter(records.values()))["packages"]), root / "requirements.txt")
        write_text(replication_readme(study, packed, records, root, withheld, bool(wheels)), root / "README.md")
        if wheels:
            pack_wheels(wheels, root)

        files = {
            file.relative_to(root).as_posix(): checksum(file) for file in sorted(root.rglob("*")) if file.is_file()
        }
        Manifest(__version__, study.seed, max(d.rules.min_firms for d in packed), packed, files).write(root)
        with (
            atomic(path) as partial,
            zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped,
        ):
            for file in sorted(root.rglob("*")):
                zipped.write(file, file.relative_to(temporary), zipfile.ZIP_STORED if file.suffix == ".whl" else None)
    return withheld


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__", ".*", "project"))
    else:
        shutil.copyfile(source, target)


def _copy_code(root: Path) -> None:
    _copy(PACKAGE, root / "src" / "prodflow")
    for name in PROJECT_FILES:
        _copy(project_folder() / name, root / name)


def _pack_inputs(dataset: StudyDataset, checksums: Mapping[str, str], root: Path) -> dict[str, str]:
    """Each input's place in the archive: where it was, unless that lies outside the working directory."""
    places: dict[str, str] = {}
    for file in [*checksums, *filter(None, [dataset.truth])]:
        if file in checksums and checksum(file) != checksums[file]:
            raise DataError(f"{file} has changed since the run. Run the workflow again, then package.")
        place = Path(file) if stays_inside(file) else Path("data", dataset.results.name, full_name(file))
        if place.as_posix() in places.values():
            place = Path("data", dataset.results.name, str(len(places)), full_name(file))
        places[os.path.normpath(file)] = places[file] = place.as_posix()
        # The demo's raw files are themselves results, which a run makes anew.
        if not place.is_relative_to(RESULTS / "simulated") and not (dataset.confidential and file in checksums):
            _copy(Path(file), root / place)
    return places


def _with_paths(settings: Any, places: Mapping[str, str]) -> Any:
    if isinstance(settings, Mapping):
        return {key: _with_paths(value, places) for key, value in settings.items()}
    if isinstance(settings, list):
        return [_with_paths(value, places) for value in settings]
    if isinstance(settings, str):
        return places.get(os.path.normpath(os.path.expanduser(settings)), settings)
    return settings


def _pack_results(dataset: PackedDataset, root: Path) -> list[str]:
    """The figures and the report are drawn again from the public tables, so that they show no more than those do."""
    from prodflow.report.publish import write_figures_and_report

    source, target = RESULTS / dataset.folder, root / PUBLISHED / dataset.folder
    withheld = write_public_tables(source, target, dataset)
    write_figures_and_report(target, dataset.name, dataset.simulated)
    if not dataset.confidential and not dataset.rules.apply:
        for file in FIRM_LEVEL:
            if (source / file).exists():
                _copy(source / file, target / file)
    return withheld


def _pins(installed: Mapping[str, str]) -> str:
    """The versions that the run had, of the packages that prodflow uses."""
    lines = (project_folder() / "requirements.txt").read_text(encoding="utf-8").splitlines()
    used = {line.split("==")[0].lower().replace("_", "-") for line in lines}
    return "".join(f"{name}=={version}\n" for name, version in installed.items() if name in used)
