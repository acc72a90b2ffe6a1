"""From a file to premia, decompositions and markdowns, on the real panels and on bad settings."""

from pathlib import Path

import polars as pl
import pytest

from prodflow.bundle import project_folder
from prodflow.pipeline.config import read_config


def example(name, real_data):
    (dataset,) = read_config([project_folder() / f"config/examples/{name}.yaml"])["datasets"].values()
    return dataset | {"path": str(real_data / Path(dataset["path"]).name)}


def test_reference_values(workflow, real_data):
    colombia, spain = example("colombia_traits", real_data), example("spain", real_data)
    colombia["estimators"] = colombia["estimators"] | {"default": {"method": "gnr"}}
    spain |= {"keep": "industry IN (1, 5)", "estimators": {"dlw": spain["estimators"]["dlw"]}}
    workflow({"datasets": {"colombia": colombia, "spain": spain}})

    growth = workflow.table("colombia", "growth_decomposition")
    terms = growth.filter(pl.col("year") % 100 == 82, estimator="default", decomposition="melitz_polanec")["estimate"]
    assert terms[1:].to_list() == pytest.approx([-0.012530, 0.006395, -0.000357, 0.001386], abs=1e-5)
    pooled = workflow.table("colombia", "dispersion").filter(pl.col("year").is_null(), estimator="gnr")
    assert pooled.filter(measure="productivity_with_shock")["estimate"].round(3).to_list() == [1.329, 1.768, 2.238]
    premia = workflow.table("colombia", "premia").filter(estimator="gnr", outcome="productivity_with_shock")
    ratios = dict(premia.filter(statistic="ratio_less_one").select("trait", pl.col("estimate").round(3)).rows())
    assert (ratios["exports"], ratios["imports"]) == (0.139, 0.037)
    learning = workflow.table("colombia", "coefficients").filter(estimator="gnr_learning", term="motion:lag(exports)")
    assert learning["std_error"].item() > 0

    agreement = workflow.table("spain", "markup_agreement")
    assert agreement.height == 3 and agreement["rejected"].all()
    assert agreement["correlation"].is_between(-0.9, -0.7).all()


@pytest.mark.long
def test_a_bad_trait_stops_the_run_before_any_fit_and_a_wide_file_keeps_a_good_one(workflow, plants, plant_config):
    extra = {f"x{number}": pl.col("area") % 2 for number in range(400)}
    plants().with_columns(**extra).write_csv(workflow.folder / "plants.csv")
    dataset = plant_config["datasets"]["plants"]
    dataset["premia"] = ["x7", {"traits": "x8", "cluster": "aera"}]
    workflow(plant_config, fails=True)
    assert "datasets.plants.premia: `cluster` names `aera`" in workflow.output and "Traceback" not in workflow.output
    assert not workflow.steps()
    dataset["premia"] = ["x7", "x8"]
    assert set(workflow(plant_config).table("plants", "premia")["trait"]) == {"x7", "x8"}
    assert "raw:x9" not in pl.read_parquet_schema(workflow.folder / "results/plants/panel.parquet")
    dataset["premia"], dataset["estimators"] = ["x7", "exports"], {"fe": {}}
    workflow(plant_config, fails=True)
    assert "`traits` names `exports`" in workflow.output and not workflow.steps()
