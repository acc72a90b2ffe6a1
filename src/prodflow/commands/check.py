"""`prodflow check`: clean each dataset in memory, and say what a run would make of it."""

import argparse
import textwrap
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from prodflow.analysis.events import check_event
from prodflow.bundle import default_config
from prodflow.config.workflow import Dataset, load_config
from prodflow.data.clean import Cleaned, clean_dataset
from prodflow.data.origin import counted, listing
from prodflow.data.panel import Panel
from prodflow.data.split import natural_order
from prodflow.errors import ConfigError, Failed, ProdflowError, Skipped
from prodflow.estimators.base import Context, Options
from prodflow.estimators.registry import METHODS, get_method, parse_options
from prodflow.estimators.sample import MIN_FIRMS

_TRIAL_ROWS = 500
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
        try:
            for line in _describe(datasets[name]):
                print(line)
        except ProdflowError as error:
            print("  cannot run: see the error below")
            problems.append(f"dataset `{name}`: {error}")
    if problems:
        raise ProdflowError("\n\n".join(problems))
    return 0


def obstacle(cleaned: Cleaned, method_name: str, options: Options | None = None) -> str | None:
    """Why the method can run in none of the industries, if it cannot."""
    method, options = get_method(method_name), options or parse_options(method_name, {})
    if reason := method.unmet(cleaned.spec, options):
        return reason
    usable = _usable_rows(cleaned, method_name, options)
    if len(_too_small(cleaned, usable)) == cleaned.summary["industries"].height:
        return f"no industry has {MIN_FIRMS} firms with all the values that it needs"
    if not cleaned.summary["industries"]["n_with_lag"].sum():
        # Only a method knows whether it needs lags, and one that does says so before any real work.
        trial = cleaned.frame.filter(usable).head(_TRIAL_ROWS)
        try:
            method.fit(Panel.from_frame(trial, cleaned.spec), options.model_copy(update={"bootstrap": 0}), Context())
        except Skipped:
            return "it needs the same firm in consecutive years, or more rows"
        except Failed:
            return None
    return None


def _usable_rows(cleaned: Cleaned, method_name: str, options: Options) -> pl.Series:
    names = ("output", *cleaned.spec.inputs, *get_method(method_name).needs(cleaned.spec, options))
    columns = {column for name in names if (column := cleaned.spec.resolve(name))}
    return cleaned.frame.select(pl.all_horizontal(pl.col(column).is_not_null() for column in columns)).to_series()


def _too_small(cleaned: Cleaned, usable: pl.Series) -> list[str]:
    rows = cleaned.frame.select("industry", "firm", usable=usable)
    firms = rows.group_by("industry").agg(pl.col("firm").filter("usable").n_unique())
    return sorted(firms.filter(pl.col("firm") < MIN_FIRMS)["industry"], key=natural_order)


def _describe(dataset: Dataset) -> Iterator[str]:
    paths = [dataset.path] if isinstance(dataset.path, str) else dataset.path
    if all(path.startswith(_WRITTEN_BY_THE_RUN) and not any(Path().glob(path)) for path in paths):
        yield "  Its simulated files do not exist yet; `prodflow run` writes them."
        return
    cleaned = clean_dataset(dataset, dataset.mentioned())
    frame = cleaned.frame
    first, last = frame.select(pl.min("year"), last=pl.max("year")).row(0)
    industries = cleaned.summary["industries"].height
    yield (
        f"  {counted(frame.height, 'row')}, {counted(frame['firm'].n_unique(), 'firm')}, "
        f"{industries:,} {'industry' if industries == 1 else 'industries'}, "
        f"{'one cross-section' if first == last else f'{first} to {last}'}{' (simulated)' if dataset.simulated else ''}"
    )
    yield f"\n  {'dropped':>10} {'left':>10}"
    yield from (f"  {dropped:>10,} {left:>10,}  {step}" for step, dropped, left in cleaned.sample.rows())
    yield from _section("Variables", {name: source for name, source in cleaned.spec.sources.items() if ":" not in name})
    yield from _section("Warnings", {f"{number}.": text for number, text in enumerate(cleaned.warnings, 1)})

    chosen = {label: dataset.estimator(label) for label in dataset.estimators}
    others = [name for name in METHODS if name not in {estimator.method for estimator in chosen.values()}]
    yield from _section("Estimators", {label: _verdict(cleaned, e.method, e.options) for label, e in chosen.items()})
    yield from _section("Other methods", {name: _verdict(cleaned, name, parse_options(name, {})) for name in others})
    yield from _section("Events", {name: _event_verdict(cleaned, dataset, name) for name in dataset.events})


def _verdict(cleaned: Cleaned, method: str, options: Options) -> str:
    if reason := obstacle(cleaned, method, options):
        return f"skipped: {reason}"
    usable = _usable_rows(cleaned, method, options)
    small = _too_small(cleaned, usable)
    exception = f"; too few firms in industry {listing(small)}" if small else ""
    return f"can run ({counted(int(usable.sum()), 'complete row')}{exception})"


def _event_verdict(cleaned: Cleaned, dataset: Dataset, name: str) -> str:
    try:
        return " ".join(["can run.", *check_event(cleaned.frame, cleaned.spec, dataset.events[name])])
    except ConfigError as error:
        raise ConfigError(f"event `{name}`: {error}") from None


def _section(title: str, entries: dict[str, str]) -> Iterator[str]:
    if entries:
        yield f"\n  {title}"
    width = max(map(len, entries), default=0)
    for name, text in entries.items():
        start = f"    {name:<{width}}  "
        yield textwrap.fill(text, 118, initial_indent=start, subsequent_indent=" " * len(start), break_long_words=False)
