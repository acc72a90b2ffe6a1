import json

import jsonschema
import pytest

from prodflow.bundle import project_folder
from prodflow.errors import ConfigError
from prodflow.pipeline.config import load_config, parse_config, read_config
from prodflow.pipeline.reference import generated_files, json_schema

SHIPPED = sorted(project_folder().glob("config/**/*.yaml"))


@pytest.fixture(scope="module")
def schema():
    return jsonschema.Draft202012Validator(json_schema())


def test_the_reference_page_and_schema_are_in_step_with_the_models():
    for path, text in generated_files().items():
        assert (project_folder() / path).read_text(encoding="utf-8") == text, "run `make settings`"


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_shipped_configs_pass_the_models_and_the_schema(schema, path):
    assert load_config([path]).datasets
    schema.validate(json.loads(json.dumps(read_config([path]), default=str)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scael": "logs"}, "datasets.plants.scael: unknown key. Did you mean `scale`"),
        ({"columns": {"firm": "id", "labour": "l"}}, "columns.labour: unknown key. Did you mean `labor`"),
        (
            {"estimators": {"acf": {"markov_degre": 2}}},
            "estimators.acf.markov_degre: unknown key. Did you mean `markov_degree`",
        ),
        ({"estimators": {"mine": {}}}, "unknown method `mine`.*add `method:`"),
        ({"estimators": {"a": {"method": "ols", "bootstrap": -1}}}, "estimators.a.bootstrap.*but got -1"),
    ],
)
def test_a_bad_setting_is_named_by_the_models_and_refused_by_the_schema(schema, plant_config, change, message):
    plant_config["datasets"]["plants"] |= change
    with pytest.raises(ConfigError, match=message):
        parse_config(plant_config)
    with pytest.raises(jsonschema.ValidationError):
        schema.validate(plant_config)
