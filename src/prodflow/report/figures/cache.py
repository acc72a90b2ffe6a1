"""Figures of an earlier run, which serve again if the numbers that they were drawn from are the same."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import polars as pl

from prodflow.files import write_text
from prodflow.report.figures.fonts import fallbacks
from prodflow.report.results import Results


@dataclass(frozen=True)
class Cache:
    folder: str | Path
    code: str
    """The fingerprint of the code that draws."""
    log: Callable[[str], None]

    def get(self, topic: str, results: Results, draw: Callable[[Results], Any]) -> Any:
        """What `draw` returns, now or when it last read the same tables. A damaged file does not match its hash."""
        path = Path(self.folder, f"{topic}.json")
        with suppress(OSError, ValueError, LookupError, TypeError):
            kept = json.loads(path.read_bytes())
            if kept["hash"] == self._hash(results, kept["read"], kept["drawn"]):
                self.log(f"kept the figures of {topic}")
                return kept["drawn"]
        drawn = draw(watched := _Watched(results))
        kept = {"read": watched.read, "drawn": drawn, "hash": self._hash(results, watched.read, drawn)}
        write_text(json.dumps(kept), path)
        return drawn

    def _hash(self, results: Results, read: dict[str, bool], drawn: Any) -> str:
        context = [self.code, matplotlib.__version__, fallbacks(), results.name, results.simulated, read, drawn]
        tables = ((results.table if whole else results.economy)(name).write_csv() for name, whole in read.items())
        return hashlib.sha256(json.dumps([*context, *tables]).encode()).hexdigest()


class _Watched(Results):
    def __init__(self, results: Results) -> None:
        super().__init__(results.folder, results.name, results.simulated)
        self._results, self.read = results, dict[str, bool]()
        """For each table that was asked for: whether all of it was."""

    def table(self, name: str) -> pl.DataFrame:
        self.read[name] = True
        return self._results.table(name)

    def economy(self, name: str) -> pl.DataFrame:
        self.read.setdefault(name, False)
        return self._results.economy(name)
