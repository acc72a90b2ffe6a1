"""The processes that do the jobs. Each does many, since starting Python and the libraries costs more than most fits."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from prodflow.errors import ProdflowError
from prodflow.pipeline.job import Job, JobSpec

# One thread each: the tables must not depend on the number of cores, and a job is given its cores by the scheduler.
_THREADS = (
    "POLARS_MAX_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# The allocators of numpy and of polars hand freed memory back to the system at once, and getting it again is slow.
_KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "_RJEM_MALLOC_CONF": "dirty_decay_ms:3000,muzzy_decay_ms:0,oversize_threshold:0",
}
_START = "import sys; sys.path[:] = sys.argv[1:]; from prodflow.pipeline.execution.worker import serve; serve({!r})"
_FOR_TABLES = (
    "pandera.polars",
    "prodflow.pipeline.cleaning",
    "scipy.linalg",
    "scipy.special",
    "prodflow.report.collect",
)
_FOR_FIGURES = ("matplotlib", "matplotlib.figure", "matplotlib.backends.backend_pdf", "prodflow.report.figures.gallery")


@dataclass(frozen=True)
class JobRequest:
    job: Job
    spec: JobSpec
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    log: str
    threads: int
    directory: str
    environment: dict[str, str]


class Workers:
    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []
        self._started = 0
        self._lock = threading.Lock()
        self.expect_figures = False

    def prepare(self, count: int) -> None:
        """Start processes ahead of need, so that they import the libraries while a core is free."""
        with self._lock:
            while self._started < count:
                self._idle.insert(0, self._start())

    def run(self, request: JobRequest, progress: Callable[[str], None]) -> None:
        """Raises what the job raised: `Superseded`, or a `ProdflowError` with the message that ends its log."""
        with self._lock:
            self._idle = [worker for worker in self._idle if worker.poll() is None]
            worker = self._idle.pop() if self._idle else self._start()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(request, worker.stdin)
            worker.stdin.flush()
            while isinstance(reply := pickle.load(worker.stdout), str):
                progress(reply)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = worker.wait()
            cause = (
                "was killed, which usually means that memory ran out" if status == -9 else f"ended with status {status}"
            )
            message = f"the process of the job {request.job.folder}/{request.job.name} {cause}. See {request.log}."
            with open(request.log, "a", encoding="utf-8") as stream:
                print(f"Error: {message}", file=stream)
            raise ProdflowError(message) from None
        error, reusable = reply
        if reusable:
            with self._lock:
                self._idle.append(worker)
        else:
            _stop(worker)
        if error:
            raise error

    def stop(self) -> None:
        with self._lock:
            while self._idle:
                _stop(self._idle.pop())

    def _start(self) -> "subprocess.Popen[bytes]":
        self._started += 1
        likely = _FOR_TABLES + _FOR_FIGURES if self.expect_figures else _FOR_TABLES
        return subprocess.Popen(
            [sys.executable, "-c", _START.format(likely), *map(os.path.abspath, filter(None, sys.path))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _KEEP_FREED_MEMORY | dict.fromkeys(_THREADS, "1"),
        )


def _stop(worker: "subprocess.Popen[bytes]") -> None:
    worker.kill()
    worker.communicate()


WORKERS = Workers()
