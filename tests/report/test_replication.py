import shutil
import subprocess
import sys
import zipfile

import polars as pl
import pytest

from prodflow.files import read_csv
from prodflow.report.replication.compare import table_difference


def prodflow(folder, *words):
    done = subprocess.run(
        [sys.executable, "-m", "prodflow", *map(str, words)], cwd=folder, capture_output=True, text=True
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, done.stdout + done.stderr


@pytest.fixture(scope="module")
def study(new_workflow, plants, plant_columns):
    """A finished run on licensed data that live outside its folder, and its archive."""
    run, vault = new_workflow(), new_workflow().folder
    frame = plants().filter((pl.col("sector") == "1") | (pl.col("area") < 2)).with_columns(id="secret" + pl.col("id"))
    frame.write_csv(vault / "plants.csv")
    run(
        {"datasets": {"plants": {"path": str(vault / "*.csv"), "columns": plant_columns, "estimators": ["ols"]}}},
        targets=(),
    )
    status, output = prodflow(run.folder, "package", "--min-firms", 11)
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
    assert table["status"].to_list() == ["ok"] * 3 + ["suppressed"] * 3
    assert table["estimate"].null_count() == 3
    readme = (root / "README.md").read_text()
    assert "| data/plants/plants.csv | no |" in readme
    assert "| `plants/tables/elasticities.csv` | `collect_tables` |" in readme


def test_verify_reproduces_the_tables_and_catches_one_edited_number(study, tmp_path):
    run, vault = study
    status, output = prodflow(tmp_path, "verify", run.folder / "replication.zip", "--data", vault, "--cores", 1)
    assert status == 0, output
    assert "matches  plants/tables/elasticities.csv" in output

    shutil.unpack_archive(run.folder / "replication.zip", tmp_path)
    path = tmp_path / "replication/published/plants/tables/coefficients.csv"
    value = read_csv(path)["estimate"][1]
    path.write_text(path.read_text().replace(repr(value), repr(value + 1e-4)))
    status, output = prodflow(tmp_path, "verify", "replication", "--data", vault, "--cores", 1)
    assert status == 1
    assert output.count("DIFFERS") == 1
    assert "DIFFERS  plants/tables/coefficients.csv: line 3, column estimate" in output


def test_verify_refuses_missing_or_different_data(study, tmp_path):
    run, vault = study
    status, output = prodflow(tmp_path, "verify", run.folder / "replication.zip")
    assert status == 1
    assert "--data" in output
    (tmp_path / "plants.csv").write_bytes((vault / "plants.csv").read_bytes() + b"\n")
    status, output = prodflow(tmp_path, "verify", run.folder / "replication.zip")
    assert status == 1
    assert "wrong input checksum" in output


def test_results_older_than_the_config_are_not_packaged(study):
    run, _ = study
    (run.folder / "new.yaml").write_text((run.folder / "config.yaml").read_text() + "seed: 2\n")
    status, output = prodflow(run.folder, "package", "--configfile", "new.yaml", "-o", "new.zip")
    assert status == 1
    assert "older than" in output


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
