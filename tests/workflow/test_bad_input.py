import polars as pl
import pytest

FAULTS = {
    "duplicate": (lambda frame: pl.concat([frame, frame[7]]), ["plants.csv", "0-1", "2008"]),
    "misspelt column": (lambda frame: frame.rename({"sales": "sale"}), ["plants.csv", "sales"]),
    "text for a number": (
        lambda frame: frame.with_columns(frame["k"].cast(pl.String).scatter(4, "lots")),
        ["plants.csv", "`k`", "lots"],
    ),
    "no rows": (lambda frame: frame.head(0), ["plants.csv"]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_data_give_one_message_and_no_traceback(workflow, plants, plant_config, fault):
    spoil, words = FAULTS[fault]
    spoil(plants()).write_csv(workflow.folder / "plants.csv")
    output = workflow(plant_config, fails=True).output
    (message,) = [part for part in output.split("\n\n") if part.strip().startswith("Error: ")]
    assert all(word in message for word in words), message
    assert "Traceback" not in output


def test_an_unknown_key_and_a_missing_file_stop_the_run_before_any_job(workflow, plant_config):
    assert "plants.csv does not exist" in workflow(plant_config, fails=True).output
    assert "Traceback" not in workflow.output
    assert "Did you mean `seed`" in workflow(plant_config | {"sed": 2}, fails=True).output
    assert "Traceback" not in workflow.output
    assert not (workflow.folder / "results").exists()


def test_odd_names_tiny_industries_and_zeros_do_no_harm(workflow, plants, plant_config):
    names = ["../a b/c", "=1+1", "<b>&%_{x}"]
    frame = plants(names, firms=30, years=3)
    frame = frame.with_columns(frame["k"].scatter([0, 1], [0.0, -2.0]))
    tiny = frame.tail(5).with_columns(sector=pl.lit("tiny"), id=pl.col("id") + "t")
    pl.concat([frame, tiny]).write_csv(workflow.folder / "plants.csv")
    plant_config["datasets"]["plants"]["estimators"] = {"OLS {1} $x": {"method": "ols"}}
    workflow(plant_config, targets=())

    table = workflow.table("plants", "elasticities").filter(input="capital")
    assert dict(table["industry", "status"].rows()) == {**dict.fromkeys(names, "ok"), "tiny": "skipped"}
    assert table.filter(industry=names[0])["n_obs"].item() == 88
    results = workflow.folder / "results"
    assert [path.name for path in results.iterdir()] == ["plants"]
    assert len(list(results.glob("plants/estimates/*/*.parquet"))) == 4
    assert pl.read_parquet(results / "plants/panel.parquet")["capital"].is_finite().all()
    for file in ("tables/compare_elasticities.md", "tables/compare_elasticities.tex", "report.html"):
        assert "<b>&%" not in (results / "plants" / file).read_text()
    for file in (*results.glob("plants/tables/**/*.csv"), results / "plants/firm_years.csv"):
        assert file.read_text().count("=1+1") == file.read_text().count("'=1+1"), file
    assert workflow.output.count("Report: results/plants/report.html") == 1
