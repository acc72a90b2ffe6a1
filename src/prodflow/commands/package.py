"""`prodflow package`: pack a finished run as a replication archive."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from prodflow.commands.run import snakemake_command
from prodflow.config.workflow import parse_config, read_config
from prodflow.errors import ConfigError
from prodflow.report.replication.archive import RESULTS, write_archive
from prodflow.report.replication.record import RECORD, read_record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--configfile", nargs="+", help="the run's config (default: every dataset under results/)")
    parser.add_argument("-o", "--output", type=Path, default=Path("replication.zip"), help="default: %(default)s")
    parser.add_argument("--include-data", action="store_true", help="add all raw files and firm-level results")
    parser.add_argument("--min-firms", type=int, default=0, metavar="N", help="blank cells with fewer than N firms")


def run(args: argparse.Namespace) -> int:
    if args.min_firms < 0:
        raise ConfigError("--min-firms cannot be negative.")
    if args.output.suffix != ".zip" or args.output.is_dir():
        raise ConfigError(f"the archive is a zip file, so --output must name one, not {args.output}.")
    values = read_config(args.configfile) if args.configfile else _recorded_config()
    parse_config(values)
    _require_up_to_date(values)
    manifest = write_archive(values, args.output, args.include_data, args.min_firms)
    for dataset in manifest.datasets:
        print(
            f"{dataset.name}: raw data {'left out, as are firm-level results' if dataset.confidential else 'included'}"
        )
    print(f"Archive: {args.output}. Complete the statements on provenance and rights in its README.md.")
    return 0


def _recorded_config() -> dict[str, Any]:
    configs = [read_record(path.parent)["config"] for path in sorted(RESULTS.glob(f"*/{RECORD}"))]
    if not configs:
        raise ConfigError(f"there is no finished run under {RESULTS.resolve()}. Use `prodflow run` first.")
    if len({(config["seed"], config["batches"]) for config in configs}) > 1:
        raise ConfigError("results/ holds runs with different seeds or batches. Name one with --configfile.")
    return {**configs[0], "datasets": {name: own for config in configs for name, own in config["datasets"].items()}}


def _require_up_to_date(values: dict[str, Any]) -> None:
    """Otherwise the archive's code and config would not be those behind its tables."""
    with tempfile.TemporaryDirectory() as temporary:
        config = Path(temporary, "config.json")
        config.write_text(json.dumps(values, default=str))
        plan = subprocess.run(
            snakemake_command(["--dry-run", "--configfile", str(config)]), capture_output=True, text=True
        )
    if plan.returncode:
        raise ConfigError(f"the workflow cannot start, so its results cannot be vouched for:\n{plan.stderr.strip()}")
    if "Nothing to be done" not in plan.stdout + plan.stderr:
        raise ConfigError("the results are missing, or older than the data, config or code. Use `prodflow run` first.")
