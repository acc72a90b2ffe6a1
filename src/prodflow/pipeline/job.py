"""A job of the workflow: how it is named, and what its step is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

RESULTS = "results"
STATE = Path(".snakemake", "prodflow")
"""Locks, caches and copies of configs. Nothing that a result depends on is kept here."""


@dataclass(frozen=True)
class Job:
    folder: str
    """Under `results/`: a dataset's, `simulated/<demo>` or `monte_carlo/<study>`."""
    step: str
    """The module of `prodflow.pipeline.steps` that does the work."""
    key: str = ""
    """Which of the step's jobs this is, such as the event's name."""

    @property
    def name(self) -> str:
        return f"{self.step}.{self.key}" if self.key else self.step

    @property
    def root(self) -> Path:
        return Path(RESULTS, self.folder)

    @property
    def receipt(self) -> str:
        return f"{RESULTS}/{self.folder}/receipts/{self.name}.json"

    @classmethod
    def of_receipt(cls, path: str) -> Job:
        folder, _, name = path.removeprefix(f"{RESULTS}/").removesuffix(".json").rpartition("/receipts/")
        step, _, key = name.partition(".")
        return cls(folder, step, key)


@dataclass(frozen=True)
class Order:
    """All that decides a job's result, apart from its input files."""

    settings: dict[str, Any]
    code: str
    """The fingerprint of the code."""
    hints: dict[str, Any] = field(default_factory=dict)
    """Further settings that the step reads, but whose change alone is no reason to run it again."""


@dataclass
class Task:
    """What a step's `run` is given. It returns the files that it keeps besides `outputs`, if there are any."""

    job: Job
    settings: dict[str, Any]
    inputs: dict[str, Any]
    """A path or a list of paths, by the names in the rule."""
    outputs: dict[str, Any]
    threads: int = 1
    log: Callable[[str], None] = lambda message: None
    progress: Callable[[str], None] = lambda message: None
    """As `log`, and the user may see it while the job runs."""
