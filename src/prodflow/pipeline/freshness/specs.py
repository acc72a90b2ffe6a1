"""The settings and the code behind each job. A change in either runs the job again."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from prodflow.data.split import lacks_column
from prodflow.estimators.registry import describe_estimator
from prodflow.monte_carlo.registry import STUDIES, get_study
from prodflow.pipeline.config import Config, parse_config
from prodflow.pipeline.freshness.imports import fingerprint
from prodflow.pipeline.freshness.origin import Origin
from prodflow.pipeline.freshness.records import digest, why_due
from prodflow.pipeline.job import STATE, Job, JobSpec, script_of
from prodflow.pipeline.plan import Plan

Settings = dict[str, Any]


class JobSpecs:
    """Of one run, from its config as written."""

    def __init__(
        self,
        written: Mapping[str, Any],
        origin: Origin | None = None,
        await_cleaning: Callable[[str], object] = lambda folder: None,
    ) -> None:
        self.config: Config = parse_config(written)
        self._written = {str(name): own for name, own in written["datasets"].items()}
        self._origin = origin or Origin()
        plans = [Plan(name, self.config, await_cleaning) for name in self.config.datasets]
        self.plans = {plan.folder: plan for plan in plans}
        self._specs: dict[Job, JobSpec] = {}

    def spec(self, job: Job) -> JobSpec:
        if job not in self._specs:
            self._specs[job] = self._spec(job)
        return self._specs[job]

    def _spec(self, job: Job) -> JobSpec:
        step, name = job.script, Path(job.folder).name
        # Whole packages are named where a step finds modules by name, which no import reveals.
        match job.step:
            case "simulate":
                return JobSpec({"name": name, "seed": self.config.seed}, fingerprint(step, "prodflow.simulate.demo"))
            case "replicate_cell":
                return JobSpec(self._cell(name, job.key), fingerprint(step, STUDIES[name], "prodflow.estimators"))
            case "summarize_study":
                settings = {"study": name, "seed": self.config.seed, "cells": list(self.cells(name))}
                return JobSpec(settings, fingerprint(step, STUDIES[name]))
        plan = self.plans[job.folder]
        match job.step:
            case "clean_and_split":
                # What the estimators and events say is a hint, so that changing them does not clean the data again.
                settings = {"source": plan.dataset.source_settings(), "batches": self.config.batches}
                settings |= {"treatments": plan.dataset.treatments()}
                hints = {"dataset": self._written[plan.name], "name": plan.name}
                return JobSpec(
                    settings | {"files": plan.raw_files()}, fingerprint(step, "prodflow.data.layouts"), hints
                )
            case "estimate":
                key, _, industries = job.key.partition(".")
                return JobSpec(_estimate(plan, plan.labels[key], industries), plan.estimator_code(plan.labels[key]))
            case "figures" | "early_figures":
                cache = {"folder": str(STATE / "figures" / job.folder), "code": fingerprint("prodflow.report.figures")}
                return JobSpec({"dataset": _identity(plan), "cache": cache}, fingerprint(step))
            case "record_run":
                own = {"seed": self.config.seed, "batches": self.config.batches}
                config = own | {"datasets": {plan.name: self._written[plan.name]}}
                return JobSpec({"config": config, "origin": vars(self._origin)}, fingerprint(step))
        return JobSpec(_SETTINGS[job.step](plan, job.key), fingerprint(step))

    def why_due(self, job: Job) -> str | None:
        if (reason := why_due(job, self.spec(job))) or job.step != "clean_and_split":
            return reason
        lacking = lacks_column(job.root / "clean", self.plans[job.folder].dataset.mentioned())
        return "a setting names a column that the clean panel lacks" if lacking else None

    def cells(self, study: str) -> Mapping[str, Any]:
        return get_study(study).cells(self.config.monte_carlo.grid_of(study))

    def _cell(self, study: str, cell: str) -> Settings:
        replications = self.config.monte_carlo.replications_of(study)
        return {"study": study, "cell": self.cells(study)[cell], "replications": replications, "seed": self.config.seed}


def _identity(plan: Plan, key: str = "") -> Settings:
    return {"name": plan.name, "simulated": plan.dataset.simulated}


def _estimate(plan: Plan, label: str, industries: str) -> Settings:
    fits, index = plan.fits(label), plan.index()
    files = []
    for file in fits.jobs[industries]:
        whole = plan.estimate_file(label, file.batch)
        parts = [plan.part_file(label, name) for name in file.industries]
        files.append(
            {
                "name": file.name,
                "panel": plan.batch_panel(file.batch),
                "rows": {name: index.industries[name].digest for name in file.industries},
                "fingerprints": {name: fits.fingerprints[name] for name in file.industries},
                "path": parts[0] if file.part else whole,
                "elsewhere": [whole] if file.part else parts,
            }
        )
    return plan.estimator_settings(label) | {"files": files}


def _gather(plan: Plan, key: str) -> Settings:
    label, members = plan.labels[key], plan.index().members
    fingerprints = plan.fits(label).fingerprints
    return {
        plan.estimate_file(label, batch): {plan.part_file(label, name): [fingerprints[name]] for name in members[batch]}
        for batch in plan.split_batches(label)
    }


def _estimates(plan: Plan, key: str = "") -> Settings:
    """With the fingerprints that each file of estimates must hold."""
    files = {
        plan.estimate_file(label, batch): [fingerprints[name] for name in names]
        for label in plan.estimators
        for fingerprints in [plan.fits(label).fingerprints]
        for batch, names in plan.index().members.items()
    }
    return _identity(plan) | {"estimates": files}


def _analyse(plan: Plan, batch: str) -> Settings:
    index, (settings, movers) = plan.index(), plan.analysis_basis()
    names = index.members[batch]
    rows = {name: index.industries[name].digest for name in names}
    fits = {plan.estimate_file(label, batch): plan.fits(label).fingerprints for label in plan.estimators}
    shared = digest(settings, fingerprint(script_of("analyse")))
    each = {name: digest(shared, rows[name], movers.get(name), [own[name] for own in fits.values()]) for name in names}
    return {
        "panel": plan.batch_panel(batch),
        "rows": rows,
        "estimates": {file: [own[name] for name in names] for file, own in fits.items()},
        "analyses": settings,
        "path": f"{plan.root}/analyses/{batch}.zip",
        "industries": each,
        "fingerprint": digest(each),
    }


def _analysed(plan: Plan) -> Settings:
    """With the fingerprint that each file of analyses must have."""
    batches = (_analyse(plan, batch) for batch in plan.index().batches)
    return {"analysed": {own["path"]: own["fingerprint"] for own in batches}}


def _tables(plan: Plan, key: str) -> Settings:
    estimators = [describe_estimator(label, own.method, own.options) for label, own in plan.estimators.items()]
    own = {"estimators": estimators, "truth": plan.truth_file(), "analyses": plan.analysis_basis()[0]}
    return _identity(plan) | _analysed(plan) | own


def _firm_years(plan: Plan, key: str) -> Settings:
    panels = [plan.batch_panel(batch) for _ in plan.estimators for batch in plan.index().members]
    return _estimates(plan) | _analysed(plan) | {"panels": panels}


def _check_event(plan: Plan, key: str) -> Settings:
    name, event = plan.events[key]
    return {"dataset": plan.name, "name": name, "event": event.model_dump_json()}


def _event(plan: Plan, key: str) -> Settings:
    # The fingerprints cover the estimators' code too, which the bootstrap of their differences runs.
    read = _analysed(plan) if plan.events[key][1].needs_estimates and plan.estimators else {"analysed": {}}
    estimators = {label: [estimator.method, estimator.given] for label, estimator in plan.estimators.items()}
    return _check_event(plan, key) | read | {"estimators": estimators, "seed": plan.config.seed}


_SETTINGS: dict[str, Callable[[Plan, str], Settings]] = {
    "publish_panel": lambda plan, key: {"tables": plan.data_tables()},
    "gather": _gather,
    "analyse": _analyse,
    "collect_tables": _tables,
    "collect_firm_years": _firm_years,
    "export_firm_years": lambda plan, key: {},
    "check_event": _check_event,
    "event": _event,
    "collect_events": lambda plan, key: _identity(plan) | {"events": list(plan.events)},
    "report": _identity,
}
