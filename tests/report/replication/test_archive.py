import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest
import yaml

from prodflow.cli import main
from prodflow.files import read_csv
from prodflow.report.replication.compare import number_differences, table_difference
from prodflow.report.replication.manifest import Manifest
from prodflow.report.replication.unpacking import added_files, unpack


def prodflow(folder, *words):
    done = subprocess.run(
        [sys.executable, "-m", "prodflow", *map(str, words)], cwd=folder, capture_output=True, text=True
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def study(new_workflow, plants, plant_columns):
    """A finished run on licensed data that live outside its folder, and its rounded archive."""
    run, vault = new_workflow(), new_workflow().folder
    frame = plants().filter((pl.col("sector") == "1") | (pl.col("area") < 2)).with_columns(id="secret" + pl.col("id"))
    frame.write_csv(vault / "plants.csv")
    run(
        {"datasets": {"plants": {"path": str(vault / "*.csv"), "columns": plant_columns, "estimators": ["ols"]}}},
        targets=(),
    )
    status, output = prodflow(run.folder, "package", "--min-firms", 11, "--significant-digits", 12)
    assert status == 0, output
    return run, vault


def test_the_archive_holds_no_firm_no_thin_cell_and_no_local_path(study, tmp_path):
    run, vault = study
    with zipfile.ZipFile(run.folder / "replication.zip") as archive:
        archive.extractall(tmp_path)
    root = tmp_path / "replication"
    thin = f"{run.table('plants', 'elasticities').filter(industry='2')['estimate'][0]:.10f}"[:-1]
    for path in filter(lambda path: path.is_file(), root.rglob("*")):
        assert path.suffix not in (".parquet", ".dta")
        assert not any(
            text.encode() in path.read_bytes() for text in ("secret0-", str(vault), str(run.folder), thin)
        ), path
    table = read_csv(root / "published/plants/tables/elasticities.csv")
    assert (table["status"] == "suppressed").to_list() == [False] * 3 + [True] * 3
    assert table["estimate"].null_count() == 3
    assert table["n_obs"][0] == 350
    readme = (root / "README.md").read_text()
    assert "| plants | 400 |" in readme and "12 significant digits" in readme
    assert "| data/plants/plants.csv | no |" in readme
    assert "| `plants/tables/elasticities.csv` | `collect_tables` |" in readme


def test_verify_reproduces_the_tables_and_catches_an_edited_number_and_an_added_file(study, tmp_path):
    run, vault = study
    shutil.unpack_archive(run.folder / "replication.zip", tmp_path)
    path = tmp_path / "replication/published/plants/tables/coefficients.csv"
    value = read_csv(path)["estimate"][1]
    path.write_text(path.read_text().replace(repr(value), repr(value + 1e-4)))
    path.with_name("better.csv").write_text("estimate\n1\n")
    status, output = prodflow(tmp_path, "verify", "replication", "--data", vault, "--cores", 1)
    assert status == 1
    assert "matches  plants/tables/elasticities.csv" in output
    assert output.count("DIFFERS") == 1
    assert "DIFFERS  plants/tables/coefficients.csv: line 3, column estimate" in output
    assert "ADDED    published/plants/tables/better.csv" in output
    assert "1 files were altered and 1 added" in output

    status, output = prodflow(tmp_path, "verify", "replication", "--data", vault, "--cores", 1, "--this-version")
    assert (status, output.count("DIFFERS")) == (1, 1)
    assert "coefficients.csv: 1 of " in output and "docs/upgrading.md" in output


def test_a_replicators_own_files_are_additions_only_in_a_zip(study, tmp_path):
    run, _ = study
    source = unpack(run.folder / "replication.zip", tmp_path)
    manifest = Manifest.read(source)
    assert added_files(manifest, source, tmp_path) == []
    own = [".venv/bin/python", "data/plants/plants.csv", "results/plants/run.json", "src/prodflow/__pycache__/a.pyc"]
    for file in (*own, "src/sitecustomize.py", "published/.DS_Store", "../beside.txt"):
        (source / file).parent.mkdir(parents=True, exist_ok=True)
        (source / file).touch()
    assert added_files(manifest, source, None) == ["src/sitecustomize.py"]
    assert added_files(manifest, source, tmp_path) == ["../beside.txt", *own, "src/sitecustomize.py"]


def test_verify_refuses_missing_or_different_data(study, tmp_path):
    run, vault = study
    status, output = prodflow(tmp_path, "verify", run.folder / "replication.zip")
    assert status == 1
    assert "--data" in output
    (tmp_path / "plants.csv").write_bytes((vault / "plants.csv").read_bytes() + b"\n")
    status, output = prodflow(tmp_path, "verify", run.folder / "replication.zip")
    assert status == 1
    assert "wrong input checksum" in output


def test_plain_package_follows_the_config_as_it_is_now(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(study[0].folder, tmp_path / "copy", ignore=shutil.ignore_patterns(".snakemake")))
    monkeypatch.setattr("prodflow.report.publish.write_figures_and_report", lambda *arguments: None)
    config = Path("config.yaml")
    values = yaml.safe_load(config.read_text())

    def package(**settings):
        config.write_text(yaml.safe_dump({"datasets": {"plants": values["datasets"]["plants"] | settings}}), "utf-16")
        status = main(["package"])
        with zipfile.ZipFile("replication.zip") as archive:
            readme = archive.read("replication/README.md").decode()
            return status, "replication/data/plants/plants.csv" in archive.namelist(), readme

    status, has_data, readme = package(redistributable=True, licence="CC BY 4.0", citation="Office (2020), Plants")
    assert (status, has_data) == (0, True)
    assert all(text in readme for text in ("[x] All data are", "plants: CC BY 4.0", "plants: Office (2020), Plants"))
    status, has_data, readme = package(redistributable=False)
    assert (status, has_data) == (0, False)
    assert all(text in readme for text in ("[x] No data are", "### Preservation", "fewer than 3 firms", "85%"))
    capsys.readouterr()
    assert package(keep="year > 2007")[0] == 1
    assert "prodflow run" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("cell", "same"),
    [
        ("0.5000001,F is 3.21", True),
        ("0.5,F is 3.22", True),
        ("0.50001,F is 3.21", False),
        (",F is 3.21", False),
        ("0.5,F is 3.31", False),
    ],
)
def test_numbers_match_within_the_tolerance(tmp_path, cell, same):
    (tmp_path / "a.csv").write_text("x,message\n0.5,F is 3.21\n")
    (tmp_path / "b.csv").write_text(f"x,message\n{cell}\n")
    assert (table_difference(tmp_path / "a.csv", tmp_path / "b.csv", 1e-6) is None) == same


def test_another_release_may_add_columns_rows_and_words_but_not_change_numbers(tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("input,estimate,message\nlabor,0.5,weak\ncapital,,\n")
    new.write_text("input,verdict,estimate,message\nland,,0.1,\ncapital,,0.2,\nlabor,passed,0.5,strong\n")
    assert number_differences(old, new, ["input"], 1e-6) is None
    new.write_text("input,estimate\nlabor,0.6\n")
    assert number_differences(old, new, ["input"], 1e-6).endswith("labor, estimate: 0.5 in the archive, 0.6 now")
    new.write_text("input,elasticity\nlabor,0.5\n")
    assert "nothing now" in number_differences(old, new, ["input"], 1e-6)
