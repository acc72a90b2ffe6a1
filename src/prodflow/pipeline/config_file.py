"""Config files as people save them. Every command reads them here, so that all see the same settings."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from prodflow.config.read import marked_encoding
from prodflow.errors import ConfigError


def print_warning(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def read_config(paths: Sequence[str | Path], warn: Callable[[str], None] = print_warning) -> dict[str, Any]:
    """The settings in these files, later ones overriding earlier ones key by key, as in Snakemake."""
    values: dict[str, Any] = {}
    for path in paths:
        values = merged(values, _read_file(path, warn))
    return values


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(base)
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            value = merged(values[key] if isinstance(values.get(key), Mapping) else {}, value)
        values[key] = value
    return values


def _read_file(path: str | Path, warn: Callable[[str], None]) -> dict[str, Any]:
    try:
        text = _decode(Path(path).expanduser().read_bytes(), path, warn)
    except OSError as error:
        raise ConfigError(f"cannot read the config {path}: {error.strerror}.") from None
    try:
        # JSON first, because YAML refuses its tabs and takes its 1e-6 for text.
        values, text = json.loads(text), text.replace("\t", " ")
    except ValueError:
        values = _parse_yaml(text, path)
    if not isinstance(values, dict):
        raise ConfigError(f"{path} holds no settings. `prodflow init FILE` writes a starter config.")
    with contextlib.suppress(yaml.YAMLError):  # valid JSON need not be YAML
        for key, first, again in _repeated_keys(yaml.compose(text, yaml.SafeLoader), set()):
            lines = f"line {first}" if first == again else f"lines {first} and {again}"
            warn(f"{path} gives `{key}` twice, on {lines}, and only the second counts. Remove or rename one of them.")
    return values


def _decode(content: bytes, path: str | Path, warn: Callable[[str], None]) -> str:
    encoding = marked_encoding(content)
    if encoding is None and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode(encoding or "utf-8").removeprefix("\ufeff")
    if encoding is None:
        with contextlib.suppress(UnicodeDecodeError):
            text = content.decode("cp1252")
            example = next(word for word in text.split(" ") if not word.isascii()).strip()[:40]
            warn(f"{path} is not UTF-8 and was read as Windows-1252, which gives text such as {example!r}.")
            return text
    raise ConfigError(f"the config {path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _parse_yaml(text: str, path: str | Path) -> Any:
    try:
        _refuse_bare_negations(text, path)
        values = yaml.safe_load(text)
        if isinstance(values, dict) and "__use_yte__" in values:
            import yte  # Snakemake's template language

            return yte.process_yaml(text, require_use_yte=True)
    except yaml.MarkedYAMLError as error:
        place = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = " Indent with spaces, not tabs." if "'\\t'" in str(error.problem) else ""
        if "escape" in str(error.problem):
            cure = " Put a path with backslashes in single quotes."
        raise ConfigError(f"{path} is not valid YAML{place}: {error.problem}.{cure}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise ConfigError(f"{path} is not valid YAML: {error}") from None
    return values


def _refuse_bare_negations(text: str, path: str | Path) -> None:
    """YAML takes the `!` of `keep: ! exporter` for a tag, and drops it without a word."""
    for token in yaml.scan(text, yaml.SafeLoader):
        if isinstance(token, yaml.TagToken) and token.value[0] != "!!":
            raise ConfigError(
                f"{path} has a value that starts with `!` on line {token.start_mark.line + 1}. Put the whole value in "
                'quotes, as in `keep: "!exporter"`.'
            )


def _repeated_keys(node: yaml.Node | None, seen: set[int]) -> Iterator[tuple[str, int, int]]:
    """Each key that a block gives again, with the line before and the line of the repeat."""
    if id(node) in seen:  # an alias of a block that was looked at already
        return
    seen.add(id(node))
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _repeated_keys(item, seen)
    elif isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, value in node.value:
            name, line = str(key.value), key.start_mark.line + 1
            if name in lines and name != "<<":
                yield name, lines[name], line
            lines[name] = line
            yield from _repeated_keys(value, seen)
