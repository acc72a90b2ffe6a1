"""One dataset's part of a run: its files and its jobs, as the config and the clean panel decide them."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.bundle import PACKAGE
from prodflow.config.base import local_path
from prodflow.config.events import Event
from prodflow.data.files import source_files
from prodflow.data.movers import MOVERS, movers_digests
from prodflow.data.split import SplitIndex, read_index, read_spec
from prodflow.errors import ConfigError, DataError
from prodflow.estimators.registry import METHODS, get_method
from prodflow.files import safe_name
from prodflow.pipeline.config import Config, Dataset, Estimator
from prodflow.pipeline.execution.scheduling import FitFile, assign_jobs, expected_seconds
from prodflow.pipeline.freshness.imports import fingerprint
from prodflow.pipeline.freshness.records import digest
from prodflow.pipeline.job import RESULTS, Job, script_of
from prodflow.pipeline.outputs import ALL_TABLES, tables
from prodflow.simulate.demo import FILES

DEMO_FILES = {demo: [f"{RESULTS}/simulated/{demo}/{file}" for file in files] for demo, files in FILES.items()}
EXPORT_ROWS = 200_000


@dataclass(frozen=True)
class PlannedFits:
    """All fits of one estimator on one dataset."""

    jobs: dict[str, list[FitFile]]
    fingerprints: dict[str, str]
    """By industry: of the rows, options, code and seed that make its estimate."""


@dataclass
class Plan:
    name: str
    """As the user wrote it. Wildcards and paths hold its safe form, `folder`."""
    config: Config
    await_cleaning: Callable[[str], object] = lambda folder: None
    """Called before anything is read from the clean data. In the workflow it raises until they are current."""
    _index: SplitIndex | None = None
    _fits: dict[str, tuple[SplitIndex, PlannedFits]] = field(default_factory=dict)
    _basis: tuple[dict[str, Any], dict[str, str]] | None = None

    def __post_init__(self) -> None:
        self.dataset: Dataset = self.config.datasets[self.name]
        self.folder = safe_name(self.name)
        self.root = Path(RESULTS, self.folder)
        self.estimators: dict[str, Estimator] = {key: self.dataset.estimator(key) for key in self.dataset.estimators}
        self.labels = {safe_name(label): label for label in self.estimators}
        self.events: dict[str, tuple[str, Event]] = {safe_name(k): (k, v) for k, v in self.dataset.events.items()}

    def raw_files(self) -> list[str]:
        if message := self.dataset.unanswered(self.name):
            raise ConfigError(message)
        return [_existing(path) for path in source_files(self.dataset)]

    def truth_file(self) -> list[str]:
        return [_existing(local_path(self.dataset.truth))] if self.dataset.truth else []

    def index(self) -> SplitIndex:
        if self._index is None:
            self.await_cleaning(self.folder)
            self._index = read_index(self.root / "clean")
        return self._index

    def clean_panel(self) -> str:
        self.index()
        return f"{self.root}/clean/panel.parquet"

    def analysis_basis(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The analyses' settings, and the digests of each industry's firms that also have rows elsewhere.

        Cleaning checks those settings too, but does not run again when only they change.
        """
        if self._basis is None:
            path = self.clean_panel()
            settings = self.dataset.analysis_settings(pl.scan_parquet(path, glob=False), read_spec(path), self.name)
            self._basis = settings, movers_digests(self.root / "clean" / MOVERS)
        return self._basis

    def analysis_jobs(self) -> list[Job]:
        return [Job(self.folder, "analyse", batch) for batch in self.index().batches]

    def analysis_records(self) -> list[str]:
        """They stand for the files under `analyses/`."""
        return [job.record for job in self.analysis_jobs()]

    def data_tables(self) -> list[str]:
        return [f"{self.root}/clean/{name}" for name in self.index().tables]

    def batch_panel(self, batch: str) -> str:
        return f"{self.root}/clean/industries/{batch}.parquet"

    def fits(self, label: str, index: SplitIndex | None = None) -> PlannedFits:
        index = index or self.index()
        if label not in self._fits or self._fits[label][0] is not index:
            estimator = self.estimators[label]
            method = get_method(estimator.method)
            seconds = {
                name: expected_seconds(method, estimator.options, i.rows) for name, i in index.industries.items()
            }
            shared = digest(self.estimator_settings(label), self.estimator_code(label))
            fingerprints = {name: digest(shared, name, industry.digest) for name, industry in index.industries.items()}
            self._fits[label] = (
                index,
                PlannedFits(assign_jobs(index.members, seconds, self.config.batches), fingerprints),
            )
        return self._fits[label][1]

    def estimator_settings(self, label: str) -> dict[str, str | int]:
        estimator = self.estimators[label]
        options = json.dumps(dict(sorted(estimator.given.items())), default=str)
        names = {"dataset": self.name, "label": label, "method": estimator.method}
        return {**names, "options": options, "seed": self.config.seed}

    def estimator_code(self, label: str) -> str:
        return fingerprint(METHODS[self.estimators[label].method], script_of("estimate"))

    def estimate_file(self, label: str, batch: str) -> str:
        return f"{self.root}/estimates/{batch}/{safe_name(label)}.parquet"

    def part_file(self, label: str, industry: str) -> str:
        return f"{self.root}/parts/{safe_name(label)}/{safe_name(f'{industry}.')}.parquet"

    def fit_jobs(self, label: str, batches: set[str] | None = None) -> list[Job]:
        """The jobs that fit one estimator to these batches, by default to all."""
        return [
            Job(self.folder, "estimate", f"{safe_name(label)}.{name}")
            for name, files in self.fits(label).jobs.items()
            if batches is None or any(file.batch in batches for file in files)
        ]

    def split_batches(self, label: str) -> list[str]:
        """The batches that are fitted in parts, and then gathered."""
        return list(dict.fromkeys(p.batch for files in self.fits(label).jobs.values() for p in files if p.part))

    def estimate_jobs(self) -> list[Job]:
        self.index()
        gathering = [Job(self.folder, "gather", key) for key, label in self.labels.items() if self.split_batches(label)]
        return [*(job for label in self.estimators for job in self.fit_jobs(label)), *gathering]

    def batch_records(self, batch: str) -> list[str]:
        """They stand for its files under `estimates/`, which Snakemake would delete before a job if it knew them."""
        return [record for label in self.labels for record in self.file_records(batch, label)]

    def file_records(self, batch: str, label: str) -> list[str]:
        """Those that stand for one file under `estimates/`."""
        if label not in self.labels or batch not in self.index().batches:
            raise DataError(f"the dataset {self.name} has no estimates of `{label}` for `{batch}`.")
        if batch in self.split_batches(self.labels[label]):
            return [Job(self.folder, "gather", label).record]
        return [job.record for job in self.fit_jobs(self.labels[label], {batch})]

    def part_records(self, label: str) -> list[str]:
        return [job.record for job in self.fit_jobs(self.labels[label], set(self.split_batches(self.labels[label])))]

    def job_panels(self, label: str, industries: str) -> list[str]:
        return list(
            dict.fromkeys(self.batch_panel(file.batch) for file in self.fits(self.labels[label]).jobs[industries])
        )

    def event_files(self) -> list[str]:
        return [f"{self.root}/events/{key}.json" for key in self.events]

    def event_estimates(self, event: str) -> list[str]:
        return self.analysis_records() if self.events[event][1].needs_estimates else []

    def early_figures(self) -> list[str]:
        """The jobs that draw ahead, where they can run beside each other or beside the events."""
        methods = dict.fromkeys(own.method for own in self.estimators.values())
        topics = [name for name in methods if (PACKAGE / "report" / "figures" / f"{name}.py").exists()]
        beside = self.estimators and (topics or self.events)
        return [Job(self.folder, "early_figures", topic).record for topic in (*topics, "common")] if beside else []

    def export_forms(self) -> tuple[str, ...]:
        if self.dataset.exports is not None:
            return self.dataset.exports
        return ("csv", "dta") if self.estimators and self.index().rows <= EXPORT_ROWS else ()

    def export_files(self) -> list[str]:
        return [f"{self.root}/firm_years.{form}" for form in self.export_forms()]

    def table_targets(self) -> list[str]:
        return [*tables(ALL_TABLES, self.folder), f"{self.root}/panel.parquet", f"{self.root}/firm_years.parquet"]

    def all_targets(self) -> list[str]:
        return [*self.table_targets(), f"{self.root}/report.html", f"{self.root}/run.json"]


def _existing(path: Path) -> str:
    if not path.exists() and not any(str(path) in files for files in DEMO_FILES.values()):
        raise DataError(
            f"{path} does not exist. Paths in a config are relative to the working directory, {os.getcwd()}."
        )
    return str(path)
