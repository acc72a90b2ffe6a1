"""Which of the library's files a module runs, so that editing one re-runs exactly the jobs that use it."""

import hashlib
import re
from functools import cache
from importlib.metadata import version
from pathlib import Path

from prodflow.bundle import PACKAGE
from prodflow.pipeline.job import WORKFLOW

# Text is searched, not parsed: this runs at every start of the workflow, over most of the library.
_IMPORT = re.compile(r"^[ \t]*(?:from ([\w.]+) import (\([^)]*\)|.*)|import (prodflow[\w.]*))", re.MULTILINE)
_LISTED = re.compile(r'^ +"(prodflow\.analysis\.[\w.]+)",$', re.MULTILINE)  # as in the analyses' registry
_TYPES_ONLY = re.compile(r"^if TYPE_CHECKING:\n(?: .*\n|\n)*", re.MULTILINE)
# Every job imports these, yet a new method or version number changes no other method's results.
_INERT = {PACKAGE / "__init__.py", PACKAGE / "estimators" / "registry.py"}


@cache
def fingerprint(*modules: str | Path) -> str:
    """A hash of `module_files`, their templates, and the versions of the libraries that compute."""
    files = module_files(*modules)
    files += [file for path in files if path.name == "__init__.py" for file in sorted(path.parent.glob("templates/*"))]
    return hashlib.sha256(b"".join([_versions(), *map(_content, files)])).hexdigest()[:32]


@cache
def _content(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _versions() -> bytes:
    return " ".join(map(version, ("numpy", "scipy", "polars", "numba", "statsmodels"))).encode()


def module_files(*modules: str | Path) -> list[Path]:
    """These scripts and modules (all of a package), and what they import from the library, even inside functions."""
    pending = [path for module in modules if (path := module if isinstance(module, Path) else _file(module))]
    pending += [file for path in pending if path.name == "__init__.py" for file in path.parent.rglob("*.py")]
    found = set()
    while pending:
        path = pending.pop()
        if path not in found and path not in _INERT:
            found.add(path)
            pending += imported_files(path)
    # The order enters the fingerprint, so it must not depend on where the scripts are installed.
    return sorted(found, key=lambda path: (path.is_relative_to(WORKFLOW), path))


@cache
def imported_files(path: Path) -> list[Path]:
    """The library's files that one file imports directly."""
    modules = []
    for source, names, plain in _IMPORT.findall(_TYPES_ONLY.sub("", _content(path).decode())):
        if source.startswith("."):
            parents = path.relative_to(PACKAGE.parent).parts[: len(source.lstrip(".")) - len(source)]
            source = ".".join([*parents, source.lstrip(".")]).rstrip(".")
        modules += [plain] if plain else [source, *(f"{source}.{name}" for name in re.findall(r"\w+", names))]
    modules += _LISTED.findall(_content(path).decode())
    return [file for module in modules if (file := _file(module))]


@cache
def _file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "prodflow":
        return None
    stem = PACKAGE.joinpath(*parts)
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)
