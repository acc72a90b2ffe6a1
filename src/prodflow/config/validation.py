"""Turn pydantic's complaints into one message that names the key, the fault and the likely cure."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from prodflow.errors import ConfigError

Model = TypeVar("Model", bound=BaseModel)


def suggest(name: str, known: Iterable[str]) -> str:
    """The closest known name, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(name.lower(), known, n=1)
    return f"Did you mean `{close[0]}`?" if close else f"Choose from: {', '.join(known)}."


def validate(model: type[Model], values: Any, where: tuple[str, ...] = ()) -> Model:
    """`values` as a `model`; `where` is their place in the config."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(model, problem, where) for problem in error.errors())
        raise ConfigError("\n".join(problems)) from None


def models_in(annotation: Any) -> list[type[BaseModel]]:
    """The groups of settings that a field's type mentions."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in models_in(argument)]


def _describe(model: type[BaseModel], problem: Mapping[str, Any], where: tuple[str, ...]) -> str:
    # Pydantic adds the branch of a union to the location, as "str" or "list[str]"; users never wrote those.
    keys = [str(key) for key in problem["loc"] if "[" not in str(key) and key not in ("str", "int", "float", "bool")]
    place = ".".join([*where, *keys]) or "the config"
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        for key in keys[:-1]:
            if key in model.model_fields:
                model = next(iter(models_in(model.model_fields[key].annotation)), model)
        known = [field.alias or name for name, field in model.model_fields.items()]
        return f"{place}: unknown key. {suggest(str(problem['loc'][-1]), known)}"
    if problem["type"] == "missing":
        return f"{place}: this setting is required."
    if problem["type"] == "value_error":
        return f"{place}: {problem['ctx']['error']}"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{place}: expected `key: value` settings, but got {problem['input']!r}."
    return f"{place}: {problem['msg'].replace('valid tuple', 'list')}, but got {problem['input']!r}."
