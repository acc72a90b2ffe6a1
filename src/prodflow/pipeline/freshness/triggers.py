"""Telling Snakemake which jobs are due, by its own rule that a job runs when an input is newer than an output.

Each job has one small extra input, its trigger. It is dated 1980 at first, and written anew whenever the job is due.
"""

import contextlib
import os
import time
from functools import cache
from pathlib import Path

from prodflow.pipeline.freshness.records import digest
from prodflow.pipeline.job import STATE, Job, JobSpec

_LONG_AGO = (315_619_200, 315_619_200)


def trigger(job: Job, spec: JobSpec, reason: str | None) -> str:
    """The job's trigger, which makes it run if there is a reason."""
    # Named by the settings, so that a dry run of other settings leaves this one alone.
    path = STATE / "triggers" / job.folder / f"{job.name}.{digest(spec.settings, spec.code)[:8]}"
    if reason or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        # Snakemake passes over a small input whose content is as before.
        path.write_text(f"{time.time_ns()} {reason or ''}\n", encoding="utf-8")
        if not reason:
            os.utime(path, _LONG_AGO)
    return str(path)


@cache
def backdate(root: Path) -> None:
    """Results may be dated ahead, as when unzipped in another time zone, and then no trigger would be newer."""
    STATE.mkdir(parents=True, exist_ok=True)
    os.utime(STATE)
    now = STATE.stat().st_mtime  # by the file server's clock
    for path in root.rglob("*"):
        with contextlib.suppress(OSError):
            if path.stat().st_mtime > now:
                os.utime(path, (now - 2, now - 2))
