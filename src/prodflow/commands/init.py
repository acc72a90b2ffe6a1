"""`prodflow init FILE`: a starter config, with the layout, the columns and the estimators guessed from the data."""

import argparse
import re
import shlex
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from prodflow.bundle import USER_CONFIG
from prodflow.commands.check import obstacle
from prodflow.config.columns import Columns
from prodflow.config.read import ReadOptions
from prodflow.config.source import Files, Source
from prodflow.config.validation import validate
from prodflow.data.clean import Cleaned, clean_dataset
from prodflow.data.files import data_files
from prodflow.data.guess import expected_names, guess_generic, guess_layout
from prodflow.data.names import match
from prodflow.data.origin import listing, own_columns
from prodflow.data.read import read_table
from prodflow.errors import ConfigError, ProdflowError
from prodflow.estimators.registry import METHODS, get_method
from prodflow.files import write_text

_SAMPLE_ROWS = 20_000
_FIRST_CHOICES = ("ols", "lp", "acf", "cost_share", "gnr")
_MADE_FOR = {"compustat": "deu", "esee": "dlw", "census": "conditional_independence"}
_USUAL_ROLES = ("firm", "year", "industry", "revenue", "capital", "labor", "wage_bill", "materials_cost", "investment")
_HINTS = {
    "compustat": [
        "# compustat:",
        "#   macro: FILE       # the GDP deflator and the user cost of capital, by year",
        "#   nber_ces: FILE    # industry deflators and wages, for labour and materials as separate inputs",
    ],
    "esee": ["# esee: {depreciation: 0.1, investment_prices: {path: FILE}}"],
    "census": ["# census: {concordance: FILE}", "# deflators: [{path: FILE, industry: code, prices: {output: ppi}}]"],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="the data: a file, several, or a glob in quotes")
    parser.add_argument(
        "-o",
        "--output",
        "--configfile",
        default=str(USER_CONFIG),
        help="where to write (default: %(default)s; - prints)",
    )
    parser.add_argument("--name", help="the dataset's name (default: the file's)")
    parser.add_argument("--layout", choices=["generic", *_HINTS], help="default: guessed from the columns")
    parser.add_argument(
        "--read", action="append", default=[], metavar="KEY=VALUE", help="a `read` setting, such as sheet=Data"
    )


def run(args: argparse.Namespace) -> int:
    target = Path(args.output)
    if args.output != "-" and target.exists():
        raise ConfigError(f"{target} exists, and is left as it is. Choose another file with --output, or `-` to print")
    read = _read_settings(args.read)
    settings: dict[str, Any] = {"path": args.files[0] if len(args.files) == 1 else args.files}
    first = data_files(Files(**settings))[0]
    table = read_table(first, validate(ReadOptions, read, ("--read",)), expected=expected_names(), sample=_SAMPLE_ROWS)
    settings["layout"] = args.layout or guess_layout(table)
    settings |= {"read": read} if read else {}
    settings |= guess_generic(table) if settings["layout"] == "generic" else {}

    name = args.name or re.sub(r"\W+", "_", first.name.split(".")[0]).strip("_") or "data"
    cleaned, problem = None, None
    try:
        cleaned = clean_dataset(validate(Source, settings, ("datasets", name)))
    except ProdflowError as error:
        problem = error
    lines = [*_dataset_lines(settings, own_columns(table)), *_estimator_lines(cleaned, settings["layout"])]
    text = "\n".join(
        [
            "# Guessed from the data: read every line before you trust a result.",
            "seed: 1",
            "datasets:",
            f"  {_yaml(name)}:",
            *(f"    {line}" for line in lines),
        ]
    )
    if args.output == "-":
        print(text)
    else:
        try:
            write_text(text + "\n", target)
        except OSError as error:
            raise ConfigError(f"cannot write {target}: {error.strerror}") from None
        flag = "" if target == USER_CONFIG else f" --configfile {shlex.quote(str(target))}"
        print(f"{text}\n\nWrote {target}. Correct it where needed, then: prodflow check{flag} && prodflow run{flag}")
    if problem:
        print(f"\nThis must be settled before a run: {problem}", file=sys.stderr)
    return 0


def _read_settings(pairs: list[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals:
            raise ConfigError(f"--read takes KEY=VALUE, such as sheet=Data, but got `{pair}`")
        is_list = key in ReadOptions.model_fields and ReadOptions.model_fields[key].default == ()
        settings[key] = value.split(",") if is_list else value
    return settings


def _yaml(value: Any) -> str:
    """One line, quoted wherever YAML would take a name such as `no` or `2011` for something else."""
    return yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=10**9, sort_keys=False)[1:-2]


def _dataset_lines(settings: dict[str, Any], names: list[str]) -> Iterator[str]:
    choices = {"scale": "levels | logs", "output_type": "gross | value_added"}
    if settings.get("output_type") == "value_added" and "revenue" in settings["columns"]:
        choices["output_type"] = "only because no materials were found: name them below, and set this to gross"
    for key, value in settings.items():
        if key != "columns":
            yield f"{key}: {_yaml(value)}" + (f"    # {choices[key]}" if key in choices else "")
    yield from _HINTS.get(settings["layout"], [])
    if "columns" not in settings:
        return
    guessed = settings["columns"]
    yield "columns:" if guessed else "# columns:"
    for role, field in Columns.model_fields.items():
        if role in guessed:
            yield f"  {role}: {_yaml(guessed[role])}"
        elif role in _USUAL_ROLES:
            yield f"  # {role}: COLUMN    # {field.description}"
    used = [name for names in Columns(**guessed).by_role().values() for name in names]
    if unused := [name for name in names if not match(name, used)]:
        yield from (f"  # {line}" for line in textwrap.wrap(f"Columns without a role: {listing(unused, 60)}", 100))


def _estimator_lines(cleaned: Cleaned | None, layout: str) -> Iterator[str]:
    """A few quick methods are switched on, and the others that the data allow are there to uncomment."""
    yield from ('# keep: "year >= 2000"', "# trim: 0.01", "estimators:")
    allowed = [name for name in METHODS if not obstacle(cleaned, name)] if cleaned else list(_FIRST_CHOICES)
    chosen = {*_FIRST_CHOICES, _MADE_FOR.get(layout)}
    for name in allowed or ["ols"]:
        yield f"  {'' if name in chosen else '# '}{name}: {{}}    # {get_method(name).title}"
