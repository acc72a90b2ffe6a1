"""A table takes one module and one line of the registry. The module is the manual's example."""

import json
import re
import shutil
import subprocess
import sys

import polars as pl
import pytest

from prodflow.bundle import project_folder
from prodflow.files import read_csv

USES = """
import json, sys
from pathlib import Path
import polars as pl, prodflow
from prodflow.pipeline.freshness.imports import module_files
from prodflow.pipeline.job import script_of
from prodflow.report.html import write_report
from prodflow.report.replication.disclosure import write_public_tables
from prodflow.report.replication.manifest import PackedDataset, Rules
from prodflow.report.results import Results

assert "spread.py" in [path.name for path in module_files(script_of("analyse"))]
fresh = prodflow.compare(pl.read_csv("plants.csv"), ["ols"], columns=json.loads(sys.argv[1]))
assert fresh.spread.equals(prodflow.open_run().spread)
folder = Path("results/plants")
(folder / "figures").mkdir()
(folder / "figures/captions.json").write_text("[]")
write_report(Results(folder))
write_public_tables(folder, Path("public"), PackedDataset("plants", "plants", False, True, {}, Rules(min_firms=11)))
"""


@pytest.mark.long
def test_a_new_table_reaches_the_workflow_the_notebook_the_report_and_the_archive(
    workflow, plants, plant_config, plant_columns, monkeypatch
):
    project = workflow.folder / "project"
    for part in ("src", "workflow"):
        shutil.copytree(project_folder() / part, project / part)
    manual = (project_folder() / "docs/development.md").read_text(encoding="utf-8")
    (module,) = re.findall(r"## Adding a table.*?```python\n(.*?)```", manual, re.DOTALL)
    (project / "src/prodflow/analysis/spread.py").write_text(module, encoding="utf-8")
    registry = project / "src/prodflow/analysis/registry.py"
    registry.write_text(registry.read_text().replace("MODULES = [\n", 'MODULES = [\n    "prodflow.analysis.spread",\n'))
    monkeypatch.setenv("PYTHONPATH", str(project / "src"))

    plants().filter((pl.col("sector") == "1") | (pl.col("area") < 2)).write_csv(workflow.folder / "plants.csv")
    table = workflow(plant_config).table("plants", "spread")
    rows = pl.read_parquet(workflow.folder / "results/plants/firm_years.parquet")
    expected = rows.group_by("industry", maintain_order=True).agg(pl.col("productivity").std())["productivity"]
    assert table["std_dev"].to_list() == pytest.approx(expected.to_list())

    command = [sys.executable, "-c", USES, json.dumps(plant_columns)]
    done = subprocess.run(command, cwd=workflow.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = (workflow.folder / "results/plants/report.html").read_text(encoding="utf-8")
    assert "spread.csv. The standard deviation of log productivity." in page
    # The second industry has ten firms.
    assert read_csv(workflow.folder / "public/tables/spread.csv")["std_dev"].is_null().to_list() == [False, True]
