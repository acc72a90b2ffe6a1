"""The clean panel on disk, whole and by industry. A file is rewritten only when its content changes."""

from __future__ import annotations

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from prodflow.data.names import is_mentioned
from prodflow.data.panel import PanelSpec
from prodflow.files import atomic, checksum, safe_name, write_csv, write_text

if TYPE_CHECKING:
    from prodflow.data.clean import Cleaned

INDEX = "index.json"
MAX_SINGLE_INDUSTRIES = 64
_SPEC_KEY = "prodflow.panel"


@dataclass(frozen=True)
class SplitIndex:
    units: dict[str, int]
    """The rows of each unit of work: an industry, or a batch of them."""
    tables: list[str]
    omitted: list[str]
    """Columns of a wide file that were left behind because no setting named them."""
    checksums: dict[str, str]
    """Of the raw files."""

    @property
    def rows(self) -> int:
        return sum(self.units.values())


def natural_order(name: str) -> tuple[list[int | str], str]:
    """A sort key under which industry 2 comes before industry 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))], name


def assign_units(industries: Iterable[str], batches: int) -> dict[str, str]:
    """Each industry's unit. A batch follows from the industry's name alone, so a new one moves no other."""
    names = sorted(industries, key=natural_order)
    if len(names) > MAX_SINGLE_INDUSTRIES:
        return {name: f"batch-{zlib.crc32(name.encode()) % batches:03d}" for name in names}
    # Some file systems ignore case; a full stop forces the hashed form.
    spellings = Counter(name.lower() for name in names)
    return {name: safe_name(name if spellings[name.lower()] == 1 else f"{name}.") for name in names}


def write_panel(frame: pl.DataFrame, spec: PanelSpec, path: Path) -> None:
    with atomic(path, keep_unchanged=True) as partial:
        frame.rechunk().write_parquet(
            partial, compression="lz4", statistics=False, metadata={_SPEC_KEY: spec.to_json()}
        )


def read_spec(path: str | Path) -> PanelSpec:
    with open(path, "rb") as stream:
        return PanelSpec.from_json(pl.read_parquet_metadata(stream)[_SPEC_KEY])


def read_panel(path: str | Path) -> tuple[pl.DataFrame, PanelSpec]:
    return pl.read_parquet(path, glob=False), read_spec(path)


def write_split(cleaned: Cleaned, folder: Path, batches: int, raw_files: Sequence[Path]) -> None:
    """The whole panel, one file for each unit, the tables that describe the data and, last, their index."""
    write_panel(cleaned.frame, cleaned.spec, folder / "panel.parquet")
    industries, start = {}, 0
    for length, industry in cleaned.frame["industry"].rle().struct.unnest().rows():  # the frame is sorted by industry
        industries[industry] = cleaned.frame.slice(start, length)
        start += length
    members: dict[str, list[pl.DataFrame]] = {}
    for industry, unit in assign_units(industries, batches).items():
        members.setdefault(unit, []).append(industries[industry])
    for unit, frames in members.items():
        write_panel(pl.concat(frames), cleaned.spec, folder / "industries" / f"{unit}.parquet")
    for path in (folder / "industries").iterdir():
        if path.stem not in members:
            path.unlink()

    warnings = pl.DataFrame({"message": cleaned.warnings}, schema={"message": pl.String})
    tables = {**cleaned.summary, "sample": cleaned.sample, "warnings": warnings}
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv", keep_unchanged=True)
    index = SplitIndex(
        units={unit: sum(map(len, members[unit])) for unit in sorted(members, key=natural_order)},
        tables=[f"{name}.csv" for name in tables],
        omitted=list(cleaned.omitted),
        checksums={str(path): checksum(path) for path in raw_files},
    )
    write_text(json.dumps(asdict(index), indent=1), folder / INDEX)


def read_index(folder: Path) -> SplitIndex:
    return _parse_index((folder / INDEX).read_text(encoding="utf-8"))


@lru_cache(maxsize=16)
def _parse_index(text: str) -> SplitIndex:
    return SplitIndex(**json.loads(text))


def is_outdated(folder: Path, mentioned: str) -> bool:
    """Whether one of cleaning's files is gone, or a setting now names a column that it left behind."""
    if not (folder / INDEX).exists():
        return True
    index = read_index(folder)
    files = ["panel.parquet", *index.tables, *(f"industries/{unit}.parquet" for unit in index.units)]
    gone = not all((folder / file).exists() for file in files)
    return gone or any(is_mentioned(name, mentioned) for name in index.omitted)
