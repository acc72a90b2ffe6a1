"""One estimator on some industries. An industry whose stored estimate has the right fingerprint is not fitted again."""

import gc
import json
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.data.panel import Panel, PanelSpec
from prodflow.data.split import by_industry, read_digests, read_panel
from prodflow.estimation.base import Context
from prodflow.estimation.result import Estimate
from prodflow.estimation.runner import job_seed
from prodflow.estimation.store import save_estimates, stored_fingerprints
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.files import safe_name, write_text
from prodflow.pipeline.execution.usage import measured
from prodflow.pipeline.freshness.stored import reusable, unexpected_content
from prodflow.pipeline.job import Task


def run(task: Task) -> list[str]:
    for file in task.settings["files"]:
        if stored_fingerprints(file["path"]) == list(file["fingerprints"].values()):
            task.log(f"kept {file['path']}")
            continue
        own = Path(file["name"], safe_name(task.settings["label"]))
        with measured(task.job.root / "benchmarks" / f"{own}.tsv"):
            estimates = _estimate_file(task, file)
        write_text("".join(f"{estimate!r}\n" for estimate in estimates), task.job.root / "logs" / f"{own}.log")
    return [file["path"] for file in task.settings["files"]]


def _estimate_file(task: Task, file: Mapping[str, Any]) -> list[Estimate]:
    fingerprints, checkpoints = file["fingerprints"], Path(file["path"]).with_suffix(".checkpoints")
    known = reusable([file["path"], *file["elsewhere"]], fingerprints.values())
    if not file["rows"].items() <= read_digests(file["panel"]).items():
        raise unexpected_content(file["panel"])
    frame, spec = read_panel(file["panel"])
    industries = by_industry(frame)
    for industry, fingerprint in fingerprints.items():
        if fingerprint not in known:
            estimate = _fit(task, industries[industry], spec, checkpoints / safe_name(industry))
            known[fingerprint] = replace(estimate, fingerprint=fingerprint)
            task.log(f"fitted industry {industry}: {estimate.status}")
            gc.collect(1)  # a fit leaves a few cycles that hold large arrays, and workers seldom collect
    estimates = [known[fingerprint] for fingerprint in fingerprints.values()]
    save_estimates(estimates, file["path"])
    shutil.rmtree(checkpoints, ignore_errors=True)
    return estimates


def _fit(task: Task, rows: pl.DataFrame, spec: PanelSpec, checkpoint: Path) -> Estimate:
    settings, industry = task.settings, rows["industry"][0]
    label, method = settings["label"], settings["method"]
    context = Context(
        seed=job_seed(settings["seed"], settings["dataset"], industry, label),
        threads=task.threads,
        checkpoint=checkpoint,
        progress=lambda message: task.progress(f"{label} on {industry}: {message}"),
    )
    options = parse_options(method, json.loads(settings["options"]))
    try:
        return run_estimator(Panel.from_frame(rows, spec), method, options, context, label)
    except Exception as error:
        error.add_note(f"while fitting industry {industry}")
        raise
