import shutil
import tarfile
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal, assert_series_equal

import prodflow
from prodflow import DataError
from prodflow.estimation.result import COLUMNS
from prodflow.files import read_csv

ESTIMATORS = {"ols": {"bootstrap": 20}, "proxy": {"method": "acf", "bootstrap": 10}, "op": {}}
SETTINGS = {"keep": "area <> 11", "derive": {"coast": "area < 3"}}
EVENT = {"treated": "coast", "start": 2000, "cluster": "area", "wild_bootstrap": 99, "difference_bootstrap": 10}
POOLED = ("markup_distribution", "aggregate_markups", "markup_decomposition", "productivity_decomposition")
POOLED += ("growth_decomposition", "dispersion", "markdowns", "markup_agreement")


@pytest.fixture(scope="module")
def frame(plants):
    numbers = {"Plant No": pl.col("id").rank("dense").cast(pl.Int64) + 10**12, "yr": (pl.col("year") - 10) % 100}
    return plants(firms=36).with_columns(**numbers).drop("id", "year").reverse()


@pytest.fixture(scope="module")
def columns(plant_columns):
    return plant_columns | {"firm": "Plant No", "year": "yr"}


@pytest.fixture(scope="module")
def folder(new_workflow, frame, columns):
    run = new_workflow()
    frame.write_csv(run.folder / "plants.csv")
    dataset = {"path": "plants.csv", "columns": columns, "estimators": ESTIMATORS, "events": {"flood": EVENT}}
    dataset["premia"] = ["coast"]
    run({"seed": 5, "datasets": {"my plants": dataset | SETTINGS}}, targets=("tables",))
    return next((run.folder / "results").glob("my*"))


@pytest.fixture(scope="module")
def result(frame, columns):
    return prodflow.compare(frame.to_pandas(), ESTIMATORS, columns=columns, seed=5, name="my plants", **SETTINGS)


@pytest.fixture(scope="module")
def opened(folder):
    return prodflow.open_run(folder.parents[1], "my plants", seed=5)


def test_the_tables_are_the_same(result, opened, folder):
    for name in (*COLUMNS, *POOLED, "sample", "estimators"):
        assert_frame_equal(result.table(name), opened.table(name), abs_tol=1e-12, rel_tol=1e-9)
    written = read_csv(folder / "tables/elasticities.csv")["std_error"]
    assert_series_equal(result.elasticities["std_error"], written, rel_tol=1e-9)
    assert_frame_equal(result.firm_years, opened.firm_years)
    assert_frame_equal(result.premia("coast"), opened.premia(), abs_tol=1e-12)
    assert_frame_equal(*(own.select(industry=2).premia("coast") for own in (result, opened)))
    for topic in ("elasticities", "markups"):
        assert result.to_latex(topic) == (folder / f"tables/compare_{topic}.tex").read_text()


def test_estimate_draws_as_the_workflow_does_when_given_the_datasets_name(opened, frame, columns):
    keep = "area <> 11 and sector = '2'"
    one = prodflow.estimate(frame, "ols", columns=columns, keep=keep, bootstrap=20, seed=5, name="my plants")
    assert_frame_equal(one.elasticities, opened.select("ols", 2).elasticities)


def test_events_are_the_same(result, opened):
    stored = opened.events["flood"]
    assert stored.differences["draws"].max() == 10
    for effect in (result.event(name="flood", **EVENT), opened.event(name="flood", **EVENT)):
        for name in ("effects", "differences", "findings", "diagnostics"):
            assert_frame_equal(getattr(effect, name), getattr(stored, name))


def test_an_opened_run_attaches_and_has_covariances(result, opened, frame):
    assert_frame_equal(opened.attach(frame), result.attach(frame))
    for of in ("elasticities", "coefficients"):
        pd.testing.assert_frame_equal(*(own.covariance(of, estimator="proxy", industry=1) for own in (opened, result)))


def test_the_firm_years_merge_on_the_files_own_columns(result, folder, frame):
    rows = pl.read_parquet(folder / "firm_years.parquet").filter(estimator="ols")
    merged = frame.join(rows, on=["Plant No", "yr"], how="left", validate="1:1", maintain_order="left")
    assert merged["productivity"].to_list() == pytest.approx(result.attach(frame, "ols")["productivity"].to_list())


def test_a_folder_without_firm_level_files_opens_and_says_what_it_lacks(opened, folder, frame, tmp_path):
    shutil.copytree(folder / "tables", tmp_path / "tables")
    tables = prodflow.open_run(tmp_path)
    assert_frame_equal(tables.aggregate_markups, opened.aggregate_markups)
    assert "flood" in str(tables)
    with pytest.raises(DataError, match="only the tables"):
        tables.attach(frame)
    for name in ("panel.parquet", "firm_years.parquet"):
        shutil.copy(folder / name, tmp_path)
    assert_frame_equal(prodflow.open_run(tmp_path).attach(frame), opened.attach(frame), check_column_order=False)
    with pytest.raises(DataError, match="no finished run"):
        prodflow.open_run(tmp_path / "tables")


def test_tables_that_lag_behind_the_estimates_are_refused(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "run")
    table = tmp_path / "run/tables/elasticities.csv"
    read_csv(table).with_columns(pl.col("estimate") + 0.1).write_csv(table)
    with pytest.raises(DataError, match="interrupted"):
        prodflow.open_run(tmp_path)


def test_a_run_of_the_first_release_opens(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "stored/release-880d342.tar.xz") as tar:
        tar.extractall(tmp_path, [member for member in tar if "/src/" not in member.name], filter="data")
    folder = tmp_path / "study/results/simulated_plants"
    old = prodflow.open_run(folder)
    assert old.elasticities["estimate"].equals(read_csv(folder / "tables/elasticities.csv")["estimate"])
    assert "dlw" in old._repr_html_() and "dlw" in old.to_latex() and "table1" in old.tables
    attached = old.attach(pl.read_csv(tmp_path / "study/plants.csv"), "acf").drop_nulls("productivity")
    written = pl.read_parquet(folder / "firm_years.parquet").filter(estimator="acf").cast({"firm": int})
    assert attached.sort("id", "year")["productivity"].equals(written.sort("firm", "year")["productivity"])
    again = old.event(treated="area < 3", start=2004, outcomes="markup", wild_bootstrap=0, net_of_shock=True)
    stored = old.events["flood"].effects.filter(outcome="markup")
    assert again.effects["estimate"].to_list() == pytest.approx(stored["estimate"].to_list())
    with pytest.raises(DataError, match="earlier release"):
        old.covariance(estimator="ols", industry="food")
    assert "withheld" in str(prodflow.open_run(tmp_path / "replication"))
