"""One process of `workers`: it runs scripts on request, and ends at once when the run that started it does."""

import contextlib
import gc
import os
import pickle
import queue
import runpy
import signal
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from prodflow import files
from prodflow.errors import ProdflowError
from prodflow.pipeline.execution.caches import find_cache_folder
from prodflow.pipeline.execution.locking import Superseded, require_lease
from prodflow.pipeline.execution.usage import measured, megabytes
from prodflow.pipeline.execution.workers import JobRequest
from prodflow.pipeline.freshness.records import JobRecord, digest, look_at, recall_checksums
from prodflow.pipeline.job import Task

# Freed memory does not always return to the system, so a process that keeps more than this makes way for a new one.
_RETIRE_MB = 900


def serve(likely: Iterable[str]) -> None:
    """The modules in `likely` are imported for as long as there is nothing else to do."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[JobRequest] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[os.fdopen(os.dup(0), "rb"), requests], daemon=True).start()
    files.GUARDS.append(require_lease)
    # Imports make many objects and little garbage, and so do the fits.
    gc.set_threshold(50_000)
    for module in likely:
        time.sleep(0.005)  # lets the other thread take in a request that is already there
        if requests.empty():
            import_module(module)
    sending = threading.Lock()

    def send(reply: object) -> None:
        with sending:
            pickle.dump(reply, replies)
            replies.flush()

    while True:
        error = _attempt(requests.get(), send)
        send((error, megabytes(peak=False) < _RETIRE_MB))


def _listen(stream: IO[bytes], requests: "queue.SimpleQueue[JobRequest]") -> None:
    try:
        while True:
            requests.put(pickle.load(stream))
    finally:
        os._exit(1)


def _attempt(request: JobRequest, send: Callable[[str], None]) -> Exception | None:
    os.chdir(request.directory)
    os.environ.update(request.environment)
    tempfile.tempdir = None  # or it would not look at TMPDIR again
    find_cache_folder()
    with _logging_to(request.log) as log:
        try:
            perform(request, log, send)
        except Superseded as error:
            log(str(error))
            return error
        except ProdflowError as error:
            message = str(error)
        except OSError as error:
            log(traceback.format_exc())
            message = f"the job {request.job.folder}/{request.job.name} could not read or write a file: {error}"
        except BaseException as error:  # a panic in polars is no Exception
            log(traceback.format_exc())
            message = (
                f"a fault in prodflow stopped the job {request.job.folder}/{request.job.name}: {error!r}. "
                f"Please report it with {request.log}."
            )
        else:
            return None
        print(f"Error: {message}", file=sys.stderr)
    return ProdflowError(message)


def perform(request: JobRequest, log: Callable[[str], None], show: Callable[[str], None]) -> None:
    """Run the job's script, and leave a record of what went in and what came out."""
    job, spec = request.job, request.spec
    require_lease()
    run = runpy.run_path(str(job.script))["run"]

    def progress(message: str) -> None:
        log(message)
        show(message)

    task = Task(job, spec.settings | spec.hints, request.inputs, request.outputs, request.threads, log, progress)
    if job.step == "estimate":
        # Its settings hold the fingerprints of its own rows, and it measures each of its files by itself.
        inputs, kept = {}, run(task)
    else:
        recall_checksums(job.root)
        inputs = look_at(_paths(request.inputs))
        folder, _, name = request.log.rpartition("/logs/")
        with measured(Path(folder, "benchmarks", name).with_suffix(".tsv")):
            kept = run(task)
    JobRecord(digest(spec.settings), spec.code, inputs, look_at([*_paths(request.outputs), *(kept or ())])).write(job)


def _paths(named: Mapping[str, Any]) -> list[str]:
    return [path for value in named.values() for path in ([value] if isinstance(value, str) else value)]


@contextlib.contextmanager
def _logging_to(path: str) -> Iterator[Callable[[str], None]]:
    """Whatever the job or a library prints goes to the log, and so do warnings."""

    def log(message: str) -> None:
        print(time.strftime("%H:%M:%S"), message, file=sys.stderr)

    with open(path, "w", encoding="utf-8", buffering=1) as stream, warnings.catch_warnings():
        warnings.showwarning = lambda message, category, *_: log(f"{category.__name__}: {message}")  # type: ignore[assignment]
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
        with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
            yield log
