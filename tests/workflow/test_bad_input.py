import subprocess
import sys

import polars as pl
import yaml

from prodflow.files import safe_name

FAULTS = {
    "duplicate": (lambda frame: pl.concat([frame, frame[7]]), ["plants.csv", "0-1", "2008"]),
    "misspelt column": (lambda frame: frame.rename({"sales": "sale"}), ["plants.csv", "sales"]),
    "text for a number": (
        lambda frame: frame.with_columns(frame["k"].cast(pl.String).scatter(4, "lots")),
        ["plants.csv", "`k`", "lots"],
    ),
    "no rows": (lambda frame: frame.head(0), ["plants.csv"]),
}


def test_bad_data_give_one_message_for_each_dataset_and_nothing_else(workflow, plants, plant_config):
    dataset, datasets = plant_config["datasets"]["plants"], {}
    for number, (spoil, _) in enumerate(FAULTS.values()):
        spoil(plants()).write_csv(workflow.folder / f"{number}plants.csv")
        datasets[f"d{number}"] = dataset | {"path": f"{number}plants.csv"}
    output = workflow({"datasets": datasets}, "--keep-going", fails=True).output
    first, *messages = output.split("Error: ")
    assert (first, len(messages)) == ("", len(FAULTS))
    for number, (_, words) in enumerate(FAULTS.values()):
        (message,) = [message for message in messages if f"{number}plants.csv" in message]
        assert all(word in message for word in words), message
    assert "Traceback" not in output


def test_an_unknown_key_and_a_missing_file_stop_the_run_before_any_job(workflow, plant_config):
    assert "plants.csv does not exist" in workflow(plant_config, fails=True).output
    assert workflow.output.startswith("Error: ")
    assert workflow.output.count("\n") == 1
    assert "Did you mean `seed`" in workflow(plant_config | {"sed": 2}, fails=True).output
    assert workflow.output.startswith("Error: ")
    assert workflow.output.count("\n") == 1
    assert not (workflow.folder / "results").exists()


def test_a_run_in_which_no_estimator_can_run_fails(workflow, plants, plant_config):
    plants(["1"], firms=3).write_csv(workflow.folder / "plants.csv")
    plant_config["datasets"]["plants"]["estimators"] = ["ols"]
    assert "Error: no estimator could run on `plants`" in workflow(plant_config, fails=True).output


def test_odd_names_tiny_industries_and_zeros_do_no_harm(workflow, plants, plant_config):
    names = ["../a b/c", "=1+1", "<b>&%_{x}"]
    frame = plants(names, firms=30, years=3)
    frame = frame.with_columns(frame["k"].scatter([0, 1], [0.0, -2.0]))
    tiny = frame.tail(5).with_columns(sector=pl.lit("tiny"), id=pl.col("id") + "t")
    pl.concat([frame, tiny]).write_csv(workflow.folder / "plants.csv")
    plant_config["datasets"]["plants"]["estimators"] = {"OLS {1} $x": {"method": "ols"}}
    plant_config["datasets"] = {"{y}": plant_config["datasets"]["plants"]}
    workflow(plant_config, targets=())

    folder = safe_name("{y}")
    table = workflow.table(folder, "elasticities").filter(input="capital")
    assert dict(table["industry", "status"].rows()) == {**dict.fromkeys(names, "warning"), "tiny": "skipped"}
    assert table.filter(industry=names[0])["n_obs"].item() == 88
    (results,) = (workflow.folder / "results").iterdir()
    assert len(list(results.glob("estimates/*/*.parquet"))) == 4
    assert pl.read_parquet(results / "panel.parquet")["capital"].is_finite().all()
    for file in ("tables/compare_elasticities.md", "tables/compare_elasticities.tex", "report.html"):
        assert "<b>&%" not in (results / file).read_text()
    for file in (*results.glob("tables/**/*.csv"), results / "firm_years.csv"):
        assert file.read_text().count("=1+1") == file.read_text().count("'=1+1"), file
    assert workflow.output.count(f"Report: results/{folder}/report.html") == 1
    assert len([line for line in workflow.output.splitlines() if "jobs done" not in line]) < 30

    workflow(plant_config, "--report", "snakemake.html", targets=())
    assert (workflow.folder / "snakemake.html").exists()


def test_a_config_in_utf16_under_a_home_that_cannot_be_written(workflow, plants, plant_config, monkeypatch):
    plants(["Café", "2"]).write_csv(workflow.folder / "plants.csv")
    home = workflow.folder / "home"
    home.mkdir()
    for blocked in (".cache", ".config"):  # files in the folders' places stop even root
        (home / blocked).touch()
    text = yaml.safe_dump(plant_config) + "    keep: year > 0\n    keep: sector = 'Café'\n"
    (home / "study.yaml").write_text(text, encoding="utf-16")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    command = [sys.executable, "-m", "prodflow", "run", "tables", "--configfile", "~/study.yaml", "--cores", "1"]
    done = subprocess.run(command, cwd=workflow.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    last = len(text.splitlines())
    assert done.stderr.count(f"`keep` twice, on lines {last - 1} and {last}") == 1
    assert set(workflow.table("plants", "elasticities")["industry"]) == {"Café"}
