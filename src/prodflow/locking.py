"""Let a run follow one that was killed, whose locks would otherwise need `--unlock`."""

import os
import socket
from collections.abc import Sequence
from pathlib import Path

STATE = Path(".snakemake")


def release_dead_locks(datasets: Sequence[str]) -> None:
    """Delete Snakemake's locks on these datasets' results, if the run that made them is provably dead.

    Each run holds a system lock, which ends with its process however that ends. Some cluster file systems do not share
    such locks between machines, so the proof counts only on the machine that ran last.
    """
    try:
        import fcntl

        STATE.mkdir(exist_ok=True)
        descriptor = os.open(STATE / "prodflow.alive", os.O_RDWR | os.O_CREAT, 0o666)  # open until the process ends
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            pass
        else:
            host = socket.gethostname().encode()
            if os.read(descriptor, 256) == host:
                _delete_locks(datasets)
            if not any(STATE.glob("locks/*")):
                os.ftruncate(descriptor, 0)
                os.pwrite(descriptor, host, 0)
        fcntl.flock(descriptor, fcntl.LOCK_SH)
    except (ImportError, OSError):
        return  # No system locks here; Snakemake's own still protect the results.


def _delete_locks(datasets: Sequence[str]) -> None:
    ours = ("results/simulated/", "results/monte_carlo/", *(f"results/{dataset}/" for dataset in datasets))
    for lock in list(STATE.glob("locks/*.output.lock")):
        if any(path.startswith(ours) for path in lock.read_text(errors="replace").splitlines()):
            lock.with_name(lock.name.replace("output", "input")).unlink(missing_ok=True)
            lock.unlink()
