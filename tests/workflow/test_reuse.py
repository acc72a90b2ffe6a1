"""The workflow as Snakemake's own tools and other workflows see it."""

import re
import subprocess
import sys

import yaml

from prodflow.bundle import project_folder
from prodflow.files import read_csv


def snakemake(folder, *flags):
    return subprocess.run([sys.executable, "-m", "snakemake", *flags], cwd=folder, capture_output=True, text=True)


def test_the_root_snakefile_plans_the_demo(tmp_path):
    done = snakemake(tmp_path, "--snakefile", project_folder() / "Snakefile", "--dry-run")
    assert done.returncode == 0, done.stderr
    assert "simulate_census" in done.stdout + done.stderr


def test_lint_asks_only_for_conda_environments(workflow):
    """All rules run in the one pinned environment that holds the library, so none names its own."""
    done = snakemake(workflow.folder, "--snakefile", project_folder() / "Snakefile", "--lint")
    titles = set(re.findall(r"^    \* (.*):$", done.stdout + done.stderr, flags=re.MULTILINE))
    assert titles == {"Specify a conda environment or container for each rule."}


def test_another_workflow_imports_ours_as_a_module(workflow, plants, plant_config):
    plants(["1"]).write_csv(workflow.folder / "plants.csv")
    (workflow.folder / "study.yaml").write_text(yaml.safe_dump({"prodflow": plant_config, "other": 1}))
    (workflow.folder / "Snakefile").write_text(
        "from prodflow.bundle import snakefile\n"
        "configfile: 'study.yaml'\n"
        "module production:\n    snakefile: snakefile()\n    config: config['prodflow']\n"
        "use rule * from production as prodflow_*\n"
        "rule mine:\n    default_target: True\n    input: 'results/plants/tables/elasticities.csv'\n"
        "    output: 'mine.csv'\n    shell: 'cp {input} {output}'\n"
    )
    done = snakemake(workflow.folder, "--cores", "1")
    assert done.returncode == 0, done.stderr
    assert read_csv(workflow.folder / "mine.csv")["input"].to_list() == ["capital", "labor", "materials"]
