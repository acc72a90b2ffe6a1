"""`prodflow run`: Snakemake, pointed at the workflow that the package carries."""

import argparse
import contextlib
import gc
import io
import json
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import yaml

from prodflow.bundle import project_folder, snakefile
from prodflow.errors import ConfigError
from prodflow.pipeline.display import Display
from prodflow.pipeline.execution.caches import find_cache_folder
from prodflow.pipeline.execution.workers import WORKERS
from prodflow.pipeline.job import STATE

_SETS_CORES = re.compile(r"-[A-Za-z]*[cj]|--(cores|jobs|profile|executor)")
_ASKS_FOR_DETAIL = re.compile(r"-[A-Za-z]*p[A-Za-z]*$|--(printshellcmds|verbose|debug|logger)")
_ASKS_FOR_QUIET = re.compile(r"-q|--quiet")
_DOES_NO_JOB = re.compile(r"-[A-Za-z]*[nh]|--(dry|help|unlock|list|report|summary|dag|rulegraph|lint|version)")
_PREAMBLE = re.compile(r"^(?:usage: snakemake.*\n(?: .*\n)*|Using .* for setting default .*\n)", re.MULTILINE)
_HELP = """usage: prodflow run [TARGET ...] [--configfile FILE ...] [--cores N] [--profile slurm] [--show-log] ...

  TARGET           tables (no figures or report), monte_carlo, or a file under results/; by default everything
  --configfile     by default config/config.yaml or, if there is none, the demo
  --cores          by default all
  --profile slurm  submit the jobs to a SLURM cluster
  --show-log       show Snakemake's own output in place of the progress bar
  --dry-run        say what would run, and why

Every other flag of Snakemake works too:
"""


def run_workflow(flags: Sequence[str]) -> NoReturn:
    """Snakemake runs in this process, so that signals reach it directly."""
    if not any(map(_DOES_NO_JOB.match, flags)):
        WORKERS.expect_figures = "tables" not in flags
        WORKERS.prepare(1)
    if {"-h", "--help"} & set(flags):
        print(_HELP)
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    try:
        status = _run(flags)
    finally:
        from prodflow.pipeline.execution.locking import LOCKS

        WORKERS.stop()
        LOCKS.release()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # or Snakemake's timers and the libraries' teardown would hold the prompt for a second


def _run(flags: Sequence[str]) -> int:
    from prodflow.pipeline.execution.locking import unlock

    parser = argparse.ArgumentParser("prodflow run", add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", nargs="+", default=[])
    parser.add_argument("--directory", "-d", type=Path, default=Path())
    parser.add_argument("--show-log", action="store_true")
    own, words = parser.parse_known_args(flags)
    directory = own.directory.expanduser().resolve()
    try:
        find_cache_folder(directory)
        config = _plain_config(own.configfile, directory / STATE / "configs")
        (directory / STATE).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot write in {directory} ({error.strerror}). Run from a folder of your own.") from None
    if "--unlock" in words:
        unlock(directory)
    cores = [] if any(map(_SETS_CORES.match, words)) else ["--cores", "all"]
    place = ["--directory", str(directory)] if own.directory != Path() else []
    words = [*cores, *config, *place, "--snakefile", snakefile(), *_with_bundled_profile(words)]
    if own.show_log or any(map(_ASKS_FOR_DETAIL.match, flags)):
        status, message = _snakemake(words)
        print(message, end="", file=sys.stderr)
        return status
    return _with_display(words, quiet=any(map(_ASKS_FOR_QUIET.match, flags)))


def _plain_config(paths: Sequence[str], folder: Path) -> list[str]:
    """Flags that give Snakemake these files as one in UTF-8, which no later edit changes under the run's jobs."""
    from prodflow.files import write_text
    from prodflow.pipeline.config_file import read_config
    from prodflow.pipeline.freshness.origin import GIVEN_FILES
    from prodflow.pipeline.freshness.records import digest

    os.environ.pop(GIVEN_FILES, None)
    if not paths:
        return []
    for path in paths:
        if not os.path.exists(os.path.expanduser(path)) and (path in ("all", "tables") or "monte_carlo" in path):
            raise ConfigError(f"put the target before --configfile, as in `prodflow run {path} --configfile FILE`.")
    text = yaml.safe_dump(read_config(paths), sort_keys=False, allow_unicode=True)
    copy = folder / f"{digest(text)}.yaml"
    write_text(text, copy, keep_unchanged=True)
    os.environ[GIVEN_FILES] = json.dumps([os.path.abspath(os.path.expanduser(path)) for path in paths])
    return ["--configfile", str(copy)]


def _with_bundled_profile(flags: Sequence[str]) -> list[str]:
    """`--profile slurm` finds the bundled profile of that name, unless the working directory has its own."""
    words = [part for word in flags for part in (word.split("=", 1) if word.startswith("--profile=") else [word])]
    for i, word in enumerate(words[1:], start=1):
        bundled = project_folder() / "workflow" / "profiles" / word
        if words[i - 1] == "--profile" and not os.path.exists(word) and bundled.is_dir():
            words[i] = str(bundled)
    return words


def _snakemake(words: Sequence[str]) -> tuple[int, str]:
    """The exit status, and the message with which the Snakefile stopped, if it did."""
    from snakemake.cli import main

    sys.argv = ["snakemake", *words]  # for the head of its log
    try:
        main(list(words))
    except SystemExit as stop:
        return (1, stop.code.strip() + "\n") if isinstance(stop.code, str) else (stop.code or 0, "")
    except KeyboardInterrupt:
        return 130, ""
    return 0, ""


def _with_display(words: Sequence[str], quiet: bool) -> int:
    """Snakemake's own output is in its log. It is shown only where it is all there is, as for `--unlock`."""
    from prodflow.pipeline.controller import Controller

    display, withheld = Display(sys.stderr, quiet), io.StringIO()
    logging.getLogger("prodflow").setLevel(logging.INFO)
    for name in ("prodflow", "snakemake"):
        logging.getLogger(name).addHandler(display)
    interrupted = False

    def interrupt(*_: object) -> NoReturn:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        signal.signal(signal.SIGINT, interrupt)
    with contextlib.redirect_stderr(withheld):
        try:
            status, message = _snakemake(words)
        finally:
            display.finish()
    if message:
        report = message
    elif status and display.errors() and not interrupted:
        report = "\n\n".join(f"Error: {error}" for error in display.errors())
    elif not Controller.started:
        report = _PREAMBLE.sub("", withheld.getvalue()).replace("snakemake: error:", "Error:")
    elif status:
        report = "The run was stopped. The same command goes on from here."
    else:
        done = f"{display.done} jobs done in {display.elapsed()}." if display.done else "Nothing to be done."
        errors = [error for controller in Controller.started if (error := controller.lack_of_estimates())]
        report = "\n".join([done, *(controller.summary() for controller in Controller.started), *errors])
        status = 1 if errors else 0
    if report.strip():
        print(report.strip(), file=sys.stderr)
    return status
