"""Whether the results in the working directory are those of the config, data and code as they now stand."""

import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from prodflow.data.origin import listing
from prodflow.errors import ConfigError
from prodflow.pipeline.config_file import print_warning
from prodflow.pipeline.freshness.origin import Origin
from prodflow.pipeline.freshness.records import JobRecord, recall_checksums
from prodflow.pipeline.freshness.specs import JobSpecs
from prodflow.pipeline.job import RESULTS, Job
from prodflow.pipeline.plan import DEMO_FILES, Plan
from prodflow.report.replication.record import RECORD, read_record

_FINISH = "A run that was stopped, or had a target such as `tables`, leaves these out. `prodflow run` adds them."
_SHARED = ("seed", "batches")
_TABLE_STEPS = ("publish_panel", "collect_tables", "collect_firm_years", "collect_events")


def current_config(warn: Callable[[str], None] = print_warning) -> dict[str, Any]:
    """The config of every finished dataset under `results/`, each as the file that it was run from now has it."""
    finished = [path.parent for path in sorted(Path(RESULTS).glob(f"*/{RECORD}"))]
    unfinished = [path.parent for path in sorted(Path(RESULTS).glob("*/clean")) if path.parent not in finished]
    if not finished:
        if unfinished:
            raise ConfigError(f"{' '.join(map(_unfinished, unfinished))} {_FINISH}")
        raise ConfigError(f"there is no run under {Path(RESULTS).resolve()}. Use `prodflow run` first.")
    for root in unfinished:
        warn(f"{_unfinished(root)} It is left out. {_FINISH}")
    configs = [_as_it_stands(root, warn) for root in finished]
    if len({json.dumps([config[key] for key in _SHARED]) for config in configs}) > 1:
        raise ConfigError(
            "results/ holds runs with different values of `seed` or `batches`. Name the config of one run with "
            "--configfile."
        )
    return {**configs[0], "datasets": {name: own for config in configs for name, own in config["datasets"].items()}}


def _unfinished(root: Path) -> str:
    missing = [name for name in ("tables", "firm_years.parquet", "report.html", RECORD) if not (root / name).exists()]
    has = "" if "tables" in missing else "has tables, but "
    return f"{root} {has}lacks {listing(missing)}."


def _as_it_stands(root: Path, warn: Callable[[str], None]) -> dict[str, Any]:
    record = JobRecord.read(Job(root.name, "record_run").record)
    if reason := record.changed_output() if record else "its record is missing or was left by an earlier release":
        raise ConfigError(f"the run in {root} cannot be used as it is, because {reason}. Use `prodflow run` first.")
    recorded, origin = read_record(root)["config"], Origin.read(root)
    ((name, own),) = recorded["datasets"].items()
    values = origin.values(warn) or {}
    datasets = values.get("datasets")
    for key, settings in datasets.items() if isinstance(datasets, Mapping) else ():
        if str(key) == name:
            config = JobSpecs(values).config
            return {"seed": config.seed, "batches": config.batches, "datasets": {name: settings}}
    where = f"is no longer in {', '.join(origin.files)}" if origin.files else "was run from an unknown config file"
    caution = ", and its raw data count as not redistributable" if own.get("redistributable") else ""
    warn(
        f"the dataset {name} {where}. The settings of its last run are used{caution}. To use other settings, add "
        "--configfile."
    )
    return recorded | {"datasets": {name: own | {"redistributable": False} if caution else own}}


def require_current(values: Mapping[str, Any]) -> None:
    """Raises unless a run of this config would change no result."""
    specs = JobSpecs(values)
    for plan in specs.plans.values():
        if plan.root.exists() and not (plan.root / RECORD).exists():
            raise ConfigError(f"{_unfinished(plan.root)} {_FINISH}")
        recall_checksums(plan.root)
        for job in _jobs(plan):
            if reason := specs.why_due(job):
                raise _outdated(plan, job, reason)
        # The record also holds what decides no result, such as `redistributable`, so only its files are compared.
        job = Job(plan.folder, "record_run")
        record = JobRecord.read(job.record)
        if reason := record.changed_file() if record else "it has not finished yet":
            raise _outdated(plan, job, reason)


def _jobs(plan: Plan) -> Iterator[Job]:
    """Each only once those before it are known to be current, since the later ones depend on the clean data."""
    raw = set(plan.raw_files())
    yield from (Job(f"simulated/{demo}", "simulate") for demo, files in DEMO_FILES.items() if raw & set(files))
    yield Job(plan.folder, "clean_and_split")
    yield from plan.estimate_jobs()
    yield from plan.analysis_jobs()
    yield from (Job(plan.folder, step, key) for key in plan.events for step in ("check_event", "event"))
    yield from (Job(plan.folder, step) for step in _TABLE_STEPS)
    yield from (Job(plan.folder, "export_firm_years", form) for form in plan.export_forms())


def _outdated(plan: Plan, job: Job, reason: str) -> ConfigError:
    return ConfigError(
        f"the results of {plan.name} are missing, or older than the data, config or code: the step {job.name} must "
        f"run again, because {reason}. Use `prodflow run` first."
    )
