"""Stored estimates, which are used only if they are intact and carry the fingerprints that the run expects."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from prodflow.errors import DataError
from prodflow.estimation.result import Estimate
from prodflow.estimation.store import load_estimates, stored_fingerprints
from prodflow.files import is_intact


def reusable(paths: Iterable[str], wanted: Collection[str]) -> dict[str, Estimate]:
    """Those estimates in these files that have a wanted fingerprint, by fingerprint."""
    found: dict[str, Estimate] = {}
    for path in paths:
        if set(stored_fingerprints(path)) & (set(wanted) - set(found)):
            found |= {e.fingerprint: e for e in load_estimates(path) if e.fingerprint in wanted}
    return found


def verified(files: Mapping[str, Sequence[str]]) -> list[str]:
    """The files, given with the fingerprints that each must hold."""
    for path, fingerprints in files.items():
        if stored_fingerprints(path) != list(fingerprints):
            raise unexpected_content(path)
    return list(files)


def unexpected_content(path: str) -> DataError:
    """The error for a file that a job cannot use."""
    if Path(path).exists() and not is_intact(path):
        # A failing disk leaves a file's date as it was, and then the next run would not look at the file.
        Path(path).touch()
        return DataError(f"{path} is damaged. Run again, and it is made anew.")
    return DataError(
        f"{path} was not made from this run's data, settings and code: it or they changed during the run. Run again."
    )
