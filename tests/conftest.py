import gc
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from threadpoolctl import threadpool_limits

from prodflow.files import read_csv

# Small matrices gain nothing from threads, and the tests run in parallel.
threadpool_limits(1)
os.environ.setdefault("OMP_NUM_THREADS", "1")
# With all the libraries loaded, each full collection is slow.
gc.set_threshold(20_000)


def pytest_collection_modifyitems(items):
    """The slowest folders and files first, so that parallel processes end together."""
    order = {"slurm": 0, "test_site.py": 1, "workflow": 2}
    items.sort(key=lambda item: order.get(item.path.name, order.get(item.path.parent.name, 3)))


@pytest.fixture(scope="session")
def real_data():
    """The folder of real panels, which may not be redistributed."""
    folder = os.environ.get("PRODFLOW_REAL_DATA")
    if not folder:
        pytest.skip("set PRODFLOW_REAL_DATA to the folder of real panels")
    if not (Path(folder) / "chile.csv").exists():
        pytest.fail(f"PRODFLOW_REAL_DATA={folder} does not hold the real panels")
    return Path(folder).resolve()


class Workflow:
    """`prodflow run` in a folder of its own. Without targets it makes the tables, not the report."""

    def __init__(self, folder):
        self.folder = folder
        self.output = ""
        self._before = {}

    def command(self, config, *flags, targets=("tables",), cores=1):
        (self.folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
        own = ["--configfile", "config.yaml", "--cores", str(cores)]
        return [sys.executable, "-m", "prodflow", "run", *targets, *own, *flags]

    def __call__(self, config, *flags, fails=False, **keywords):
        command = self.command(config, *flags, **keywords)
        self._before = self._records()
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, timeout=600)
        self.output = done.stdout + done.stderr
        assert (done.returncode != 0) == fails, self.output
        return self

    def _records(self):
        return {path: path.stat().st_mtime_ns for path in self.folder.glob("results/*/jobs/*.json")}

    def _new_records(self):
        return [path for path, date in self._records().items() if self._before.get(path) != date]

    def steps(self):
        """Those that the last run did."""
        return {path.name.partition(".")[0] for path in self._new_records()}

    def fitted(self):
        """The (estimator, industry) of each fit in the last run."""
        jobs = [path for path in self._new_records() if path.name.startswith("estimate.")]
        logs = [path.parents[1] / "logs" / f"{path.stem}.log" for path in jobs]
        return {
            (log.name.split(".")[1], industry)
            for log in logs
            for industry in re.findall(r"fitted industry (.*): ", log.read_text())
        }

    def copy(self, folder):
        """The study as an archive or a careless copy has it: without `.snakemake/`."""
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns(".snakemake"))
        return Workflow(folder)

    def table(self, dataset, name):
        return read_csv(self.folder / "results" / dataset / "tables" / f"{name}.csv")

    def tables(self):
        """The bytes of every table."""
        paths = self.folder.glob("results/*/tables/**/*.*")
        return {str(p.relative_to(self.folder)): p.read_bytes() for p in paths if not p.name.startswith(".")}


@pytest.fixture
def workflow(tmp_path):
    return Workflow(tmp_path)


@pytest.fixture(scope="session")
def new_workflow(tmp_path_factory):
    """Makes a `Workflow` in a new folder on each call."""
    return lambda: Workflow(tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def plants():
    """Makes a simulated panel in levels, with elasticities 0.2, 0.3 and 0.5, for tests of everything but estimators."""

    def make(industries=("1", "2"), firms=60, years=6):
        rng = np.random.default_rng(0)
        keys = [
            (f"{i}-{f}", 2007 + t, name, f % 12)
            for i, name in enumerate(industries)
            for f in range(firms)
            for t in range(years)
        ]
        capital, labor, materials = logs = rng.normal(3, 1, (3, len(keys)))
        sales = np.exp([0.2, 0.3, 0.5] @ logs + rng.normal(0, 0.1, len(keys)))
        return pl.DataFrame(keys, ["id", "year", "sector", "area"], orient="row").with_columns(
            sales=sales,
            k=np.exp(capital),
            l=np.exp(labor),
            m=np.exp(materials),
            pay=0.25 * sales,
            bought=0.4 * sales,
        )

    return make


@pytest.fixture(scope="session")
def plant_columns():
    roles = {"firm": "id", "year": "year", "industry": "sector", "revenue": "sales", "capital": "k", "labor": "l"}
    return roles | {"materials": "m", "wage_bill": "pay", "materials_cost": "bought"}


@pytest.fixture
def plant_config(plant_columns):
    dataset = {"path": "plants.csv", "columns": dict(plant_columns), "estimators": {"ols": {}}}
    return {"datasets": {"plants": dataset}}
