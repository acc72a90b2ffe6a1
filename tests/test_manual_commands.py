"""Every shell, Snakefile and R block of the manual runs, page by page, in a small simulated study.

A page's commands find the clone's files, `panel.csv` and the Compustat extract `funda.csv`. Unless the page begins a
study with `prodflow init`, they also find `config/config.yaml`, its results and `replication.zip`.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pytest

import prodflow
from prodflow.bundle import project_folder
from prodflow.simulate.demo import write_demo

PROJECT = project_folder()
SHELLS = ("sh", "bash", "shell")


class StandIn(NamedTuple):
    command: str
    nearest: str
    reason: str


STAND_INS = [
    StandIn(r"make ", "make -n ", "its targets install packages, or run this test suite, the demo or the benchmarks"),
    StandIn(r"(prodflow run monte_carlo.*)", r"\1 --dry-run", "the studies take CPU hours"),
    StandIn(r"(.*--profile slurm.*)", r"\1 --dry-run", "it needs a cluster, which tests/slurm sets up"),
    StandIn(r"(prodflow run .*config/examples/.*)", r"\1 --dry-run", "the examples' real panels may not be shipped"),
]

CONFIG = """
datasets:
  panel:
    path: panel.csv
    columns: {firm: firm, year: year, industry: industry, revenue: sales, capital: capital, labor: workers,
              materials_cost: materials, wage_bill: wage_bill}
    estimators: [ols]
"""


def blocks(text):
    """The page's shell and Snakefile blocks, in order, as shell commands."""
    for _, language, indented in re.findall(r"^([ \t]*)```(\w*)\n(.*?)^\1```", text, re.DOTALL | re.MULTILINE):
        code = textwrap.dedent(indented)
        if language in SHELLS:
            # One command to a line, since `bash -e` goes on after a failure to the left of `&&`.
            lines = code.replace("\\\n", " ").replace(" && ", "\n").splitlines(keepends=True)
            yield "".join(map(runnable, lines))
        elif language == "snakemake" or re.search(r"^(rule|module) \w+:", code, re.MULTILINE):
            yield f"printf %s {shlex.quote(code)} > Snakefile\nsnakemake --cores 1 --force-use-threads\n"
        elif re.search(r"^(\$ )?(prodflow (run|init|check|package|verify)|snakemake --)", code, re.MULTILINE):
            yield "echo 'A block of commands is not marked as sh, so it would not be run.' >&2; false\n"


def runnable(line):
    command = re.sub(r"\s+#.*", "", line)
    if re.search(r"\bpip install\b", command):
        return "echo 'pip would change the environment of the tests. Write make install.' >&2; false\n"
    for stand_in in STAND_INS:
        if re.match(stand_in.command, command):
            return re.sub(stand_in.command, stand_in.nearest, command, count=1)
    return line


PAGES = {
    path.relative_to(PROJECT).as_posix(): script
    for path in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md"))]
    if path != PROJECT / "docs/tutorial.md" and (script := "".join(blocks(path.read_text(encoding="utf-8"))))
}


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """Runs a script as on a machine without SLURM, so that a real cluster is never asked anything."""
    programs = tmp_path_factory.mktemp("programs")
    for name in ("sinfo", "scontrol", "squeue", "sacct", "sacctmgr", "sbatch", "scancel"):
        (programs / name).symlink_to(shutil.which("false"))
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])

    def run(script, folder):
        command = ["bash", "-e", "-o", "pipefail", "-x", "-c", script]
        environment = os.environ | {"PATH": path}
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)

    return run


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A clone after `make install`, with the user's files in it."""
    folder = tmp_path_factory.mktemp("clone")
    for name in ("Makefile", "Snakefile", "pyproject.toml", "requirements.txt"):
        shutil.copy(PROJECT / name, folder)
    for name in ("workflow", "profiles", "slurm", "config/examples"):
        shutil.copytree(PROJECT / name, folder / name)
    (folder / ".venv/bin").mkdir(parents=True)
    (folder / ".venv/bin/activate").write_text("# The environment of the tests is active already.\n")
    (folder / "resources").mkdir()
    for example in PROJECT.glob("config/examples/*.yaml"):
        for name in re.findall(r"resources/[\w-]+\.\w+", example.read_text(encoding="utf-8")):
            (folder / name).touch()  # a dry run only asks that they exist

    frame, columns = prodflow.example()
    names = {"revenue": "sales", "labor": "workers", "materials_cost": "materials"}
    roles = ("firm", "year", "revenue", "capital", "labor", "materials_cost", "wage_bill", "investment", "region")
    panel = frame.select(pl.col(columns[role]).alias(names.get(role, role)) for role in roles)
    panel.filter(pl.col("firm") <= 60).with_columns(industry=10).write_csv(folder / "panel.csv")
    demo = tmp_path_factory.mktemp("demo")
    write_demo("compustat", demo, seed=1)
    shutil.copy(demo / "funda.csv", folder)
    return folder


@pytest.fixture(scope="module")
def finished_study(clone, shell, tmp_path_factory):
    folder = shutil.copytree(clone, tmp_path_factory.mktemp("finished") / "study")
    (folder / "config/config.yaml").write_text(CONFIG)
    done = shell("prodflow run --cores 1\nprodflow package", folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_commands_run(page, shell, request, tmp_path):
    start = request.getfixturevalue("clone" if "prodflow init" in PAGES[page] else "finished_study")
    done = shell(PAGES[page], shutil.copytree(start, tmp_path / "study"))
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_recipe_for_r_gives_each_row_its_own_results(shell, clone, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("needs R on PATH")
    (recipe,) = re.findall(r"```r\n(.*?)```", (PROJECT / "docs/r.md").read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "recipe.R").write_text(recipe + 'write.csv(firms, "merged.csv", row.names = FALSE, na = "")\n')
    panel = pl.read_csv(shutil.copy(clone / "panel.csv", tmp_path))
    done = shell("Rscript recipe.R", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    merged = pl.read_csv(tmp_path / "merged.csv")
    own = pl.read_parquet(tmp_path / "results/firms/firm_years.parquet").filter(estimator="gnr")
    both = merged.join(own.with_columns(pl.col("firm").cast(pl.Int64)), on=["firm", "year"])
    assert merged.height == both.height == panel.height
    assert both["productivity"].to_numpy() == pytest.approx(both["productivity_right"].to_numpy(), abs=1e-5)


def test_the_pages_are_found():
    assert "prodflow run" in PAGES["README.md"]
    assert "> Snakefile" in PAGES["docs/running.md"]


@pytest.mark.parametrize(
    "text",
    [
        "1. In a list:\n\n   ```sh\n   false\n   true\n   ```\n",
        "```sh\nmake no_such_target    # even a stand-in is checked\n```\n",
        "```sh\nfalse && true\ntrue\n```\n",
        "```text\nprodflow run\n```\n",
    ],
)
def test_a_faulty_page_fails(text, shell, clone):
    assert shell("".join(blocks(text)), clone).returncode != 0
