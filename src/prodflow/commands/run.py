"""`prodflow run`: Snakemake, pointed at the workflow that the package carries."""

import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from prodflow.bundle import project_folder, snakefile

_SETS_CORES = re.compile(r"-[A-Za-z]*[cj]|--(cores|jobs|profile|executor)")
# Why each job runs is a long list of files, which buries the progress unless it is what was asked for.
_WANTS_DETAIL = re.compile(r"-[A-Za-z]*[nq]|--(dry|quiet|verbose)")


def snakemake_command(flags: Sequence[str]) -> list[str]:
    """All cores unless the flags say otherwise; `--profile slurm` finds the bundled profile of that name."""
    words = list(flags)
    for i, word in enumerate(words[1:], start=1):
        bundled = project_folder() / "workflow" / "profiles" / word
        if words[i - 1] == "--profile" and not os.path.exists(word) and bundled.is_dir():
            words[i] = str(bundled)
    cores = [] if any(_SETS_CORES.match(word) for word in words) else ["--cores", "all"]
    quiet = [] if any(_WANTS_DETAIL.match(word) for word in words) else ["--quiet", "reason", "host"]
    return [sys.executable, "-m", "snakemake", *cores, *quiet, "--snakefile", snakefile(), *words]


def run_workflow(flags: Sequence[str]) -> NoReturn:
    """Become Snakemake, so that signals reach it directly."""
    os.execv(sys.executable, snakemake_command(flags))
