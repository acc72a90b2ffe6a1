"""The `prodflow` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from prodflow import __version__
from prodflow.errors import ProdflowError
from prodflow.pipeline.execution.caches import find_cache_folder

COMMANDS = {
    "run": "run the workflow; also takes any Snakemake flag",
    "init": "write a starter config for a data file",
    "check": "validate the config and the data, and say which estimators they allow",
    "package": "pack a finished run as a replication archive",
    "verify": "re-run a replication archive and compare its tables",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="prodflow", description="Production functions, productivity and markups.")
    parser.add_argument("--version", action="version", version=f"prodflow {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    parsers = {name: commands.add_parser(name, help=text, description=text) for name, text in COMMANDS.items()}
    name = parser.parse_args(words[:1]).command
    if name == "package":  # it draws figures
        find_cache_folder()
    module = import_module(f"prodflow.commands.{name}")
    try:
        if name == "run":  # its words are Snakemake's to parse
            return int(module.run_workflow(words[1:]))
        module.add_arguments(parsers[name])
        return int(module.run(parsers[name].parse_args(words[1:])))
    except ProdflowError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`
        sys.stdout = None  # or Python would fail again, flushing it at exit
        return 1
