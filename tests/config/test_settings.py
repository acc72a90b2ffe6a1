import json
import re

import jsonschema
import pytest

from prodflow.bundle import project_folder
from prodflow.errors import ConfigError
from prodflow.estimators.registry import METHODS, get_method
from prodflow.pipeline.config import load_config, parse_config, read_config
from prodflow.pipeline.reference import generated_files, json_schema, reference_page

SHIPPED = sorted(project_folder().glob("config/**/*.yaml"))


@pytest.fixture(scope="module")
def schema():
    return jsonschema.Draft202012Validator(json_schema())


def test_the_reference_page_and_schema_are_in_step_with_the_models():
    for path, text in generated_files().items():
        assert (project_folder() / path).read_text(encoding="utf-8") == text, "run `make settings`"


def test_the_reference_page_has_every_key_and_meaning():
    page = reference_page()
    for group in json_schema()["$defs"].values():
        for key, setting in group["properties"].items():
            assert f"`{key}" in page  # a former name stands in the description of the present one
            assert setting.get("deprecated") or setting.get("description", "") in page


def test_a_shared_option_is_described_once_with_each_methods_default():
    page = reference_page()
    meaning = get_method("acf").options.model_fields["bootstrap"].description
    (line,) = [line for line in page.splitlines() if line.endswith(meaning)]
    assert re.search(r"\(`0`; `200` for [^)]*`acf`", line)
    (line,) = [line for line in page.splitlines() if line.startswith("- **`s_set`**")]
    named = set(re.findall(r"`(\w+)`", line.partition(":")[0])) - {"s_set"}
    assert named == {name for name in METHODS if "s_set" in get_method(name).options.model_fields}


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
