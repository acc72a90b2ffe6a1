"""The API reference: every name that the manual gives in full, with its signature, docstring and source."""

import ast
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from docsite.markdown import fenced

NAME = r"prodflow(?:\.(?!__)\w+)+"
_ARGUMENT = re.compile(r"^(\w+(?:, \w+)*) {2,}(?=\S)", re.MULTILINE)
_SETTING = re.compile(r"^  (\w+(?:=\{[^}]*\}|=.*?)?):\s", re.MULTILINE)


def locate(name: str) -> tuple[str, str]:
    """The module, and the function or class in it (if any) whose entry covers this name."""
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"`{name}` does not exist") from error
    module, member = name, ""
    while not inspect.ismodule(pkgutil.resolve_name(module)):
        module, _, member = module.rpartition(".")
    return module, member


def module_section(module: str, members: Iterable[str]) -> str:
    """An empty name among `members` stands for all that the module defines, except its private names."""
    loaded, members = pkgutil.resolve_name(module), list(members)
    if "" in members:
        own = [key for key, value in vars(loaded).items() if getattr(value, "__module__", None) == module]
        members += [key for key in own if not key.startswith("_") and callable(getattr(loaded, key))]
    entries = [_entry(key, getattr(loaded, key), module != "prodflow") for key in dict.fromkeys(members) if key]
    head = [f"## `{module}`", fenced("", f"{{py:module}} {module}"), as_markdown(loaded.__doc__)]
    return "\n\n".join(head + (entries or [_source(loaded)]))


def _entry(name: str, value: Any, with_source: bool, inside_class: bool = False) -> str:
    if isinstance(value, property | cached_property):
        return fenced(as_markdown(value.__doc__), f"{{py:property}} {name}")
    if not callable(value):
        return fenced(fenced(repr(value), "python") if len(repr(value)) < 200 else "", f"{{py:data}} {name}")
    parts = [as_markdown(value.__doc__)]
    if inspect.isclass(value):
        head = f"{{py:class}} {name}"
        if is_dataclass(value):
            parts.append("\n".join(_fields(value)))
        parts += [_entry(key, member, False, inside_class=True) for key, member in _members(value)]
    else:
        head = f"{{py:{'method' if inside_class else 'function'}}} {name}{_signature(value)}"
    if with_source:
        parts.append(_source(value))
    return fenced("\n" + "\n\n".join(parts), head)


def _source(value: Any) -> str:
    source = fenced(textwrap.dedent(inspect.getsource(value)), "python")
    return f"<details><summary>Source</summary>\n\n{source}\n</details>"


def _fields(owner: type) -> Iterator[str]:
    """A dataclass's fields as a list. The text under a field is no `__doc__`, so it is read from the source."""
    body: list[Any] = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
    for line, below in pairwise([*body[0].body, None]):
        if isinstance(line, ast.AnnAssign) and not (name := ast.unparse(line.target)).startswith("_"):
            about = as_markdown(" ".join(ast.literal_eval(below.value).split())) if isinstance(below, ast.Expr) else ""
            yield f"- `{name}`: {about}" if about else f"- `{name}`"


def _members(owner: type) -> Iterator[tuple[str, Any]]:
    for key, member in sorted(vars(owner).items()):
        member = member.__func__ if isinstance(member, classmethod | staticmethod) else member
        is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if is_code and member.__doc__ and not key.startswith("_"):
            yield key, member


def _signature(function: Any) -> str:
    """Without the types, which would treble its length."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]))


def as_markdown(docstring: str | None) -> str:
    """Docstrings are written for `help()`: indented lines are code, and arguments stand in an aligned column."""
    parts = []
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        if paragraph.startswith("    "):
            parts.append(fenced(textwrap.dedent(paragraph)))
        else:
            listed = _SETTING.sub(r"- `\1`: ", _ARGUMENT.sub(r"- `\1`: ", paragraph))
            # Outside code and equations, the stars and brackets of a formula are no markup.
            parts.append(re.sub(r"(`[^`]*`|\$[^$]*\$)|([*_<\[\\])", lambda m: m[1] or "\\" + m[2], listed))
    return "\n\n".join(parts)
