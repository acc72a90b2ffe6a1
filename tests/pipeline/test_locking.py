import json
import os
from pathlib import Path

import pytest

from prodflow import files
from prodflow.errors import ProdflowError
from prodflow.pipeline.execution.locking import LEASE, Locks, Superseded, require_lease, unlock
from prodflow.pipeline.job import STATE

LOCK, OLD_LEASE = STATE / "locks" / "plants", STATE / "leases" / "prodflow-old"


@pytest.fixture
def locks(tmp_path, monkeypatch):
    """In a folder where a run on another machine was killed just now."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(LEASE, str(OLD_LEASE))
    files.write_text(json.dumps({"run": "prodflow-old", "host": "login2", "pid": 7, "on_cluster": False}), LOCK)
    files.write_text("{}", OLD_LEASE)
    own = Locks()
    yield own
    own.release()


def test_a_lock_from_another_machine_holds_until_it_has_been_silent(locks):
    with pytest.raises(ProdflowError, match="process 7 on login2"):
        locks.acquire("plants", {})
    assert OLD_LEASE.exists()
    os.utime(LOCK, (1e9, 1e9))
    locks.acquire("plants", {})
    assert not OLD_LEASE.exists()


def test_unlock_frees_a_dead_lock_and_not_a_live_one(locks):
    unlock(Path())
    locks.acquire("plants", {})
    unlock(Path())
    require_lease()
    with pytest.raises(ProdflowError, match="another run"):
        Locks().acquire("plants", {})


def test_a_job_of_a_run_that_is_over_writes_nothing(locks, monkeypatch):
    monkeypatch.setattr(files, "GUARDS", [require_lease])
    files.write_text("first", "table.csv")
    unlock(Path())
    with pytest.raises(Superseded):
        files.write_text("late", "table.csv")
    assert [path.read_text() for path in Path().glob("*table.csv")] == ["first"]
