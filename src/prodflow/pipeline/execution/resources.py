"""The cores, memory and time that each job asks for. A job that is tried again asks for more."""

import os
from dataclasses import dataclass
from pathlib import Path

from prodflow.data.split import SplitIndex, read_index
from prodflow.estimators.registry import get_method
from prodflow.monte_carlo.registry import get_study
from prodflow.pipeline.freshness.specs import JobSpecs
from prodflow.pipeline.job import Job
from prodflow.pipeline.plan import Plan

_BASE_MB = 1500
"""On a cluster a job is two Snakemake processes and a worker, before it holds any data."""
_MARGIN = 8
"""A job may take this many times its expected time: nodes differ, and so do the searches for solutions."""


@dataclass(frozen=True)
class Needs:
    mem_mb: int = _BASE_MB
    minutes: int = 15
    threads: int = 1

    def on_attempt(self, attempt: int) -> "Needs":
        return Needs(attempt * self.mem_mb, 2 ** (attempt - 1) * self.minutes, self.threads)


def needs(job: Job, specs: JobSpecs) -> Needs:
    match job.step:
        case "simulate":
            return Needs()
        case "early_figures" | "figures" | "report" | "summarize_study":
            return Needs(2000)
        case "replicate_cell":
            study = Path(job.folder).name
            seconds = get_study(study).cost * specs.config.monte_carlo.replications_of(study)
            return Needs(2000, _minutes(seconds))
    plan = specs.plans[job.folder]
    if job.step == "clean_and_split":
        # A compressed or binary file can grow twentyfold in memory.
        megabytes = sum(os.path.getsize(path) for path in plan.raw_files() if os.path.exists(path)) // 2**20
        return Needs(_BASE_MB + 20 * megabytes, 15 + megabytes // 100)
    # A dry run asks before the data are cleaned or a damaged index is made again.
    try:
        index = read_index(plan.root / "clean")
    except (OSError, ValueError, TypeError):
        index = SplitIndex({}, [], [], {})
    if job.step == "estimate":
        return _of_fits(plan, index, job.key)
    # Past cleaning, only an event holds more than one batch of firm-years.
    whole = job.step in ("event", "check_event")
    held = index.rows if whole else index.batches.get(job.key) or max(index.batches.values(), default=0)
    seconds = (held if job.step == "analyse" else index.rows) * (1 + len(plan.estimators)) / 100_000
    # An event holds its outcomes one at a time.
    bytes_a_row = 1000 if whole else 500 * (1 + len(plan.estimators))
    if job.step == "event" and (draws := plan.events[job.key][1].difference_bootstrap):
        # Each draw of the difference's bootstrap follows every compared estimator in every industry.
        cost = sum(get_method(estimator.method).cost for estimator in plan.estimators.values())
        bytes_a_row += 500 * len(plan.estimators)
        seconds += draws * cost * (len(index.industries) + index.rows / 10_000) / _MARGIN
    fits = len(index.industries) * len(plan.estimators)
    # The errors of decompositions and quantiles are worked out for one whole industry at a time.
    largest = max((own.rows for own in index.industries.values() if job.step == "analyse"), default=0)
    megabytes = held * bytes_a_row // 10**6 + fits // 2 + largest // 500
    return Needs(_BASE_MB + megabytes, 10 + _minutes(seconds))


def _of_fits(plan: Plan, index: SplitIndex, key: str) -> Needs:
    label, _, industries = key.partition(".")
    files = plan.fits(plan.labels[label], index).jobs.get(industries, [])
    seconds = sum(file.seconds for file in files)
    # A job holds one file of the panel and its estimates at a time, and fits one industry at a time.
    held = max((index.batches[file.batch] for file in files), default=0)
    fitted = max((index.industries[name].rows for file in files for name in file.industries), default=0)
    threads = get_method(plan.estimators[plan.labels[label]].method).threads
    return Needs(_BASE_MB + held // 1000 + fitted // 50, 5 + _minutes(seconds), threads)


def _minutes(seconds: float) -> int:
    return 5 + int(_MARGIN * seconds / 60)
