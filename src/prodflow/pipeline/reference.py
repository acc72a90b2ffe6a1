"""The config's JSON schema and its reference page, both derived from the typed settings, and the version to cite."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import models_json_schema
from pydantic_core import to_jsonable_python

from prodflow import __version__
from prodflow.bundle import project_folder
from prodflow.config.validation import models_in
from prodflow.estimators.registry import METHODS, get_method
from prodflow.files import write_text
from prodflow.pipeline.config import Config

INTRODUCTION = """# Settings

Start from `prodflow init FILE` or from a file in `examples/`. `config.yaml` in this folder is the demo.

```yaml
datasets:
  plants:
    path: panel.csv
    keep: "year >= 2002"
    columns: {firm: firm, year: year, revenue: sales, capital: capital, labor: workers, materials_cost: materials}
    estimators:
      ols: {}
      acf_translog: {method: acf, technology: translog}
```

Paths are relative to the working directory, a single item may stand for a list, and an unknown key is an error.
Each setting's default is in parentheses. `make settings` writes this page from the code.
"""

METHODS_INTRODUCTION = """## Options of the methods

These go under an estimator's label. The shared options come first, then each method's own. Where an option names a
variable, a role such as `investment` is used in logs, and any other column as it stands.
"""


class Setting(NamedTuple):
    key: str
    meaning: str
    default: str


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
    options = {name: _settings(get_method(name).options) for name in METHODS}
    uses: dict[str, dict[str, dict[str, str]]] = defaultdict(lambda: defaultdict(dict))
    for name, settings in options.items():
        for setting in settings:
            uses[setting.key][setting.meaning][name] = setting.default
    # A key that no two methods describe alike, such as `system`, means different things and stays with each.
    shared = sorted(key for key, meanings in uses.items() if any(len(methods) > 1 for methods in meanings.values()))
    groups = _groups([("", Config)])
    contents = [f"[{_last_key(places[0])}](#{_anchor(_title(places))})" for places in groups.values()]
    contents.append("[methods](#options-of-the-methods)")
    sections = [INTRODUCTION, f"Contents: {', '.join(contents)}.\n", *_sections(groups), METHODS_INTRODUCTION]
    sections.append("### Shared options\n\n" + "".join(_shared_entry(key, uses[key]) for key in shared))
    for name, settings in options.items():
        if own := _list(setting for setting in settings if setting.key not in shared):
            sections.append(f"### [`{name}`](../docs/methods/{name}.md)\n\n{own}")
    sections += _sections(_groups(group for name in METHODS for group in _inside(name, get_method(name).options)))
    return "\n".join(sections)


def _groups(roots: Iterable[tuple[str, type[BaseModel]]]) -> dict[type[BaseModel], list[str]]:
    """Each group of settings at or below these, with every place in the config where it may stand."""
    places = defaultdict(list)
    for place, model in roots:
        places[model].append(place)
        for inner, found in _groups(_inside(place, model)).items():
            places[inner] += found
    return places


def _inside(place: str, model: type[BaseModel]) -> Iterator[tuple[str, type[BaseModel]]]:
    for name, info in model.model_fields.items():
        any_name = ".<name>" if str(info.annotation).startswith("dict[") else ""
        for inner in dict.fromkeys(models_in(info.annotation)):
            yield f"{place}.{info.alias or name}{any_name}".lstrip("."), inner


def _title(places: Sequence[str]) -> str:
    return " and ".join(f"`{place}`" if place else "Top level" for place in places)


def _last_key(place: str) -> str:
    return place.removesuffix(".<name>").rpartition(".")[2] or "top level"


def _anchor(title: str) -> str:
    return re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")


def _sections(groups: Mapping[type[BaseModel], Sequence[str]]) -> list[str]:
    return [f"## {_title(places)}\n\n{_list(_settings(model))}" for model, places in groups.items()]


def _shared_entry(key: str, meanings: Mapping[str, Mapping[str, str]]) -> str:
    """`meanings` has the methods that describe the option in each way, with their defaults."""
    lines = [f"{_methods(defaults)}{_defaults(defaults)}: {meaning}" for meaning, defaults in meanings.items()]
    if len(lines) == 1:
        return f"- **`{key}`**, in {lines[0]}\n"
    return f"- **`{key}`**\n" + "".join(f"  - {line}\n" for line in lines)


def _methods(names: Collection[str]) -> str:
    lacking = [name for name in METHODS if name not in names]
    if len(lacking) >= len(names) / 2:
        return _in_code(names)
    return f"all methods but {_in_code(lacking)}" if lacking else "all methods"


def _defaults(by_method: Mapping[str, str]) -> str:
    """The most common default, then the methods that depart from it."""
    usual, *others = (default for default, _ in Counter(by_method.values()).most_common())
    departures = [f"{d or 'unset'} for {_in_code(m for m in by_method if by_method[m] == d)}" for d in others]
    return f" ({'; '.join([usual or 'unset', *departures])})" if usual or departures else ""


def _list(settings: Iterable[Setting]) -> str:
    return "".join(f"- **`{s.key}`**{f' ({s.default})' if s.default else ''}: {s.meaning}\n" for s in settings)


def _in_code(names: Iterable[Any]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _settings(model: type[BaseModel]) -> list[Setting]:
    properties = model.model_json_schema()["properties"]
    settings = []
    for name, info in model.model_fields.items():
        key, meaning = info.alias or name, info.description or ""
        choices = _choices(properties[key])
        if any(str(choice) not in meaning for choice in choices):
            meaning += f" Choices: {_in_code(choices)}."
        settings.append(Setting(key, meaning, _default(info)))
    return settings


def _default(info: FieldInfo) -> str:
    if info.is_required():
        return "required"
    value = info.get_default(call_default_factory=True, validated_data={})
    if value in (None, (), [], {}, "") or isinstance(value, BaseModel):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(to_jsonable_python(value), ensure_ascii=False)}`"


def _choices(schema: dict[str, Any]) -> list[Any]:
    inner = [*schema.get("anyOf", []), *filter(None, [schema.get("items")])]
    return [*schema.get("enum", []), *(choice for part in inner for choice in _choices(part))]


def generated_files() -> dict[str, str]:
    citation = (project_folder() / "CITATION.cff").read_text(encoding="utf-8")
    return {
        "CITATION.cff": re.sub(r"(?m)^version: .*", f"version: {__version__}", citation),
        "config/README.md": reference_page(),
        "workflow/schemas/config.schema.json": json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n",
    }


if __name__ == "__main__":
    for relative, text in generated_files().items():
        write_text(text, project_folder() / relative)
