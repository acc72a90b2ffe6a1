"""What a SLURM cluster allows, asked of the cluster itself. The profile and the rules keep within it.

The news of jobs comes from `squeue`, or from `sacct` where MinJobAge is under 200 seconds; `--slurm-status-command`
overrides that. With `sacct`, Snakemake's plugin does not recognise a job that was cancelled by hand.
"""

import getpass
import re
import subprocess
import time
from collections.abc import Collection
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from prodflow.errors import ConfigError

MOST_JOBS = 100
_JOBS_PER_CORE = 4
# The executor asks at most 180 seconds apart, and waits for ever for a job that SLURM has forgotten by then.
_SAFE_JOB_AGE = 200
# With a shorter memory than this the executor turns to the accounts, whether or not there are any.
_LEAST_JOB_AGE = 30
# Before this, a job behind a checkpoint is not confined to its own rule, and tries to run the jobs that precede it.
_OLDEST_SNAKEMAKE = "9.6.2"


@dataclass(frozen=True)
class Limits:
    """The most that one job can get. SLURM leaves a job that asks for more in the queue for ever, or refuses it."""

    threads: int | None = None
    mem_mb: int | None = None
    minutes: int | None = None


def _ask(*command: str) -> str | None:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if done.returncode else done.stdout


def job_limits(partitions: Collection[str] | None) -> Limits:
    """In these partitions; in the default one if they are empty, and in any if they are not known."""
    return parse_limits(_ask("sinfo", "--noheader", "--exact", "--format", "%P|%c|%m|%l") or "", partitions)


def parse_limits(listing: str, partitions: Collection[str] | None) -> Limits:
    rows = [line.strip().split("|") for line in listing.splitlines() if line.count("|") == 3]
    if partitions is not None:
        rows = [row for row in rows if (row[0].rstrip("*") in partitions if partitions else row[0].endswith("*"))]
    if not rows:
        return Limits()
    nodes = [(int(cores.rstrip("+")), int(memory.rstrip("+"))) for _, cores, memory, _ in rows]
    # Cores and memory must be those of one node. SLURM reports 1 MB where it does not hand out memory.
    memory, cores = max((memory, cores) for cores, memory in nodes)
    minutes = [limit for row in rows if (limit := _minutes(row[3]))]
    return Limits(cores, memory if memory > 1 else None, max(minutes) if len(minutes) == len(rows) else None)


def _minutes(text: str) -> int | None:
    """From days-hours:minutes:seconds, of which the first two may be left out."""
    found = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", text)
    return found and 1440 * int(found[1] or 0) + 60 * int(found[2] or 0) + int(found[3])


def queue_length() -> int:
    """How many jobs to have in the queue at once. A small cluster gains nothing from a long queue."""
    cores = re.findall(r"/(\d+)$", _ask("sinfo", "--noheader", "--format", "%C") or "", re.MULTILINE)
    return min(MOST_JOBS, _JOBS_PER_CORE * sum(map(int, cores))) or MOST_JOBS


def status_command() -> str:
    """`squeue` where it remembers finished jobs long enough: it needs no accounting, and it reports cancelled jobs."""
    return "sacct" if _job_age() < _SAFE_JOB_AGE and _keeps_accounts() else "squeue"


def require_snakemake() -> None:
    def numbers(text: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", text)[:3]]

    if numbers(installed := version("snakemake")) < numbers(_OLDEST_SNAKEMAKE):
        raise ConfigError(
            f"a run on SLURM needs Snakemake {_OLDEST_SNAKEMAKE} or later, and this is {installed}. Upgrade it, or "
            "submit one job that runs prodflow without a profile."
        )


def require_job_states() -> None:
    if _ask("sinfo", "--noheader") is None:
        raise ConfigError("SLURM does not answer on this machine (`sinfo` fails). Run from the cluster's login node.")
    if (age := _job_age()) < _LEAST_JOB_AGE and not _keeps_accounts():
        raise ConfigError(
            f"this cluster keeps no job accounting and has MinJobAge={age}, so a run could not learn that its jobs "
            "have ended. Ask its administrator for MinJobAge=300, or submit one job that runs prodflow without a "
            "profile."
        )


def _job_age() -> int:
    found = re.search(r"^MinJobAge\s*=\s*(\d+)", _ask("scontrol", "show", "config") or "", re.MULTILINE)
    return int(found[1]) if found else _SAFE_JOB_AGE


def _keeps_accounts() -> bool:
    return _ask("sacct", "--allocations", "--clusters", "all", "--name", "prodflow") is not None


def cancel_jobs(prefix: str, directory: Path, patience: float = 90) -> None:
    """Cancel the user's jobs in this directory whose names start so, and wait until they have left the queue."""
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        queue = _ask("squeue", "--noheader", "--user", getpass.getuser(), "--format", "%i|%j|%Z") or ""
        rows = [line.split("|", 2) for line in queue.splitlines()]
        jobs = [row[0] for row in rows if row[1].startswith(prefix) and Path(row[2]).resolve() == directory]
        if not jobs:
            return
        _ask("scancel", *jobs)
        time.sleep(1)
