"""The plans, settings, resources and locks of a run, in the form that Snakemake's rules take them."""

import atexit
import contextlib
import inspect
import json
import logging
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from prodflow.bundle import default_config
from prodflow.errors import ProdflowError
from prodflow.estimators.registry import get_method
from prodflow.files import safe_name
from prodflow.pipeline.config_file import merged, read_config
from prodflow.pipeline.execution import cluster
from prodflow.pipeline.execution.locking import LEASE, LOCKS, Superseded, read_lease
from prodflow.pipeline.execution.resources import Needs, needs
from prodflow.pipeline.execution.scheduling import expected_seconds
from prodflow.pipeline.execution.workers import WORKERS, JobRequest
from prodflow.pipeline.freshness.origin import GIVEN_FILES, Origin
from prodflow.pipeline.freshness.records import ALTERED, recall_checksums
from prodflow.pipeline.freshness.specs import JobSpecs
from prodflow.pipeline.freshness.triggers import backdate, trigger
from prodflow.pipeline.invocation import Invocation
from prodflow.pipeline.job import RESULTS, WORKFLOW, Job
from prodflow.pipeline.plan import Plan

Wildcards = Any
FIRST = 100
"""The priority of jobs that others wait for or that find mistakes early. No fit has a higher one."""
LONG = 50
"""The priority of a job that may outlast many others, or leads to one that may, and so should start before them."""

_logger = logging.getLogger("prodflow")


class Controller:
    started: ClassVar[list["Controller"]] = []
    """Those of this process that went on to work on results, as opposed to planning or listing them."""

    def __init__(self, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> None:
        self._invocation, self._checkpoints = Invocation(workflow), checkpoints
        self._main, self._cores = self._invocation.is_main, lambda: workflow.cores
        self._folders: list[str] = []
        self._triggers: dict[Job, str] = {}
        self._needs: dict[Job, Needs] = {}
        with _one_message():
            # A job on a cluster reads the Snakefile again, perhaps hours later. It gets the config as it was.
            self._lease = {} if self._main else read_lease()
            files = json.loads(os.environ[GIVEN_FILES]) if GIVEN_FILES in os.environ else self._invocation.config_files
            # Configs are merged key by key, so the default is read only if the user names no datasets of their own.
            if "datasets" not in config:
                files = [default_config(), *files]
                self._lease = self._lease or {"default_config": read_config(files[:1], _warn)}
                config = merged(self._lease.get("default_config", {}), config)
            self.specs = JobSpecs(config, Origin.of(files, config) if self._main else None, self._await_cleaning)
        self.plans = self.specs.plans

    def datasets(self, label: str | None = None) -> str:
        """A pattern for the wildcard `dataset`: all datasets, or those with this estimator."""
        own = [folder for folder, plan in self.plans.items() if label is None or label in plan.labels]
        return "|".join(map(re.escape, own))

    def estimator_rules(self) -> dict[str, str]:
        """The name of each estimator's rule, by the label's safe form."""
        labels = (label for plan in self.plans.values() for label in plan.labels)
        return {key: "estimate_" + (safe_name(f"{key}.") if "-" in key else key).replace("-", "_") for key in labels}

    def files(self, select: Callable[..., Any], **known: str) -> Callable[[Wildcards], Any]:
        """An input function from a method of `Plan`, whose further arguments are wildcards or `known`."""
        names = list(inspect.signature(select).parameters)[1:]

        def function(wildcards: Wildcards) -> Any:
            with _one_message():
                given = {**dict(wildcards.items()), **known}
                return select(self.plans[wildcards.dataset], *(given[name] for name in names))

        return function

    def each_dataset(self, select: Callable[[Plan], list[str]]) -> list[str]:
        return [file for plan in self.plans.values() for file in select(plan)]

    def study_cells(self, wildcards: Wildcards) -> list[str]:
        folder = f"{RESULTS}/monte_carlo/{wildcards.study}"
        return [f"{folder}/cells/{cell}.parquet" for cell in self.specs.cells(wildcards.study)]

    def watch(self, job: Job) -> Callable[[Wildcards], list[str]]:
        """An input function that makes Snakemake run the job if its record is not current."""

        def function(wildcards: Wildcards) -> list[str]:
            with _one_message():
                return [self._trigger(_filled(job, wildcards))] if self._main else []

        return function

    def _trigger(self, job: Job) -> str:
        if job.step != "simulate":  # several configs may read the demo's files, but only one may write them
            self._enter(job.folder)
        if self._invocation.runs_jobs:
            backdate(job.root)
        if job.folder in self.plans and job.step != "clean_and_split":
            # Snakemake looks again only at jobs that wait for the cleaning, which may turn out to change nothing.
            self._await_cleaning(job.folder)
        if job not in self._triggers:
            if reason := self.specs.why_due(job):
                self._enter(job.folder)
                if self._invocation.executor == "dryrun":
                    print(f"{job.folder}: {job.name} is due, because {reason}")
                elif self._invocation.runs_jobs and reason.endswith(ALTERED):
                    _warn(f"{reason}, so it is made again.")
            self._triggers[job] = trigger(job, self.specs.spec(job), reason)
        return self._triggers[job]

    def _enter(self, folder: str) -> None:
        if folder in self._folders:
            return
        if self._invocation.runs_jobs:
            if self not in self.started:
                self.started.append(self)
                atexit.register(LOCKS.release)
            LOCKS.acquire(folder, self._lease | {"limits": vars(self._limits)}, self._on_slurm)
        recall_checksums(Path(RESULTS, folder))
        self._folders.append(folder)

    def _await_cleaning(self, folder: str) -> None:
        self._checkpoints.clean_and_split.get(dataset=folder)

    def resources(self, job: Job) -> dict[str, Callable[[Wildcards, int], int]]:
        def mem_mb(wildcards: Wildcards, attempt: int) -> int:
            return _within(self._needs_of(job, wildcards).on_attempt(attempt).mem_mb, self._limits.mem_mb)

        def runtime(wildcards: Wildcards, attempt: int) -> int:
            return _within(self._needs_of(job, wildcards).on_attempt(attempt).minutes, self._limits.minutes)

        return {"mem_mb": mem_mb, "runtime": runtime}

    def threads(self, job: Job) -> Callable[[Wildcards], int]:
        def threads(wildcards: Wildcards) -> int:
            wanted = _within(self._needs_of(job, wildcards).threads, self._limits.threads)
            if wanted == 1 or self._invocation.executor != "local":
                return wanted
            # Fits side by side use cores better than threads do, and a job that needs every core would start last.
            plan = self.plans[wildcards.dataset]
            jobs = plan.fit_jobs(plan.labels[job.key.partition(".")[0]])
            return max(1, min(wanted, self._cores() // len(jobs)))

        return threads

    def longest_first(self, label: str) -> int:
        """The priority of an estimator's jobs: the slower it is, the higher."""
        own = (plan.estimators[plan.labels[label]] for plan in self.plans.values() if label in plan.labels)
        seconds = max(expected_seconds(get_method(estimator.method), estimator.options, 10_000) for estimator in own)
        return min(FIRST - 1, 1 + round(6 * math.log2(1 + seconds)))

    def _needs_of(self, pattern: Job, wildcards: Wildcards) -> Needs:
        job = _filled(pattern, wildcards)
        # Snakemake asks again for every waiting job whenever it starts one. These jobs exist only once their data do.
        if job.step not in ("estimate", "analyse") or job not in self._needs:
            self._needs[job] = needs(job, self.specs)
        return self._needs[job]

    @property
    def _on_slurm(self) -> bool:
        return self._invocation.executor == "slurm"

    @cached_property
    def _limits(self) -> cluster.Limits:
        if not self._on_slurm:
            return cluster.Limits(**self._lease.get("limits", {}))
        cluster.require_snakemake()
        cluster.require_job_states()
        return cluster.job_limits(self._invocation.slurm_partitions())

    def run_script(self, script: str, inputs: Any, outputs: Any, log: Any, threads: int, resources: Any) -> None:
        """Call the script's `run` in a worker process. The other arguments are those of a rule's `run`.

        Snakemake's `script` directive would start Python and the libraries anew, which takes longer than most jobs.
        """
        files = _named(outputs)
        job = Job.of_record(files.pop("record"))
        if WORKFLOW / script != job.script:
            raise ValueError(f"the rule runs {script}, but its job is {job.step}")
        environment = {name: os.environ[name] for name in (LEASE,) if name in os.environ}
        environment |= {"TMPDIR": str(resources.tmpdir)} if resources.get("tmpdir") else {}
        spec = self.specs.spec(job)
        request = JobRequest(job, spec, _named(inputs), files, str(log[0]), threads, os.getcwd(), environment)
        if self._invocation.executor == "local":
            WORKERS.prepare(min(2, self._cores()))
        try:
            WORKERS.run(request, lambda message: _logger.info(f"{job.folder}: {message}"))
        except Superseded as error:
            # At once, or Snakemake would clear up by deleting the outputs, which now belong to another run.
            print(f"\nError: {error}.", file=sys.__stderr__, flush=True)
            os._exit(1)

    def summary(self) -> str:
        from prodflow.report.summary import closing_summary  # not at the top: every job on a cluster reads this module

        folders = self._datasets_run()
        studies = [Path(RESULTS, folder, "summary.md") for folder in self._folders if folder.startswith("monte_carlo/")]
        lines = [f"Study: {page}" for page in studies if page.exists()]
        return "\n".join([closing_summary(folders), *lines] if folders else lines)

    def _datasets_run(self) -> dict[str, Path]:
        return {plan.name: plan.root for folder, plan in self.plans.items() if folder in self._folders}

    def lack_of_estimates(self) -> str | None:
        """The error of a run whose jobs all finished, but in which no estimator could run on some dataset."""
        from prodflow.report.summary import without_estimates

        names = ", ".join(f"`{name}`" for name in without_estimates(self._datasets_run()))
        return f"Error: no estimator could run on {names}. `prodflow check` says what each needs." if names else None

    def print_summary(self) -> None:
        if not _logger.handlers:  # `prodflow run` prints it after its progress bar
            print(self.summary(), file=sys.stderr)
            if error := self.lack_of_estimates():
                sys.exit(error)


@contextlib.contextmanager
def _one_message() -> Iterator[None]:
    """Snakemake would bury the message under the traceback and the rule that asked."""
    try:
        yield
    except (ProdflowError, Superseded) as error:
        sys.exit(f"\nError: {error}\n")


def _warn(message: str) -> None:
    _logger.warning(f"Warning: {message}")


def _filled(job: Job, wildcards: Wildcards) -> Job:
    values = dict(wildcards.items())
    return Job(job.folder.format_map(values), job.step, job.key.format_map(values))


def _within(amount: int, limit: int | None) -> int:
    return min(amount, limit or amount)


def _named(files: Any) -> dict[str, Any]:
    return {name: str(own) if isinstance(own, str) else list(map(str, own)) for name, own in files.items()}
