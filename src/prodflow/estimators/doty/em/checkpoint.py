"""Progress kept on disk, so that a killed job carries on where it stopped."""

import hashlib
import time
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.doty.equations.model import Model
from prodflow.estimators.doty.options import DotyOptions
from prodflow.files import atomic
from prodflow.numerics import quantile

SECONDS_BETWEEN_SAVES = 5.0


def fingerprint(model: Model, options: DotyOptions, seed: int) -> str:
    """A digest of all that the draws depend on: data, options, seed and code."""
    drawn = options.model_dump_json(exclude={"bootstrap", "depreciation", "horizon"})
    digest = hashlib.sha256(f"{drawn} {seed} {list(model.equations)}".encode())
    applies = (equation.applies for equation in model.equations.values())
    for values in (*model.data.values(), model.firm, model.first, model.censored, *applies):
        digest.update(values.tobytes())
    method = Path(__file__).parents[1].rglob("*.py")
    for source in sorted([*method, *Path(quantile.__file__).parent.glob("quantile*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class Checkpoint:
    """Arrays by run and name, in one file. Without a path nothing is written."""

    def __init__(self, path: Path | None, fingerprint: str, progress: Callable[[str], None]) -> None:
        self.path, self.fingerprint = path, fingerprint
        self.runs: dict[str, dict[str, Array]] = {}
        self._saved = time.monotonic()
        if path is None or not path.exists():
            return
        try:
            with path.open("rb") as stream, np.load(stream) as stored:
                arrays = dict(stored)
        except (ValueError, EOFError, zipfile.BadZipFile):
            progress("the checkpoint is damaged: starting afresh")
            return
        if str(arrays.pop("fingerprint", "")) != fingerprint:
            progress("the checkpoint is from other data, options or code: starting afresh")
            return
        for key, values in arrays.items():
            run, name = key.split(":")
            self.runs.setdefault(run, {})[name] = values
        progress("resuming from the checkpoint")

    def keep(self, run: str, state: Mapping[str, Array]) -> None:
        """Note a run's state, and save if the last save was a while ago."""
        self.runs[run] = dict(state)
        if time.monotonic() - self._saved >= SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self.path is not None:
            arrays = {f"{run}:{name}": values for run, state in self.runs.items() for name, values in state.items()}
            with atomic(self.path) as partial, partial.open("wb") as stream:
                np.savez(stream, allow_pickle=False, fingerprint=self.fingerprint, **arrays)
        self._saved = time.monotonic()
