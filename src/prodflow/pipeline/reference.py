"""The config's JSON schema and its reference page, both derived from the typed settings."""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from pydantic_core import to_jsonable_python

from prodflow.bundle import project_folder
from prodflow.config.validation import models_in
from prodflow.estimators.registry import METHODS, get_method
from prodflow.files import write_text
from prodflow.pipeline.config import Config

INTRODUCTION = """# Settings

`config.yaml` here is the demo. For your own data, start from `prodflow init FILE` or from a file in `examples/`, and
run `prodflow run --configfile FILE`. A config that names `datasets` replaces the demo's. Paths are relative to the
working directory, one item may stand for a list, and an unknown key is an error.

```yaml
seed: 1
datasets:
  spain:
    path: data/spain.csv
    keep: "industry <= 10"
    columns: {firm: firm, year: year, industry: industry, revenue: revenue, output_price: output_price,
              capital: capital, labor: hours, wage_bill: wage_bill,
              materials_cost: materials_cost, materials_price: materials_price}
    estimators:
      ols: {}
      acf_translog: {method: acf, technology: translog}
```

Where an estimator's option names a column, a role (such as `investment`) means that role in logs, and any other name
means the file's or a derived column as it stands.

`make settings` writes this page and `workflow/schemas/config.schema.json` from the models that check the config.
"""


def json_schema() -> dict[str, Any]:
    """For editors. Under a method's name as the label, or with `method:`, that method's options apply."""
    options = {name: get_method(name).options for name in METHODS}
    models: list[type[BaseModel]] = [Config, *options.values()]
    references, schema = models_json_schema([(m, "validation") for m in dict.fromkeys(models)])
    definitions = schema["$defs"]
    for definition in definitions.values():
        definition["properties"] = {
            key: _or_shorthand(value) for key, value in definition.get("properties", {}).items()
        }
    own = {name: references[model, "validation"] for name, model in options.items()}
    for reference in own.values():
        definitions[reference["$ref"].split("/")[-1]]["properties"]["method"] = {"enum": list(METHODS)}
    named = [{"if": {"properties": {"method": {"const": n}}}, "then": reference} for n, reference in own.items()]
    with_method = {"type": "object", "required": ["method"], "allOf": named}
    labelled = {name: {"anyOf": [{"type": "null"}, reference, with_method]} for name, reference in own.items()}
    definitions["Dataset"]["properties"]["estimators"] = {
        "anyOf": [
            {"type": "object", "properties": labelled, "additionalProperties": with_method},
            {"type": "array", "items": {"enum": list(METHODS)}},
            {"type": "null"},
        ]
    }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **references[Config, "validation"], **schema}


def _or_shorthand(schema: dict[str, Any]) -> dict[str, Any]:
    """One item may stand for a list, and a fraction for both tails."""
    kinds = schema.get("anyOf", [{key: schema[key] for key in ("type", "items") if key in schema}])
    shorthands = [kind["items"] for kind in kinds if "items" in kind]
    shorthands += [{"type": "number"} for kind in kinds if kind.get("$ref", "").endswith("/Tails")]
    rest = {key: value for key, value in schema.items() if key not in ("type", "items")}
    return rest | {"anyOf": [*kinds, *shorthands]} if shorthands else schema


def reference_page() -> str:
    sections = _sections(Config, "")
    sections.append("## Options of the methods\n\nUnder `datasets.<name>.estimators.<label>`.\n")
    for name in METHODS:
        method = get_method(name)
        sections.append(f"### `{name}`\n\n[{method.title}](../docs/methods/{name}.md)\n\n{_table(method.options)}")
        sections += _nested(method.options, f"{name}.")
    return "\n".join([INTRODUCTION, *sections])


def _sections(model: type[BaseModel], prefix: str) -> list[str]:
    title = f"`{prefix.rstrip('.')}`" if prefix else "Top level"
    return [f"## {title}\n\n{_table(model)}", *_nested(model, prefix)]


def _nested(model: type[BaseModel], prefix: str) -> list[str]:
    sections = []
    for name, field in model.model_fields.items():
        for inner in dict.fromkeys(models_in(field.annotation)):
            any_name = "<name>." if str(field.annotation).startswith("dict[") else ""
            sections += _sections(inner, f"{prefix}{field.alias or name}.{any_name}")
    return sections


def _table(model: type[BaseModel]) -> str:
    properties = model.model_json_schema()["properties"]
    lines = ["| setting | default | meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        key = field.alias or name
        value = None if field.is_required() else field.get_default(call_default_factory=True, validated_data={})
        default = "required" if field.is_required() else ""
        if value not in (None, (), [], {}, "") and not isinstance(value, BaseModel):
            default = f"`{json.dumps(to_jsonable_python(value), ensure_ascii=False)}`".replace('`"', "`").replace(
                '"`', "`"
            )
        meaning = field.description or ""
        choices = _choices(properties[key])
        if any(str(choice) not in meaning for choice in choices):
            meaning += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
        lines.append("| " + " | ".join(text.replace("|", "\\|") for text in (f"`{key}`", default, meaning)) + " |")
    return "\n".join(lines) + "\n"


def _choices(schema: dict[str, Any]) -> list[Any]:
    inner = [*schema.get("anyOf", []), *filter(None, [schema.get("items")])]
    return [*schema.get("enum", []), *(choice for part in inner for choice in _choices(part))]


def generated_files() -> dict[str, str]:
    return {
        "config/README.md": reference_page(),
        "workflow/schemas/config.schema.json": json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n",
    }


if __name__ == "__main__":
    for relative, text in generated_files().items():
        write_text(text, project_folder() / relative)
