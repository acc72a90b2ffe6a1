"""The clean panel on disk, whole and by industry. A file is rewritten only when its content changes.

A batch is the industries that share a file. Up to `MAX_SINGLE_INDUSTRIES`, each industry is a batch with its own name.
Past that, batches are named `batch-NNN`. Their estimates share folders of the same name.
"""

from __future__ import annotations

import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import polars as pl

from prodflow.data.panel import PanelSpec
from prodflow.data.parsing.labels import natural_order
from prodflow.data.parsing.names import is_mentioned
from prodflow.files import checksum, intact_metadata, safe_name, write_csv, write_parquet, write_text

if TYPE_CHECKING:
    from prodflow.data.clean import Cleaned

INDEX = "index.json"
MAX_SINGLE_INDUSTRIES = 64
_SPEC_KEY = "prodflow.panel"
_DIGESTS_KEY = "prodflow.rows"


class IndexEntry(NamedTuple):
    batch: str
    rows: int
    digest: str
    """Of its clean rows and of what their columns mean."""


@dataclass(frozen=True)
class SplitIndex:
    batches: dict[str, int]
    """The number of rows in each."""
    tables: list[str]
    omitted: list[str]
    """Columns of a wide file that were left behind because no setting named them."""
    checksums: dict[str, str]
    """Of the raw files."""
    industries: dict[str, IndexEntry] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return sum(self.batches.values())

    @cached_property
    def members(self) -> dict[str, list[str]]:
        """The industries of each batch."""
        return _members({name: industry.batch for name, industry in self.industries.items()})


def assign_batches(industries: Iterable[str], batches: int) -> dict[str, str]:
    """Each industry's batch. It follows from the industry's name alone, so a new one moves no other."""
    names = sorted(industries, key=natural_order)
    if len(names) > MAX_SINGLE_INDUSTRIES:
        return {name: f"batch-{zlib.crc32(name.encode()) % batches:03d}" for name in names}
    # Some file systems ignore case; a full stop forces the hashed form.
    spellings = Counter(name.lower() for name in names)
    return {name: safe_name(name if spellings[name.lower()] == 1 else f"{name}.") for name in names}


def _members(batch_of: Mapping[str, str]) -> dict[str, list[str]]:
    members: dict[str, list[str]] = {batch: [] for batch in sorted(set(batch_of.values()), key=natural_order)}
    for name in sorted(batch_of, key=natural_order):
        members[batch_of[name]].append(name)
    return members


def by_industry(panel: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Without a copy, since a clean panel is sorted by industry."""
    frames, start = {}, 0
    for length, industry in panel["industry"].rle().struct.unnest().rows():
        frames[industry] = panel.slice(start, length)
        start += length
    return frames


def write_panel(frame: pl.DataFrame, spec: PanelSpec, path: Path, digests: Mapping[str, str] | None = None) -> None:
    metadata = {_SPEC_KEY: spec.to_json(), _DIGESTS_KEY: json.dumps(digests or {})}
    write_parquet(frame, path, metadata, keep_unchanged=True)


def read_digests(path: str | Path) -> dict[str, str]:
    """Of the industries in a file of the panel; none if it is missing, damaged or edited."""
    return dict(json.loads(intact_metadata(path).get(_DIGESTS_KEY, "{}")))


def read_spec(path: str | Path) -> PanelSpec:
    with open(path, "rb") as stream:
        return PanelSpec.from_json(pl.read_parquet_metadata(stream)[_SPEC_KEY])


def read_panel(path: str | Path) -> tuple[pl.DataFrame, PanelSpec]:
    return pl.read_parquet(path, glob=False), read_spec(path)


def write_split(cleaned: Cleaned, folder: Path, batches: int, raw_files: Sequence[Path]) -> list[Path]:
    """The whole panel, one file for each batch, the tables that describe the data and, last, their index.

    Returns all but the index.
    """
    panel = cleaned.panel
    frames = by_industry(panel)
    meaning = f"{cleaned.spec.to_json()} {panel.schema}".encode()
    digests = {
        name: hashlib.sha256(meaning + rows.hash_rows().to_numpy().tobytes()).hexdigest()[:32]
        for name, rows in frames.items()
    }
    batch_of = assign_batches(frames, batches)
    members = _members(batch_of)
    files = {folder / "industries" / f"{batch}.parquet": names for batch, names in members.items()}
    write_panel(panel, cleaned.spec, folder / "panel.parquet")
    for path, names in files.items():
        own = {name: digests[name] for name in names}
        if read_digests(path) != own:
            write_panel(pl.concat([frames[name] for name in names]), cleaned.spec, path, own)
    for path in set((folder / "industries").iterdir()) - set(files):
        path.unlink()

    tables = cleaned.tables
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv", keep_unchanged=True)
    index = SplitIndex(
        batches={batch: sum(len(frames[name]) for name in names) for batch, names in members.items()},
        tables=[f"{name}.csv" for name in tables],
        omitted=list(cleaned.omitted),
        checksums={str(path): checksum(path) for path in raw_files},
        industries={name: IndexEntry(batch, len(frames[name]), digests[name]) for name, batch in batch_of.items()},
    )
    write_text(json.dumps(vars(index), indent=1), folder / INDEX)
    return [folder / "panel.parquet", *files, *(folder / name for name in index.tables)]


def read_index(folder: Path) -> SplitIndex:
    return _parse_index((folder / INDEX).read_text(encoding="utf-8"))


@lru_cache(maxsize=16)
def _parse_index(text: str) -> SplitIndex:
    values = json.loads(text)
    industries = {name: IndexEntry(*own) for name, own in values.pop("industries", {}).items()}
    if "units" in values:  # as earlier releases named the batches
        values["batches"] = values.pop("units")
    return SplitIndex(**values, industries=industries)


def lacks_column(folder: Path, mentioned: str) -> bool:
    """Whether a setting now names a column that cleaning left behind."""
    return any(is_mentioned(name, mentioned) for name in read_index(folder).omitted)
