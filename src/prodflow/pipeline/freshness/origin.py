"""Where a run's config came from, so that a later command can look whether it has changed."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from prodflow.errors import ConfigError
from prodflow.files import write_text
from prodflow.pipeline.config_file import merged, read_config

FILE = "origin.json"
GIVEN_FILES = "PRODFLOW_CONFIG_FILES"
"""The variable in which `prodflow run` lists the files that it read on Snakemake's behalf."""


@dataclass(frozen=True)
class Origin:
    files: list[str] = field(default_factory=list)
    """Relative to the working directory if they lie in it, so that a copy of the study reads its own."""
    overrides: dict[str, Any] = field(default_factory=dict)
    """What `--config` set."""

    @classmethod
    def of(cls, files: Sequence[str | Path], values: Mapping[str, Any]) -> Origin:
        """No origin if `values` are only a part of the files, as when another workflow uses this one as a module."""
        try:
            written = read_config(files, warn=lambda message: None)
        except ConfigError:
            return cls()
        if "datasets" not in written or not set(written) <= set(values):
            return cls()
        here, paths = Path.cwd(), [Path(os.path.abspath(file)) for file in files]
        names = [str(path.relative_to(here) if path.is_relative_to(here) else path) for path in paths]
        return cls(names, _beyond(written, values))

    def values(self, warn: Callable[[str], None]) -> dict[str, Any] | None:
        """The config as its files now stand, or nothing if they are unknown or gone."""
        if not self.files or not all(map(os.path.exists, self.files)):
            return None
        return merged(read_config(self.files, warn), self.overrides)

    def write(self, root: Path) -> Path:
        write_text(json.dumps(vars(self), default=str), root / FILE)
        return root / FILE

    @classmethod
    def read(cls, root: Path) -> Origin:
        return cls(**json.loads((root / FILE).read_bytes())) if (root / FILE).exists() else cls()


def _beyond(base: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _beyond(base[key], value) if isinstance(value, Mapping) and isinstance(base.get(key), Mapping) else value
        for key, value in values.items()
        if key not in base or base[key] != value
    }
