"""`prodflow package`: pack a finished run as a replication archive.

Monte Carlo results are not packed. Files outside the working directory get a place under the archive's `data/`. Under
any disclosure rule, no result for single firms is packed, even beside the raw data.
"""

import argparse
from pathlib import Path

from prodflow.config.base import local_path
from prodflow.data.origin import listing
from prodflow.data.parsing.names import is_mentioned
from prodflow.errors import ConfigError
from prodflow.pipeline.config import Dataset, parse_config
from prodflow.pipeline.config_file import read_config
from prodflow.pipeline.freshness.status import current_config, require_current
from prodflow.report.replication.archive import write_archive
from prodflow.report.replication.manifest import Rules
from prodflow.report.replication.study import ArchivedStudy, StudyDataset

_MIN_FIRMS = 3
_MAX_TOP_TWO_SHARE = 0.85


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--configfile", nargs="+", help="the run's config (default: every dataset under results/)")
    parser.add_argument("-o", "--output", type=Path, default=Path("replication.zip"), help="default: %(default)s")
    parser.add_argument("--include-data", action="store_true", help="add all raw files and firm-level results")
    parser.add_argument(
        "--min-firms",
        type=int,
        metavar="N",
        help=f"blank numbers that rest on fewer firms (default: {_MIN_FIRMS} without the raw data; 0 shows all)",
    )
    parser.add_argument(
        "--max-top-share",
        type=float,
        metavar="SHARE",
        help="blank size-weighted numbers where the largest firm has more of the weight (default: no limit)",
    )
    parser.add_argument(
        "--max-top-two-share",
        type=float,
        metavar="SHARE",
        help=f"blank them where the two largest firms have more (default: {_MAX_TOP_TWO_SHARE} if "
        "--min-firms is above 1)",
    )
    parser.add_argument(
        "--significant-digits",
        type=int,
        metavar="N",
        help="round all numbers to so many digits, and counts to bands (default: no rounding)",
    )
    parser.add_argument(
        "--wheels",
        type=Path,
        metavar="FOLDER",
        help="add the packages that `make wheels` put there, so that the archive installs without a network",
    )


def run(args: argparse.Namespace) -> int:
    args.output = args.output.expanduser()
    _check_flags(args)
    values = read_config(args.configfile) if args.configfile else current_config()
    config = parse_config(values)
    require_current(values)
    datasets = [_to_pack(name, dataset, args) for name, dataset in config.datasets.items()]
    withheld = write_archive(
        ArchivedStudy(values, config.seed, datasets), args.output, args.wheels and args.wheels.expanduser()
    )
    for dataset in datasets:
        print(f"{dataset.name}: {_account(dataset)}")
        if dataset.confidential and (places := _naming_firms(config.datasets[dataset.name])):
            print(f"  The config is in the archive as written. Make sure that no firm is named in {listing(places)}.")
    for table in withheld:
        print(f"Withheld {table}, because prodflow does not know how many firms its numbers rest on.")
    print(f"Archive: {args.output}. Complete the statements on provenance and rights in its README.md.")
    return 0


def _check_flags(args: argparse.Namespace) -> None:
    if (args.min_firms or 0) < 0:
        raise ConfigError("--min-firms cannot be negative.")
    if args.significant_digits is not None and not 1 <= args.significant_digits <= 15:
        raise ConfigError(f"--significant-digits takes a number from 1 to 15, but got {args.significant_digits}.")
    for flag, share in (("--max-top-share", args.max_top_share), ("--max-top-two-share", args.max_top_two_share)):
        if share is not None and not 0 < share <= 1:
            raise ConfigError(f"{flag} takes a fraction above 0 and up to 1, such as 0.85, but got {share:g}.")
    if args.output.suffix != ".zip" or args.output.is_dir():
        raise ConfigError(f"the archive is a zip file, so --output must name one, not {args.output}.")


def _to_pack(name: str, dataset: Dataset, args: argparse.Namespace) -> StudyDataset:
    confidential = not (args.include_data or dataset.redistributable or dataset.simulated)
    min_firms = _MIN_FIRMS * confidential if args.min_firms is None else args.min_firms
    top_two = args.max_top_two_share or (_MAX_TOP_TWO_SHARE if min_firms > 1 else 1.0)
    rules = Rules(min_firms, args.max_top_share or 1.0, top_two, args.significant_digits)
    statements = dataset.provenance, dataset.citation, dataset.licence
    truth = str(local_path(dataset.truth)) if dataset.truth else None
    return StudyDataset(name, dataset, truth, confidential, rules, *statements)


def _account(dataset: StudyDataset) -> str:
    rules = dataset.rules
    data = "raw data left out, as are firm-level results" if dataset.confidential else "raw data included"
    if rules.digits:
        data += f". Numbers have {rules.digits} significant digits, and counts are in bands"
    reasons = []
    if rules.min_firms > 1:
        reasons.append(
            f"rest on fewer than {rules.min_firms} {'enterprises' if dataset.source.columns.enterprise else 'firms'}"
        )
    if rules.limit_shares:
        reasons.append("are dominated by the largest firms")
    if reasons:
        return f"{data}. Numbers that {' or '.join(reasons)} are blank."
    return f"{data}. Every cell is shown, even one that holds a single firm." if dataset.confidential else f"{data}."


def _naming_firms(dataset: Dataset) -> list[str]:
    """The settings that pick out firms by their identifier."""
    settings = {"`keep`": dataset.keep or ""} | {f"`derive.{name}`": sql for name, sql in dataset.derive.items()}
    settings |= {
        f"the event `{name}`": event.model_dump_json(include={"treated", "keep"})
        for name, event in dataset.events.items()
    }
    identifiers = ("firm", *dataset.columns.of("firm"), *dataset.columns.of("enterprise"))
    return [place for place, text in settings.items() if any(is_mentioned(name, text) for name in identifiers)]
