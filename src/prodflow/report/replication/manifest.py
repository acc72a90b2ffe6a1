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
FORMAT_VERSION = 3


@dataclass(frozen=True)
class Rules:
    """When a number rests on too few firms to be published, and how exactly it is. These defaults hide nothing."""

    min_firms: int = 0
    max_top_share: float = 1.0
    """The most that the largest firm may hold of the sales that weight a number."""
    max_top_two_share: float = 1.0
    digits: int | None = None
    """Numbers are rounded to so many significant digits, and counts to bands."""

    @property
    def limit_shares(self) -> bool:
        return min(self.max_top_share, self.max_top_two_share) < 1

    @property
    def apply(self) -> bool:
        return self.min_firms > 0 or self.limit_shares or self.digits is not None


@dataclass(frozen=True)
class PackedDataset:
    name: str
    folder: str
    simulated: bool
    confidential: bool
    """Its raw files and firm-level results are left out."""
    inputs: dict[str, str]
    """SHA-256 by the path at which the archive's config expects the file."""
    rules: Rules


@dataclass(frozen=True)
class Manifest:
    prodflow: str
    seed: int
    min_firms: int
    """The largest among the datasets' rules."""
    datasets: list[PackedDataset]
    files: dict[str, str]
    """SHA-256 of every other file in the archive."""
    format_version: int = FORMAT_VERSION

    def write(self, root: Path) -> None:
        write_text(json.dumps(asdict(self), indent=1, ensure_ascii=False), root / MANIFEST)

    @classmethod
    def read(cls, root: Path) -> Manifest:
        try:
            values = json.loads((root / MANIFEST).read_text(encoding="utf-8"))
            version = values["format_version"]
            if version > FORMAT_VERSION:
                raise DataError(
                    f"the archive has format version {version}, newer than this prodflow reads. Upgrade it."
                )
            common = {"min_firms": values["min_firms"]}  # the only rule of version 1
            datasets = [PackedDataset(**d | {"rules": Rules(**d.get("rules", common))}) for d in values["datasets"]]
            manifest = cls(**values | {"datasets": datasets})
            paths = [*manifest.files, *(path for d in manifest.datasets for path in (d.folder, *d.inputs))]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError) as error:
            raise DataError(f"the archive's {MANIFEST} is damaged ({error!r}). Fetch the archive again.") from None
        if outside := [path for path in paths if not stays_inside(path)]:
            raise DataError(f"the archive's {MANIFEST} names a path outside the archive: {outside[0]}")
        return manifest


def full_name(file: str) -> Path:
    """A raw file's name, with its folder if that holds a column's value, as `year=2020` does."""
    path = Path(file)
    return Path(path.parent.name, path.name) if "=" in path.parent.name else Path(path.name)


def stays_inside(path: str) -> bool:
    return not Path(path).is_absolute() and ".." not in Path(path).parts
