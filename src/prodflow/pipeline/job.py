"""A job of the workflow: how it is named, and what its script is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prodflow.bundle import project_folder

RESULTS = "results"
WORKFLOW = project_folder() / "workflow"
STATE = Path(".snakemake", "prodflow")
"""Locks, caches and copies of configs. Nothing that a result depends on is kept here."""


def script_of(step: str) -> Path:
    return WORKFLOW / "scripts" / f"{step}.py"


@dataclass(frozen=True)
class Job:
    folder: str
    """Under `results/`: a dataset's, `simulated/<demo>` or `monte_carlo/<study>`."""
    step: str
    """The name of the script in `workflow/scripts/` that does the work."""
    key: str = ""
    """Which of the step's jobs this is, such as the event's name."""

    @property
    def name(self) -> str:
        return f"{self.step}.{self.key}" if self.key else self.step

    @property
    def root(self) -> Path:
        return Path(RESULTS, self.folder)

    @property
    def script(self) -> Path:
        return script_of(self.step)

    @property
    def record(self) -> str:
        """The file in which the finished job notes what went in and what came out."""
        return f"{RESULTS}/{self.folder}/jobs/{self.name}.json"

    @classmethod
    def of_record(cls, path: str) -> Job:
        folder, _, name = path.removeprefix(f"{RESULTS}/").removesuffix(".json").rpartition("/jobs/")
        step, _, key = name.partition(".")
        return cls(folder, step, key)


@dataclass(frozen=True)
class JobSpec:
    """All that decides a job's result, apart from its input files."""

    settings: dict[str, Any]
    code: str
    """The fingerprint of the code."""
    hints: dict[str, Any] = field(default_factory=dict)
    """Further settings that the step reads, but whose change alone is no reason to run it again."""


@dataclass
class Task:
    """What a script's `run` is given. It returns the files that it keeps besides `outputs`, if there are any."""

    job: Job
    settings: dict[str, Any]
    inputs: dict[str, Any]
    """A path or a list of paths, by the names in the rule."""
    outputs: dict[str, Any]
    threads: int = 1
    log: Callable[[str], None] = lambda message: None
    progress: Callable[[str], None] = lambda message: None
    """As `log`, and the user may see it while the job runs."""
