"""The files behind a dataset. The workflow imports this on every start, so it stays light."""

import glob
from pathlib import Path

from prodflow.config.base import local_path
from prodflow.config.source import Files, Source
from prodflow.data.parsing.names import is_mentioned
from prodflow.errors import DataError

__all__ = ["data_files", "is_mentioned", "source_files"]


def data_files(source: Files) -> list[Path]:
    """The files under `path`. A plain name need not exist yet, since a rule may write it."""
    patterns = (source.path,) if isinstance(source.path, str) else source.path
    return list(dict.fromkeys(file for pattern in patterns for file in _expand(pattern)))


def source_files(source: Source) -> list[Path]:
    """The data files, then the tables of prices and industries that they are joined with."""
    own = [] if source.layout == "generic" else getattr(source, source.layout).files()
    tables = [*own, *(table.path for table in source.deflators)]
    return list(dict.fromkeys([*data_files(source), *map(local_path, tables)]))


def _expand(pattern: str) -> list[Path]:
    if "://" in pattern:
        raise DataError(f"`path` must be a local file: download {pattern} first")
    path = local_path(pattern)
    if path.is_dir():
        raise DataError(f"{pattern} is a folder. Name its files, as in `path: {path / '*.csv'}`")
    if path.exists() or not glob.has_magic(pattern):
        return [path]
    # Excel leaves a lock file, ~$name.xlsx, beside every open workbook.
    found = [file for file in map(Path, glob.glob(str(path), recursive=True)) if not file.name.startswith("~$")]
    if not any(file.is_file() for file in found):
        raise DataError(f"no file matches {pattern}. Paths start from the working directory, {Path.cwd()}")
    return sorted(file for file in found if file.is_file())
