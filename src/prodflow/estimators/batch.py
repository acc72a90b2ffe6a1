"""One job of the workflow: one estimator on the industries in one file."""

import shutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from prodflow.data.panel import Panel
from prodflow.data.split import read_panel
from prodflow.estimators.base import Context
from prodflow.estimators.registry import parse_options
from prodflow.estimators.runner import job_seed, run_estimator
from prodflow.estimators.store import save_estimates
from prodflow.files import safe_name

PROGRESS_SECONDS = 30


def estimate_file(
    panel_path: Path,
    output: Path,
    *,
    dataset: str,
    label: str,
    method: str,
    options: Mapping[str, Any],
    seed: int,
    threads: int,
    log: Callable[[str], None],
) -> None:
    frame, spec = read_panel(panel_path)
    parsed = parse_options(method, options)
    checkpoints = output.with_suffix(".checkpoints")
    estimates = []
    for rows in frame.partition_by("industry"):
        industry = rows["industry"][0]
        context = Context(
            seed=job_seed(seed, dataset, industry, label),
            threads=threads,
            checkpoint=checkpoints / safe_name(industry),
            progress=_progress(f"{dataset}: {label} on {industry}", log),
        )
        estimates.append(run_estimator(Panel.from_frame(rows, spec), method, parsed, context, label))
        log(repr(estimates[-1]))
    save_estimates(estimates, output)
    shutil.rmtree(checkpoints, ignore_errors=True)


def _progress(prefix: str, log: Callable[[str], None]) -> Callable[[str], None]:
    """Everything goes to the log; the terminal hears from a long fit now and then."""
    last_shown = time.monotonic()

    def progress(message: str) -> None:
        nonlocal last_shown
        log(message)
        if time.monotonic() - last_shown > PROGRESS_SECONDS:
            last_shown = time.monotonic()
            print(f"{prefix}: {message}", flush=True)

    return progress
