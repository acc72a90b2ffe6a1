"""Timed runs of the workflow on two cores, with this checkout or with the last release."""

import compileall
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from prodflow.files import checksum

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE = "01bf39c"
CORES = 2
TURNS = 3
"""A virtual machine's speed can drift by a half within minutes, so the two versions take turns."""
SPAIN_METHODS = (
    *("ols", "fe", "cost_share", "op", "lp", "acf", "wooldridge"),
    *("deu", "dlw", "dynamic_panel", "blundell_bond", "gnr", "inverse_share", "brand"),
)


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    """The peak of all processes together."""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.cpu_seconds:.0f} CPU s, {self.gigabytes:.1f} GB"


def release(folder: Path) -> Path:
    """The release's tree, from this repository's history."""
    done = subprocess.run(["git", "-C", CHECKOUT, "archive", RELEASE], capture_output=True)
    if done.returncode:
        sys.exit(f"The comparison needs a full git clone, with the commit {RELEASE}.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder)
    return folder


def run(tree: Path, folder: Path, *words: str) -> Usage:
    """`prodflow run` of the code in `tree`, in `folder`, with its config.json if it has one."""
    compileall.compile_dir(tree / "src", quiet=1)
    return _run(tree, folder, words, {})


def first_run(tree: Path, folder: Path) -> Usage:
    """The demo in a new copy of `tree`, with no compiled code of prodflow's and no cache of any library."""
    for name in ("src", "workflow", "config"):
        shutil.copytree(tree / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    caches = {name: str(folder / "caches" / name) for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME")}
    return _run(folder, folder, (), caches)


def _run(tree: Path, folder: Path, words: tuple[str, ...], environment: dict[str, str]) -> Usage:
    config = ["--configfile", "config.json"] if (folder / "config.json").exists() else []
    command = [sys.executable, "-m", "prodflow", "run", *words, "--cores", str(CORES), *config]
    return measure(command, folder, environment | importing(tree))


def importing(tree: Path) -> dict[str, str]:
    """The environment in which `tree` comes first. What follows it may be another version of Snakemake."""
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(tree / "src"), os.environ.get("PYTHONPATH")]))}


def tables(folder: Path) -> dict[Path, str]:
    """The checksum of each."""
    return {path.relative_to(folder): checksum(path) for path in folder.glob("results/*/tables/**/[!.]*.*")}


def compare_tables(ours: Path, theirs: Path) -> tuple[bool, str]:
    first, second = tables(ours), tables(theirs)
    differing = sorted(path.name for path in first | second if first.get(path) != second.get(path))
    return not differing, f"DIFFERENT: {', '.join(differing)}" if differing else f"all {len(first)} the same"


def gigabytes_on_disk(folder: Path) -> float:
    """A file with two names counts once."""
    stats = (path.stat() for path in folder.rglob("*") if path.is_file())
    return sum({stat.st_ino: stat.st_size for stat in stats}.values()) / 1e9


def measure(command: list[str], folder: Path, environment: dict[str, str]) -> Usage:
    os.sync()  # or this run would pay for writing the last one's files
    before, start, peak = os.times(), time.perf_counter(), 0
    with open(folder / "run.log", "w") as log:
        process = psutil.Popen(command, cwd=folder, stdout=log, stderr=log, env=os.environ | environment)
        while True:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
            with contextlib.suppress(psutil.TimeoutExpired):
                status = process.wait(0.25)
                break
    seconds, after = time.perf_counter() - start, os.times()
    if status:
        sys.exit((folder / "run.log").read_text())
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Usage(seconds, cpu, peak / 1e9)


def write_spain(folder: Path) -> None:
    """A config for the Spanish panel, with 14 estimators at their defaults."""
    path = Path(os.environ.get("PRODFLOW_REAL_DATA", ""), "spain.csv").resolve()
    if not path.exists():
        sys.exit("Set PRODFLOW_REAL_DATA to the folder that holds spain.csv.")
    same = ("firm", "year", "industry", "revenue", "output_price", "capital", "wage_bill", "materials_cost")
    columns = {role: role for role in (*same, "materials_price", "investment", "rd")} | {"labor": "hours"}
    dataset = {"path": str(path), "columns": columns, "estimators": {method: {} for method in SPAIN_METHODS}}
    folder.mkdir(parents=True)
    (folder / "config.json").write_text(json.dumps({"datasets": {"spain": dataset}}))


COMPARISON = "| | release | now | times as fast | in each turn | target |\n|---|--:|--:|--:|--:|--:|"


def compare(title: str, turns: Sequence[Sequence[Usage]], target: object = "") -> Usage:
    """Each turn has a run of the release and then one of this checkout. Shows and returns the median runs."""
    old, new = (sorted(own, key=lambda usage: usage.seconds)[len(own) // 2] for own in zip(*turns, strict=True))
    each = ", ".join(f"{before.seconds / after.seconds:.2f}" for before, after in turns)
    print(f"| {title} | {old} | {new} | {old.seconds / new.seconds:.2f} | {each} | {target} |", flush=True)
    return new
