"""The config's own descriptions of settings, added to docstrings so that `help()` lists them and stays current."""

import inspect
import textwrap
from collections.abc import Callable, Iterator
from typing import TypeVar

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from prodflow.config.columns import Columns

Function = TypeVar("Function", bound=Callable[..., object])


def describe_settings(model: type[BaseModel]) -> Callable[[Function], Function]:
    def describe(function: Function) -> Function:
        parts = [inspect.cleandoc(function.__doc__ or ""), "\n".join(["Settings:", *_lines(model)])]
        if "columns" in model.model_fields:
            parts.insert(
                1, "\n".join(["`columns` names the frame's column for each role that it has:", *_lines(Columns)])
            )
        function.__doc__ = "\n\n".join(parts)
        return function

    return describe


def default_of(field: FieldInfo) -> str:
    """As one would type it in Python."""
    default = field.get_default(call_default_factory=True)
    default = default.model_dump() if isinstance(default, BaseModel) else default
    return repr(list(default) if isinstance(default, tuple) else default)


def _lines(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if name != "columns":
            default = "" if field.is_required() or field.default is None else f"={default_of(field)}"
            yield from textwrap.wrap(
                f"{name}{default}: {field.description}", 108, initial_indent="  ", subsequent_indent=" " * 6
            )
