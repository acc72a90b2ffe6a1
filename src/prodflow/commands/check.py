"""`prodflow check`: clean each dataset in memory, and say what a run would make of it."""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from prodflow.analysis.events import describe_event
from prodflow.analysis.events.columns import EventColumns
from prodflow.bundle import default_config
from prodflow.commands.obstacles import needs_lags, obstacle, too_small, usable_rows, with_lag
from prodflow.commands.roles import describe_roles
from prodflow.commands.sections import numbered, section, wrapped
from prodflow.data.clean import Cleaned
from prodflow.data.origin import counted, listing
from prodflow.errors import ConfigError, ProdflowError
from prodflow.estimation.base import Options
from prodflow.estimators.registry import METHODS, parse_options
from prodflow.pipeline.cleaning import clean
from prodflow.pipeline.config import Dataset, load_config

_WRITTEN_BY_THE_RUN = "results/simulated/"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--configfile", "--configfiles", nargs="+", action="extend", metavar="FILE", help="default: config/config.yaml"
    )
    parser.add_argument("--dataset", nargs="+", action="extend", metavar="NAME", help="check only these datasets")


def run(args: argparse.Namespace) -> int:
    """0 if a run would finish, and 1 if any dataset would stop it. Nothing is written."""
    paths = args.configfile or [default_config()]
    datasets = load_config(paths).datasets
    if unknown := [name for name in args.dataset or () if name not in datasets]:
        raise ConfigError(f"no dataset is called `{unknown[0]}`. The config has: {listing(list(datasets), 20)}")
    print(f"The settings in {listing(paths)} are valid.")
    problems = []
    for name in args.dataset or datasets:
        print(f"\n{name}")
        if message := datasets[name].unanswered(name, lambda question: wrapped(question, "  - ")):
            problems.append(message)
        try:
            for line in _describe(datasets[name], name):
                print(line)
        except ProdflowError as error:
            print("  cannot run: see the error below")
            problems.append(f"dataset `{name}`: {error}")
    if problems:
        raise ProdflowError("\n\n".join(problems))
    return 0


def _describe(dataset: Dataset, name: str) -> Iterator[str]:
    paths = [dataset.path] if isinstance(dataset.path, str) else dataset.path
    if all(path.startswith(_WRITTEN_BY_THE_RUN) and not any(Path().glob(path)) for path in paths):
        yield "  Its simulated files do not exist yet; `prodflow run` writes them."
        return
    cleaned = clean(dataset, name)
    chosen = {label: dataset.estimator(label) for label in dataset.estimators}
    obstacles = {label: obstacle(cleaned, e.method, e.options) for label, e in chosen.items()}
    reasons = [reason for reason in obstacles.values() if reason]
    hopeless = bool(obstacles) and len(reasons) == len(obstacles)
    if hopeless:
        yield wrapped(f"Every estimator would be skipped: {min(reasons, key=len).removesuffix('.')}.", "  ") + "\n"
    yield f"  {_extent(cleaned)}{' (simulated)' if dataset.simulated else ''}"
    yield f"\n  {'dropped':>10} {'left':>10}"
    yield from (f"  {dropped:>10,} {left:>10,}  {step}" for step, dropped, left in cleaned.sample.rows())
    yield from section("Rows that meet each condition", _conditions(cleaned, dataset))
    yield from section("Roles", describe_roles(cleaned.spec, cleaned.columns))
    yield from numbered("Warnings", cleaned.warnings)

    others = [name for name in METHODS if name not in {estimator.method for estimator in chosen.values()}]
    yield from section("Estimators", {label: _verdict(cleaned, e.method, e.options) for label, e in chosen.items()})
    yield from section("Other methods", {name: _verdict(cleaned, name, parse_options(name, {})) for name in others})
    yield from section("Events", {name: _event_verdict(cleaned, dataset, name) for name in dataset.events})
    if hopeless:
        raise ConfigError("none of its estimators can run. See the reasons above")


def _conditions(cleaned: Cleaned, dataset: Dataset) -> dict[str, str]:
    """Of the file's rows for `derive` and `keep`, and of the clean panel's for events."""
    rows = cleaned.summary["conditions"].rows() if "conditions" in cleaned.summary else []
    columns = EventColumns(cleaned.frame, cleaned.spec)
    for name, event in dataset.events.items():
        for key, text in (("treated", event.treated), ("keep", event.keep)):
            if text:
                with suppress(ProdflowError):  # the event's own line gives the fault
                    truth = columns.condition(text, key)
                    rows.append((f"events.{name}.{key}", text, truth.sum(), (~truth).sum(), truth.null_count()))
    return {
        f"{setting}: {' '.join(text.split())}": f"{true:,} of {true + false + unknown:,}"
        + (f"; unknown in {unknown:,}" if unknown else "")
        for setting, text, true, false, unknown in rows
    }


def _extent(cleaned: Cleaned) -> str:
    frame, industries = cleaned.frame, cleaned.summary["industries"].height
    first, last = map(cleaned.spec.calendar.label, frame.select(pl.min("year"), last=pl.max("year")).row(0))
    return (
        f"{counted(frame.height, 'row')}, {counted(frame['firm'].n_unique(), 'firm')}, "
        f"{industries:,} {'industry' if industries == 1 else 'industries'}, "
        f"{'one cross-section' if first == last else f'{first} to {last}'}"
    )


def _verdict(cleaned: Cleaned, method: str, options: Options) -> str:
    if reason := obstacle(cleaned, method, options):
        return f"skipped: {reason}"
    usable = usable_rows(cleaned, method, options)
    lagged, small = with_lag(cleaned, usable), too_small(cleaned, usable)
    if (without_lags := too_small(cleaned, lagged)) != small and needs_lags(cleaned, method, options, usable):
        small = without_lags
    exception = f"; too few firms in industry {listing(small)}" if small else ""
    return f"can run ({counted(int(usable.sum()), 'complete row')}{exception}); {int(lagged.sum()):,} have a lag"


def _event_verdict(cleaned: Cleaned, dataset: Dataset, name: str) -> str:
    try:
        return " ".join(["can run.", *describe_event(cleaned.frame, cleaned.spec, dataset.events[name])])
    except ConfigError as error:
        raise ConfigError(f"event `{name}`: {error}") from None
