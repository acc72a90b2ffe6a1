"""`prodflow verify`: run a replication archive again and compare its tables with the published ones."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from prodflow.errors import DataError
from prodflow.files import checksum
from prodflow.report.replication.compare import table_difference
from prodflow.report.replication.disclosure import write_public_tables
from prodflow.report.replication.manifest import MANIFEST, PUBLISHED, Manifest, PackedDataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", type=Path, help="the zip file or its unpacked folder; its code will be run")
    parser.add_argument(
        "--data", type=Path, default=Path(), help="where the files left out of the archive are (default: .)"
    )
    parser.add_argument(
        "--tolerance", type=float, default=1e-6, help="absolute below 1, relative above (default: 1e-6)"
    )
    parser.add_argument("--cores", default="all")
    parser.add_argument(
        "--install", action="store_true", help="use a new environment with the archive's pinned versions"
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work in this new folder, and keep it")


def run(args: argparse.Namespace) -> int:
    if args.keep and args.keep.exists():
        raise DataError(f"{args.keep} exists already. --keep needs a new folder.")
    with tempfile.TemporaryDirectory() as temporary:
        root = (args.keep or Path(temporary, "run")).resolve()
        source = _unpack(args.archive, Path(temporary, "unpacked"))
        manifest = Manifest.read(source)
        altered = _copy_listed(manifest, source, root)
        for dataset in manifest.datasets:
            _gather_inputs(dataset, root, [source, args.data])
        _rerun(root, args.cores, args.install)
        differences: dict[str, str | None] = {}
        for dataset in manifest.datasets:
            differences |= _compare(dataset, root, manifest.min_firms, args.tolerance)
    for table, difference in differences.items():
        print(f"DIFFERS  {table}: {difference}" if difference else f"matches  {table}")
    for file in altered:
        print(f"ALTERED  {file}: missing, or not as the manifest's checksum says")
    matching = sum(difference is None for difference in differences.values())
    print(
        f"{matching} of {len(differences)} tables match within {args.tolerance:g}; {len(altered)} files were altered."
    )
    return int(matching < len(differences) or bool(altered))


def _unpack(archive: Path, folder: Path) -> Path:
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


def _copy_listed(manifest: Manifest, source: Path, root: Path) -> list[str]:
    """Copy only what the manifest lists, so that no earlier run's results come along. Returns what was altered."""
    altered = []
    for file, digest in manifest.files.items():
        if (source / file).is_file():
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source / file, root / file)
        # The authors are asked to complete the README.
        if file != "README.md" and not ((root / file).is_file() and checksum(root / file) == digest):
            altered.append(file)
    return altered


def _gather_inputs(dataset: PackedDataset, root: Path, folders: list[Path]) -> None:
    for file, digest in dataset.inputs.items():
        if file.startswith("results/simulated/"):
            continue
        places = [path for folder in folders for path in (folder / file, folder / Path(file).name) if path.is_file()]
        if not places:
            raise DataError(f"the archive leaves out {file}. Put it in a folder and name that folder with --data.")
        if (found := checksum(places[0])) != digest:
            raise DataError(f"wrong input checksum: {file} has SHA-256 {found}, but the original run read {digest}.")
        if not (root / file).exists():
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            (root / file).symlink_to(places[0].resolve())


def _rerun(root: Path, cores: str, install: bool) -> None:
    """With the archive's own library and workflow, whatever version of prodflow is asking."""
    python = str(root / ".venv/bin/python") if install else sys.executable
    commands = [["make", "install", f"PYTHON={sys.executable}"]] if install else []
    commands.append([python, "-m", "prodflow", "run", "tables", "--cores", cores])
    print("Running the archive's workflow.", flush=True)
    for command in commands:
        done = subprocess.run(
            command, cwd=root, env=os.environ | {"PYTHONPATH": str(root / "src")}, capture_output=True, text=True
        )
        if done.returncode:
            raise DataError("the archive's workflow failed:\n" + "\n".join(done.stderr.splitlines()[-40:]))


def _compare(dataset: PackedDataset, root: Path, min_firms: int, tolerance: float) -> dict[str, str | None]:
    published, reproduced = root / PUBLISHED / dataset.folder, root / "reproduced" / dataset.folder
    write_public_tables(
        root / "results" / dataset.folder,
        reproduced,
        dataset.name,
        simulated=dataset.simulated,
        confidential=dataset.confidential,
        min_firms=min_firms,
    )
    tables = {file.relative_to(folder) for folder in (published, reproduced) for file in folder.glob("tables/**/*.*")}
    return {
        f"{dataset.folder}/{table}": table_difference(published / table, reproduced / table, tolerance)
        for table in sorted(tables)
    }
