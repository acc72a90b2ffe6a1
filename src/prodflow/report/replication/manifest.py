"""`MANIFEST.json`: what an archive holds, and what it needs from outside."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from prodflow.errors import DataError
from prodflow.files import write_text

MANIFEST = "MANIFEST.json"
PUBLISHED = "published"
"""The archived results. They are not in `results/`, so that a run there starts from nothing."""
FORMAT_VERSION = 1


@dataclass(frozen=True)
class PackedDataset:
    name: str
    folder: str
    simulated: bool
    confidential: bool
    """Its raw files and firm-level results are left out."""
    inputs: dict[str, str]
    """SHA-256 by the path at which the archive's config expects the file."""


@dataclass(frozen=True)
class Manifest:
    prodflow: str
    seed: int
    min_firms: int
    datasets: list[PackedDataset]
    files: dict[str, str]
    """SHA-256 of every other file in the archive."""

    def write(self, root: Path) -> None:
        values = {"format_version": FORMAT_VERSION, **asdict(self)}
        write_text(json.dumps(values, indent=1, ensure_ascii=False), root / MANIFEST)

    @classmethod
    def read(cls, root: Path) -> Manifest:
        try:
            values = json.loads((root / MANIFEST).read_text(encoding="utf-8"))
            version = values.pop("format_version")
            if version > FORMAT_VERSION:
                raise DataError(
                    f"the archive has format version {version}, newer than this prodflow reads. Upgrade it."
                )
            manifest = cls(**values | {"datasets": [PackedDataset(**dataset) for dataset in values["datasets"]]})
            paths = [*manifest.files, *(path for d in manifest.datasets for path in (d.folder, *d.inputs))]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError) as error:
            raise DataError(f"the archive's {MANIFEST} is damaged ({error!r}). Fetch the archive again.") from None
        if outside := [path for path in paths if not stays_inside(path)]:
            raise DataError(f"the archive's {MANIFEST} names a path outside the archive: {outside[0]}")
        return manifest


def stays_inside(path: str) -> bool:
    return not Path(path).is_absolute() and ".." not in Path(path).parts
