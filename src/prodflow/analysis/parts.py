"""What the analyses find in single industries, kept by batch until it is pooled."""

import hashlib
import io
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from prodflow.data.parsing.labels import natural_order
from prodflow.data.split import by_industry
from prodflow.errors import DataError
from prodflow.estimation.result import Record
from prodflow.files import atomic

SALES = "sales"
"""The part that has each industry's `sales` by `year`, and that year's number among the `period`s."""
_SEAL = 64


class Rows:
    """Gathers rows by `add` or else by `extend`. A frame for each fit would cost more than its numbers do."""

    def __init__(self) -> None:
        self._shared: list[Mapping[str, Any]] = []
        self._columns: list[Mapping[str, Any]] = []
        self._records: list[Record] = []

    def add(self, shared: Mapping[str, str | None], **columns: Any) -> None:
        """The text that the rows share, with `industry`, and their numbers, which are broadcast against each other."""
        self._shared.append(shared)
        self._columns.append({name: np.asarray(values) for name, values in columns.items()})

    def extend(self, shared: Mapping[str, str | None], records: Iterable[Record]) -> None:
        """The same text, and a dictionary for each row."""
        self._records += [{**shared, **record} for record in records]

    def frame(self) -> pl.DataFrame:
        if not self._shared:
            return pl.DataFrame(self._records, infer_schema_length=None, strict=False)
        shapes = [np.broadcast_shapes(*{own.shape for own in block.values()}) for block in self._columns]
        sizes, columns = [prod(shape) for shape in shapes], {}
        for name in self._columns[0]:
            kinds = {block[name].dtype for block in self._columns}
            columns[name] = column = np.empty(sum(sizes), np.result_type(*kinds))
            for block, shape, size, end in zip(self._columns, shapes, sizes, accumulate(sizes), strict=True):
                column[end - size : end].reshape(shape)[...] = block[name]
        shared = pl.DataFrame(self._shared, schema=dict.fromkeys(self._shared[0], pl.String))
        return shared[np.repeat(np.arange(len(sizes)), sizes)].hstack(pl.DataFrame(columns))


Found = defaultdict[str, Rows]
Batch = Mapping[str, pl.DataFrame]
"""What was found in some industries, by name."""


class Parts:
    """Of all batches. Each part is read when it is asked for, and its rows run by industry whatever the batches are."""

    def __init__(self, batches: Sequence[Batch], settings: Mapping[str, Any] | None = None) -> None:
        self._batches, self.settings = batches, settings or {}

    @classmethod
    def saved(cls, files: Mapping[str, str], settings: Mapping[str, Any] | None = None) -> "Parts":
        """From the files of `save_batch`, given with the fingerprint that each must have."""
        return cls([_SavedBatch(*file) for file in files.items()], settings)

    @property
    def names(self) -> list[str]:
        return sorted({name for batch in self._batches for name in batch})

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.where(name)

    def where(self, name: str, **values: Any) -> pl.DataFrame:
        """Only the rows with these values, for a part that is large. A frame without columns if there are none."""
        frames = (batch[name] for batch in self._batches if name in batch)
        kept = [own for frame in frames if frame.height and (own := frame.filter(True, **values)).height]
        if len(kept) < 2:
            return kept[0] if kept else pl.DataFrame()
        runs = [run for frame in kept for run in by_industry(frame).items()]
        runs.sort(key=lambda run: natural_order(run[0]))
        return pl.concat([own for _, own in runs], how="diagonal_relaxed", rechunk=True)

    def records(self, name: str) -> Iterator[Record]:
        """A part's rows in no fixed order, with one batch held at a time."""
        return (row for batch in self._batches if name in batch for row in batch[name].iter_rows(named=True))

    @cached_property
    def sales(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema={"industry": str}), self[SALES]], how="diagonal")

    @cached_property
    def sales_shares(self) -> dict[str, float]:
        """Of each industry, in all years together."""
        totals = {name: own["sales"].to_numpy().sum() for name, own in by_industry(self.sales).items()}
        whole = sum(totals.values()) or 1
        return {name: float(total / whole) for name, total in totals.items()}


def save_batch(batch: Batch, path: str | Path, fingerprint: str) -> None:
    """As a zip of Parquet files. Its comment, with which it ends, is a hash of the fingerprint and all other bytes."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, frame in batch.items():
            frame.write_parquet(buffer := io.BytesIO(), compression_level=1, statistics=False)
            archive.writestr(zipfile.ZipInfo(name), buffer.getvalue())
        archive.comment = bytes(_SEAL)
    with atomic(path) as partial:
        partial.write_bytes(_sealed(content.getvalue(), fingerprint))


def _sealed(content: bytes, fingerprint: str) -> bytes:
    return content[:-_SEAL] + hashlib.sha256(fingerprint.encode() + content[:-_SEAL]).hexdigest().encode()


def is_current(path: str | Path, fingerprint: str) -> bool:
    """Whether the file is as `save_batch` left it under this fingerprint."""
    return Path(path).is_file() and (content := Path(path).read_bytes()) == _sealed(content, fingerprint)


class _SavedBatch(Batch):
    def __init__(self, path: str | Path, fingerprint: str) -> None:
        if not is_current(path, fingerprint):
            Path(path).unlink(missing_ok=True)
            raise DataError(f"{path} is damaged, or was not made by this run. Run again, and it is made anew.")
        self._path = path
        with zipfile.ZipFile(path) as archive:
            self._names = archive.namelist()

    def __getitem__(self, name: str) -> pl.DataFrame:
        with zipfile.ZipFile(self._path) as archive:
            return pl.read_parquet(archive.read(name))

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
