"""One run at a time in each folder of results, and no writing by jobs whose run is over.

Snakemake's own locks are switched off: a run that ends removes them all, and a killed one leaves them behind.
"""

import contextlib
import json
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from prodflow.errors import ProdflowError
from prodflow.files import safe_name, write_text
from prodflow.pipeline.execution.cluster import cancel_jobs
from prodflow.pipeline.job import STATE

RUN_ID = f"prodflow-{secrets.token_hex(6)}"
LEASE = "PRODFLOW_LEASE"
"""The variable that names the run's lease to its jobs: a file that exists for as long as they may write."""

_HEARTBEAT = 15
_SILENCE = 8 * _HEARTBEAT


class Superseded(Exception):
    """The run that started this job is over, so the job's results may be older than those in the folder."""


def require_lease() -> None:
    if LEASE in os.environ and not os.path.exists(os.environ[LEASE]):
        raise Superseded("the run that started this job has ended, or another has taken its place")


def read_lease() -> dict[str, Any]:
    """What the run wants its jobs to know."""
    require_lease()
    return dict(yaml.safe_load(Path(os.environ[LEASE]).read_bytes())) if LEASE in os.environ else {}


class Locks:
    """Those of this process. Each is a system lock, which ends with the process however that ends.

    Some cluster file systems do not share such locks between machines, so a lock's date is also renewed now and then.
    """

    def __init__(self) -> None:
        self._held: dict[str, int] = {}
        self._lease: Path | None = None

    def acquire(self, folder: str, for_jobs: Mapping[str, Any], on_cluster: bool = False) -> None:
        if folder in self._held:
            return
        path = STATE / "locks" / safe_name(folder)
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        free, last = _try_lock(descriptor), _holder(path)
        proven = free and last.get("host") == socket.gethostname()
        if free is False or (last and not proven and time.time() - path.stat().st_mtime < _SILENCE):
            os.close(descriptor)
            where = f" (process {last['pid']} on {last['host']})" if last else ""
            cure = "" if free is False else " If it was killed, wait two minutes or use `prodflow run --unlock`."
            raise ProdflowError(f"another run is working on results/{folder}{where}. Let it finish first.{cure}")
        _end_run(last)
        holder = {"run": RUN_ID, "host": socket.gethostname(), "pid": os.getpid(), "on_cluster": on_cluster}
        os.ftruncate(descriptor, 0)
        os.write(descriptor, json.dumps(holder).encode())
        os.fsync(descriptor)
        self._held[folder] = descriptor
        if self._lease is None:
            self._lease = (STATE / "leases" / RUN_ID).resolve()
            write_text(yaml.safe_dump(dict(for_jobs), sort_keys=False), self._lease)
            os.environ[LEASE] = str(self._lease)
            threading.Thread(target=self._beat, args=[STATE.resolve()], daemon=True).start()

    def release(self) -> None:
        if self._lease is not None:
            self._lease.unlink(missing_ok=True)
        self._lease = None
        while self._held:
            _, descriptor = self._held.popitem()
            os.lseek(descriptor, 0, os.SEEK_SET)
            if RUN_ID.encode() in os.read(descriptor, 4096):
                os.ftruncate(descriptor, 0)
            os.close(descriptor)

    def _beat(self, state: Path) -> None:
        while self._lease is not None:
            time.sleep(_HEARTBEAT)
            for folder in list(self._held):
                with contextlib.suppress(OSError):
                    os.utime(state / "locks" / safe_name(folder))


LOCKS = Locks()


def unlock(directory: Path) -> None:
    """Take the word of the user that no run on another machine is alive. One on this machine keeps its locks."""
    for path in (directory / STATE).glob("locks/*"):
        with path.open("r+b") as stream:
            if _try_lock(stream.fileno()) is not False:
                _end_run(_holder(path), directory)
                stream.truncate(0)


def _try_lock(descriptor: int) -> bool | None:
    """Whether the lock was free; nothing where there are no system locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _holder(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except ValueError:
        return {}


def _end_run(holder: Mapping[str, Any], directory: Path = Path()) -> None:
    """Stop what is left of a run that died. A copy of its folder has a copy of its lease, but none of its jobs."""
    if holder:
        (directory / STATE / "leases" / safe_name(holder["run"])).unlink(missing_ok=True)
        if holder["on_cluster"]:
            cancel_jobs(holder["run"], directory.resolve())
