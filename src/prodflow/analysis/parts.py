"""What the analyses find in single industries, kept by batch until it is pooled."""

import hashlib
import io
import os
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from prodflow.arrays import Index
from prodflow.data.parsing.labels import natural_order
from prodflow.errors import DataError
from prodflow.estimation.result import Record
from prodflow.files import atomic

SALES = "sales"
"""The part that has each industry's `sales` by `year`, and that year's number among the `period`s."""
_HASH = 64
industry_order = cache(natural_order)


class Rows:
    """Gathers rows by `add` or else by `extend`. A frame for each fit would cost more than its numbers do."""

    def __init__(self) -> None:
        self._shared: list[Mapping[str, str | None]] = []
        self._owners: list[int] = []
        self._records: list[Record] = []
        self._schema: Mapping[str, type] | None = None
        self._blocks: dict[tuple, list[tuple[int, list[Any]]]] = defaultdict(list)

    def add(self, shared: Mapping[str, str | None], **columns: Any) -> None:
        """The text that the rows share, with `industry`, and their numbers, which are broadcast against each other.

        Such rows are many, so the frame has their text as `Categorical`.
        """
        values = list(columns.values())
        layout = *columns, *[getattr(own, "shape", ()) for own in values]
        self._blocks[layout].append((len(self._shared), values))
        self._shared.append(shared)

    def extend(
        self, shared: Mapping[str, str | None], records: Iterable[Record], schema: Mapping[str, type] | None = None
    ) -> None:
        """The same text, and a dictionary for each row. A `schema` spares finding their columns and types."""
        self._records += records
        self._owners += [len(self._shared)] * (len(self._records) - len(self._owners))
        self._shared.append(shared)
        self._schema = schema

    def frame(self) -> pl.DataFrame:
        if not self._blocks:
            rows = pl.DataFrame(self._records, self._schema, infer_schema_length=None, strict=False)
            owners = np.array(self._owners)
        else:
            stacks = [_stacked(layout, blocks) for layout, blocks in self._blocks.items()]
            columns = {name: np.concatenate([own[name] for own in stacks]) for name in stacks[0]}
            order = np.argsort(owners := columns.pop(""), kind="stable")
            rows, owners = pl.DataFrame({name: own.take(order) for name, own in columns.items()}), owners[order]
        if not len(owners):
            return pl.DataFrame()
        kind = pl.Categorical if self._blocks else pl.String
        shared = pl.DataFrame(
            [pl.Series(name, [own.get(name) for own in self._shared], kind) for name in self._shared[0]]
        )
        return shared[owners].with_columns(rows)


def _stacked(layout: tuple, blocks: list[tuple[int, list[Any]]]) -> dict[str, Any]:
    """The columns of blocks that have the same names and shapes. That with no name numbers the blocks."""
    numbers, values = zip(*blocks, strict=True)
    names, shapes = ("", *layout[: len(layout) // 2]), ((), *layout[len(layout) // 2 :])
    whole, columns = np.broadcast_shapes(*set(shapes)), {}
    for name, shape, own in zip(names, shapes, (numbers, *zip(*values, strict=True)), strict=True):
        stack = np.array(own).reshape(len(own), *[1] * (len(whole) - len(shape)), *shape)
        columns[name] = column = np.empty(len(own) * prod(whole), stack.dtype)
        column.reshape(len(own), *whole)[...] = stack
    return columns


def ranks(text: pl.Series, order: Callable[[str], Any] = industry_order) -> Index:
    """For each row, its text's place among the others. It is quick where equal texts mostly stand together."""
    lengths, names = text.rle().struct.unnest()
    places = {name: place for place, name in enumerate(sorted(names.unique().to_list(), key=order))}
    return np.repeat(np.array([places[name] for name in names.to_list()], np.int32), lengths.to_numpy())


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
        kept = [own for frame in frames if frame.height and (own := frame.filter(**values) if values else frame).height]
        if len(kept) < 2:
            return kept[0] if kept else pl.DataFrame()
        rows = pl.concat(kept, how="diagonal_relaxed", rechunk=True)
        del kept
        return rows[np.argsort(ranks(rows["industry"]), kind="stable")]

    def records(self, name: str) -> Iterator[Record]:
        """A part's rows in no fixed order, with one batch held at a time."""
        return (row for batch in self._batches if name in batch for row in batch[name].iter_rows(named=True))

    @cached_property
    def sales(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema={"industry": pl.Categorical}), self[SALES]], how="diagonal")

    @cached_property
    def sales_shares(self) -> dict[str, float]:
        """Of each industry, in all years together."""
        totals: dict[str, float] = defaultdict(float)
        for name, sales in self.sales["industry", "sales"].rows() if self.sales.height else ():
            totals[name] += sales
        whole = sum(totals.values()) or 1
        return {name: total / whole for name, total in totals.items()}


def save_batch(batch: Batch, path: str | Path, fingerprint: str) -> None:
    """As a zip of Arrow streams. It ends with a comment: its `_stamp`, and then a hash of all other bytes."""
    with atomic(path) as partial:
        with zipfile.ZipFile(partial, "w") as archive:
            for name in batch:
                batch[name].write_ipc_stream(buffer := io.BytesIO(), compression="lz4")
                archive.writestr(zipfile.ZipInfo(name), buffer.getbuffer())
            archive.comment = _stamp(archive, fingerprint) + bytes(_HASH)
        with partial.open("r+b") as stream:
            stream.write(_hash_before_end(stream))


def _stamp(archive: zipfile.ZipFile, fingerprint: str) -> bytes:
    """A hash of the fingerprint and of the parts' names and checksums, so that a reader need not read them all."""
    contents = [fingerprint, *((own.filename, own.CRC) for own in archive.infolist())]
    return hashlib.sha256(repr(contents).encode()).hexdigest().encode()


def _hash_before_end(stream: IO[bytes]) -> bytes:
    """Of a file that was just opened. It is read up to the place of that hash."""
    end, digest = os.fstat(stream.fileno()).st_size - _HASH, hashlib.sha256()
    while block := stream.read(max(min(2**20, end - stream.tell()), 0)):
        digest.update(block)
    return digest.hexdigest().encode()


def intact_batch(path: str | Path) -> Batch:
    """Under whatever fingerprint. It has no parts if the file is missing, or is not as `save_batch` left it."""
    if not Path(path).is_file():
        return {}
    with open(path, "rb") as stream:
        return _SavedBatch(path) if _hash_before_end(stream) == stream.read() else {}


class _SavedBatch(Batch):
    def __init__(self, path: str | Path, fingerprint: str | None = None) -> None:
        self._path = path
        with self._opened() as archive:
            self._names = archive.namelist()
            if fingerprint is not None and not archive.comment.startswith(_stamp(archive, fingerprint)):
                raise zipfile.BadZipFile

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except (zipfile.BadZipFile, OSError, EOFError, ValueError, RuntimeError, zlib.error):
            Path(self._path).unlink(missing_ok=True)
            message = f"{self._path} is damaged, or was not made by this run. Run again, and it is made anew."
            raise DataError(message) from None

    def __getitem__(self, name: str) -> pl.DataFrame:
        with self._opened() as archive:
            content = archive.read(name)
        return pl.read_ipc_stream(content)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
