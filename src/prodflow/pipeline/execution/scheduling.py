"""Which fits of one estimator share a job. The same rows and options give the same jobs on every machine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from prodflow.estimation.base import Method, Options
from prodflow.files import safe_name

# In expected CPU seconds. A job on a cluster holds its slot for about ten seconds, however little it does.
SMALLEST_JOB = 8.0
LARGEST_JOB = 120.0
LONG_FIT = 30.0

# The search from many starts and the tables cost a small industry about as much as this many rows do.
_FIXED_ROWS = 3_000


@dataclass(frozen=True)
class FitFile:
    """The fits that are stored in one file."""

    batch: str
    industries: tuple[str, ...]
    seconds: float
    part: bool = False
    """True for one industry of a batch that is too much work for one job."""

    @property
    def name(self) -> str:
        # The full stop forces the hashed form, which keeps names apart where the file system ignores case.
        return safe_name(f"{self.industries[0]}.") if self.part else self.batch


def expected_seconds(method: Method, options: Options, rows: int) -> float:
    """Of one fit with its bootstrap. A draw skips the search, so it costs a fraction of a fit."""
    return method.cost * (_FIXED_ROWS + rows) / 10_000 * (1 + options.bootstrap * method.draw_cost)


def assign_jobs(
    batches: Mapping[str, Sequence[str]], seconds: Mapping[str, float], count: int
) -> dict[str, list[FitFile]]:
    """Jobs by name, from each batch's industries and each industry's expected time.

    Cheap fits fill about `count` jobs, or fewer if those would be tiny, or more if those would be long.
    """
    size = min(max(sum(seconds.values()) / count, SMALLEST_JOB), LARGEST_JOB)
    jobs: list[list[FitFile]] = []
    shared: list[FitFile] = []
    for file in (file for batch, names in batches.items() for file in _files(batch, names, seconds, size)):
        if file.seconds >= min(size, LONG_FIT):
            jobs.append([file])
            continue
        if not shared or sum(other.seconds for other in shared) + file.seconds > size:
            shared = []
            jobs.append(shared)
        shared.append(file)
    return {"..".join(dict.fromkeys((job[0].name, job[-1].name))): job for job in jobs}


def _files(batch: str, industries: Sequence[str], seconds: Mapping[str, float], size: float) -> list[FitFile]:
    costs = [seconds[name] for name in industries]
    if len(costs) > 1 and (max(costs) >= LONG_FIT or sum(costs) > 2 * size):
        return [FitFile(batch, (name,), seconds[name], part=True) for name in industries]
    return [FitFile(batch, tuple(industries), sum(costs))]
