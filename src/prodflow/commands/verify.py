"""`prodflow verify`: run a replication archive again and compare its tables with the published ones.

In an unpacked folder, the raw files, `.venv/` and `results/` are expected, and do not count as added. Rounded numbers
in text may differ in their last digit. With `--this-version`, rows are paired by their keys and only the numbers that
the archive shows are compared, so new columns, new rows and reworded messages are no difference.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from prodflow import __version__
from prodflow.bundle import PACKAGE
from prodflow.errors import DataError
from prodflow.files import read_csv, write_csv
from prodflow.report.replication.compare import number_differences, table_difference
from prodflow.report.replication.disclosure import as_rounded
from prodflow.report.replication.manifest import PUBLISHED, Manifest, PackedDataset
from prodflow.report.replication.unpacking import added_files, copy_listed, gather_inputs, unpack
from prodflow.report.schemas import TABLES

_REPRODUCED = "reproduced"
_CODE = ("src", "workflow", "Snakefile")
# What an archive may publish is for its own code to say, since the rules and the tables differ between releases.
_PUBLISH = f"from prodflow.report.replication import disclosure; disclosure.write_reproduced_tables('{_REPRODUCED}')"
_PUBLISH_IN_FORMAT_1 = f"""
from pathlib import Path
from prodflow.report.replication.disclosure import write_public_tables
from prodflow.report.replication.manifest import Manifest
manifest = Manifest.read(Path())
for d in manifest.datasets:
    write_public_tables(Path("results", d.folder), Path("{_REPRODUCED}", d.folder), d.name,
        simulated=d.simulated, confidential=d.confidential, min_firms=manifest.min_firms)
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", type=Path, help="the zip file or its unpacked folder; its code will be run")
    parser.add_argument(
        "--data", type=Path, default=Path(), help="where the files left out of the archive are (default: .)"
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-6,
        help="the difference allowed, which is absolute for numbers below 1 and relative for others (default: 1e-6)",
    )
    parser.add_argument("--cores", default="all")
    code = parser.add_mutually_exclusive_group()
    code.add_argument("--install", action="store_true", help="use a new environment with the archive's pinned versions")
    code.add_argument(
        "--this-version",
        action="store_true",
        help="run the installed prodflow instead of the archive's code, to see which published numbers it changes",
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work in this new folder, and keep it")


def run(args: argparse.Namespace) -> int:
    args.archive, args.data, args.keep = (path and path.expanduser() for path in (args.archive, args.data, args.keep))
    if args.keep and args.keep.exists():
        raise DataError(f"{args.keep} exists already. --keep needs a new folder.")
    with tempfile.TemporaryDirectory() as temporary:
        root, unpacked = (args.keep or Path(temporary, "run")).resolve(), Path(temporary, "unpacked")
        source = unpack(args.archive, unpacked)
        manifest = Manifest.read(source)
        added = added_files(manifest, source, None if args.archive.is_dir() else unpacked)
        altered = copy_listed(manifest, source, root)
        for dataset in manifest.datasets:
            gather_inputs(dataset, root, [source, args.data])
        if args.this_version:
            _run_this_version(root, args.cores)
        else:
            _run_own_code(root, manifest, args.cores, args.install)
        compare = _compare_numbers if args.this_version else _compare_tables
        differences: dict[str, str | None] = {}
        for dataset in manifest.datasets:
            differences |= compare(dataset, root, args.tolerance)
    for table, difference in differences.items():
        print(f"DIFFERS  {table}: {difference}" if difference else f"matches  {table}")
    for file in altered:
        print(f"ALTERED  {file}: it is missing, or was changed after the archive was made")
    for file in added:
        print(f"ADDED    {file}: the manifest does not list it, so it was neither run nor checked")
    matching = sum(difference is None for difference in differences.values())
    print(
        f"{matching} of {len(differences)} tables match within {args.tolerance:g}; "
        f"{len(altered)} files were altered and {len(added)} added."
    )
    if args.this_version and matching < len(differences):
        print(
            f"The new numbers come from the installed prodflow ({__version__}), not from the archive's code. "
            "A difference may be a correction that docs/upgrading.md explains. To learn whether the archive "
            "reproduces, leave out --this-version."
        )
    return int(matching < len(differences) or bool(altered or added))


def _run_own_code(root: Path, manifest: Manifest, cores: str, install: bool) -> None:
    """With the archive's own library and workflow, whatever version of prodflow is asking."""
    python = str(root / ".venv/bin/python") if install else sys.executable
    commands = [["make", "install", f"PYTHON={sys.executable}"]] if install else []
    commands.append([python, "-m", "prodflow", "run", "tables", "--cores", cores])
    commands.append([python, "-c", _PUBLISH if manifest.format_version > 1 else _PUBLISH_IN_FORMAT_1])
    print("Running the archive's workflow.", flush=True)
    for command in commands:
        _call(command, root, root / "src")


def _run_this_version(root: Path, cores: str) -> None:
    for code in (root / name for name in _CODE):
        shutil.rmtree(code) if code.is_dir() else code.unlink(missing_ok=True)
    print(f"Running the archive's config with prodflow {__version__}.", flush=True)
    _call([sys.executable, "-m", "prodflow", "run", "tables", "--cores", cores], root, PACKAGE.parent)


def _call(command: list[str], root: Path, library: Path) -> None:
    environment = os.environ | {"PYTHONPATH": str(library)}
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise DataError("the archive's workflow failed:\n" + "\n".join(done.stderr.splitlines()[-40:]))


def _compare_tables(dataset: PackedDataset, root: Path, tolerance: float) -> dict[str, str | None]:
    published, reproduced = root / PUBLISHED / dataset.folder, root / _REPRODUCED / dataset.folder
    tables = {file.relative_to(folder) for folder in (published, reproduced) for file in folder.glob("tables/**/*.*")}
    return {
        f"{dataset.folder}/{table}": table_difference(
            published / table, reproduced / table, tolerance, dataset.rules.digits
        )
        for table in sorted(tables)
    }


def _compare_numbers(dataset: PackedDataset, root: Path, tolerance: float) -> dict[str, str | None]:
    """Tables that only rearrange others are passed over: the archive made them from what it did not blank."""
    published, new = root / PUBLISHED / dataset.folder / "tables", root / "results" / dataset.folder / "tables"
    differences = {}
    for table in sorted(file.relative_to(published) for file in published.rglob("*.csv")):
        declared = TABLES.get(name := table.as_posix().removesuffix(".csv"))
        if not (declared and declared.made_from):
            keys, digits = declared.keys if declared else (), dataset.rules.digits
            now = new / table
            if digits and now.exists():
                now = root / _REPRODUCED / dataset.folder / "tables" / table
                write_csv(as_rounded(name, read_csv(new / table), dataset.rules), now)
            difference = number_differences(published / table, now, keys, tolerance, digits)
            differences[f"{dataset.folder}/tables/{table}"] = difference
    return differences
