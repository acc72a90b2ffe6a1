"""The workflow as Snakemake's own tools and other workflows see it."""

import re
import subprocess
import sys

import pytest
import yaml

from prodflow.bundle import project_folder
from prodflow.estimation.store import load_estimates


def snakemake(folder, *flags):
    return subprocess.run([sys.executable, "-m", "snakemake", *flags], cwd=folder, capture_output=True, text=True)


def test_the_root_snakefile_plans_the_demo(tmp_path):
    done = snakemake(tmp_path, "--snakefile", project_folder() / "Snakefile", "--dry-run")
    assert done.returncode == 0, done.stderr
    assert "simulate_census" in done.stdout + done.stderr


def test_the_manuals_rule_graph_shows_every_rule_of_a_dataset():
    rules = "".join(
        path.read_text() for path in project_folder().glob("workflow/rules/*") if path.stem != "monte_carlo"
    )
    shown = re.findall(r">(\w+)</text>", (project_folder() / "docs/rulegraph.svg").read_text())
    only_on_demand = {"gather", "stored_estimates"}
    expected = set(re.findall(r"^(?:rule|checkpoint) (\w+):", rules, re.MULTILINE)) - only_on_demand
    assert set(shown) == expected | {"all", "estimate_ols", "estimate_acf"}


def test_lint_finds_nothing(workflow):
    done = snakemake(workflow.folder, "--snakefile", project_folder() / "Snakefile", "--lint")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.long
def test_another_workflow_imports_ours_as_a_module(workflow, plants, plant_config):
    plants(["1"]).write_csv(workflow.folder / "plants.csv")
    (workflow.folder / "study.yaml").write_text(yaml.safe_dump({"prodflow": plant_config, "other": 1}))
    (workflow.folder / "Snakefile").write_text(
        "from prodflow.bundle import snakefile\n"
        "configfile: 'study.yaml'\n"
        "module production:\n    snakefile: snakefile()\n    config: config['prodflow']\n"
        "use rule * from production as prodflow_*\n"
        "rule mine:\n    default_target: True\n    input: 'results/plants/estimates/1/ols.parquet'\n"
        "    output: 'mine.parquet'\n    shell: 'cp {input} {output}'\n"
    )
    done = snakemake(workflow.folder, "--cores", "1")
    assert done.returncode == 0, done.stderr
    (estimate,) = load_estimates(workflow.folder / "mine.parquet")
    assert estimate.elasticities["input"].to_list() == ["capital", "labor", "materials"]
    assert "Nothing to be done" in snakemake(workflow.folder, "--cores", "1").stderr
