"""Opening an archive, and holding its files against its manifest."""

import os
import shutil
import zipfile
from fnmatch import fnmatch
from pathlib import Path

from prodflow.errors import DataError
from prodflow.files import checksum
from prodflow.report.replication.manifest import MANIFEST, Manifest, PackedDataset, full_name

_FROM_FILE_MANAGERS = ("__MACOSX", ".DS_Store", "Thumbs.db")
_FROM_PYTHON = ("__pycache__", "*.egg-info")
_FROM_A_REPLICATOR = (".venv", ".snakemake", ".git", "build", "results")


def unpack(archive: Path, folder: Path) -> Path:
    """The folder that holds the manifest."""
    if archive.is_dir():
        folder = archive
    else:
        try:
            with zipfile.ZipFile(archive) as zipped:
                if sum(member.file_size for member in zipped.infolist()) > shutil.disk_usage(folder.parent).free:
                    raise DataError(f"{archive} unpacks to more than the free space in {folder.parent}. Set TMPDIR.")
                zipped.extractall(folder)
        except (OSError, zipfile.BadZipFile) as error:
            raise DataError(f"cannot unpack {archive}: {error}") from None
    for manifest in (*folder.glob(MANIFEST), *folder.glob(f"*/{MANIFEST}")):
        return manifest.parent
    raise DataError(f"{archive} has no {MANIFEST}, so `prodflow package` did not make it.")


def copy_listed(manifest: Manifest, source: Path, root: Path) -> list[str]:
    """Copy only what the manifest lists, so that no earlier run's results come along. Returns what was altered."""
    altered = []
    root.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source / MANIFEST, root / MANIFEST)
    for file, digest in manifest.files.items():
        if (source / file).is_file():
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source / file, root / file)
        # The authors are asked to complete the README.
        if file != "README.md" and not ((root / file).is_file() and checksum(root / file) == digest):
            altered.append(file)
    return altered


def gather_inputs(dataset: PackedDataset, root: Path, folders: list[Path]) -> None:
    for file, digest in dataset.inputs.items():
        if file.startswith("results/simulated/"):
            continue
        names = (file, full_name(file), Path(file).name)
        places = [folder / name for folder in folders for name in names if (folder / name).is_file()]
        if not places:
            raise DataError(f"the archive leaves out {file}. Put it in a folder and name that folder with --data.")
        if (found := checksum(places[0])) != digest:
            raise DataError(f"wrong input checksum: {file} has SHA-256 {found}, but the original run read {digest}.")
        if not (root / file).exists():
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            (root / file).symlink_to(places[0].resolve())


def added_files(manifest: Manifest, source: Path, unzipped: Path | None) -> list[str]:
    """The files that the manifest does not list. `unzipped` holds all of a zip file, and is None for a folder.

    In a folder someone may have followed the README, and so have added the raw files, an environment and results.
    """
    expected = {MANIFEST, *manifest.files}
    ignored: tuple[str, ...] = _FROM_FILE_MANAGERS
    if unzipped is None:
        inputs = [file for dataset in manifest.datasets for file in dataset.inputs]
        expected |= {*inputs, *(full_name(file).parts[0] for file in inputs), *_FROM_A_REPLICATOR}
        ignored += _FROM_PYTHON

    added = []
    for folder, folders, files in os.walk(unzipped or source):
        paths = {name: Path(os.path.relpath(Path(folder, name), source)).as_posix() for name in (*folders, *files)}
        new = {
            name for name, path in paths.items() if path not in expected and not any(fnmatch(name, p) for p in ignored)
        }
        folders[:] = new.intersection(folders)
        added += [paths[name] for name in new.intersection(files)]
    return sorted(added)
