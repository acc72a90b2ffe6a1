"""What each job was given and what it made, kept with the results so that every copy of them knows if it is current.

Snakemake's own record lives in `.snakemake/`, which copies and archives leave out, and otherwise it goes by dates.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prodflow.files import checksum, write_text
from prodflow.pipeline.job import Job, JobSpec

Seen = tuple[str, list[int]]
"""A file's checksum, and the size, dates and number that the file system gave it then."""

ALTERED = "was damaged or edited"

_checksums: dict[tuple[str | int, ...], str] = {}


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, default=str).encode()).hexdigest()[:32]


def look_at(paths: Iterable[str | Path]) -> dict[str, Seen]:
    """These files, and those in these folders. A file that was seen before and not touched since is not read."""
    return {file: _seen(file) for path in paths for file in _files(Path(path))}


def _files(path: Path) -> Iterator[str]:
    if not path.is_dir():
        yield str(path)
        return
    yield from (str(file) for file in sorted(path.rglob("*")) if file.is_file() and not file.name.startswith("."))


def _seen(file: str) -> Seen:
    stat = os.stat(file)
    stamp = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino]
    if (file, *stamp) not in _checksums:
        _checksums[file, *stamp] = checksum(file)
    return _checksums[file, *stamp], stamp


@dataclass(frozen=True)
class JobRecord:
    settings: str
    code: str
    inputs: dict[str, Seen]
    outputs: dict[str, Seen]

    def changed_file(self) -> str | None:
        """The first file that is no longer as the job saw it, and what became of it."""
        return self.changed_output() or _changed_file(self.inputs, "has changed")

    def changed_output(self) -> str | None:
        return _changed_file(self.outputs, ALTERED)

    def write(self, job: Job) -> None:
        write_text(json.dumps(vars(self) | {"digest": digest(vars(self))}), job.record)

    @classmethod
    def read(cls, path: str | Path) -> JobRecord | None:
        """Nothing if the file is missing or damaged."""
        try:
            fields = dict(json.loads(Path(path).read_bytes()))
            return cls(**fields) if fields.pop("digest") == digest(fields) else None
        except (OSError, ValueError, TypeError, KeyError):
            return None


def recall_checksums(root: Path) -> None:
    """Spare reading the files that the records in this folder have seen."""
    for record in filter(None, map(JobRecord.read, root.glob("jobs/*.json"))):
        for file, (known, stamp) in (record.inputs | record.outputs).items():
            _checksums[file, *stamp] = known


def why_due(job: Job, spec: JobSpec) -> str | None:
    """Why the job has to run, or nothing if its results are those of this spec and of its inputs as they stand."""
    record = JobRecord.read(job.record)
    if record is None:
        return "it has not finished yet"
    if record.code != spec.code:
        return "the code has changed"
    if record.settings != digest(spec.settings):
        return "its settings or data have changed"
    return record.changed_file()


def _changed_file(files: Mapping[str, Seen], change: str) -> str | None:
    for file, (known, stamp) in files.items():
        try:
            if os.path.getsize(file) != stamp[0] or _seen(file)[0] != known:
                return f"{file} {change}"
        except OSError:
            return f"{file} is missing"
    return None
