"""How Snakemake was started, which its documented interface does not tell a Snakefile.

Only this module reads Snakemake's `workflow` object, and it changes nothing there. A run must lock its folders before
it plans, which is earlier than `onstart`, and a dry run must not.
"""

import os
import re
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Invocation:
    workflow: Any

    @property
    def is_main(self) -> bool:
        """False in a job that reads the Snakefile again, as on a cluster."""
        return bool(self.workflow.is_main_process)

    @property
    def config_files(self) -> list[str]:
        return list(self.workflow.configfiles)

    @property
    def executor(self) -> str | None:
        """Such as `local`, `slurm` or `dryrun`; none for `--dag` or `--report`. Known once the Snakefile is read."""
        return getattr(self.workflow.executor_plugin, "name", None) if self.is_main else None

    @property
    def runs_jobs(self) -> bool:
        return self.executor not in (None, "dryrun")

    def slurm_partitions(self) -> list[str] | None:
        """Those that all jobs go to: empty for the cluster's default, and nothing if they vary by job."""
        resources = self.workflow.resource_settings
        if (
            getattr(self.workflow.executor_settings, "partition_config", None)
            or os.environ.get("SNAKEMAKE_SLURM_PARTITIONS")
            or any("slurm_partition" in own for own in resources.overwrite_resources.values())
        ):
            return None
        defaults = dict(text.split("=", 1) for text in getattr(resources.default_resources, "args", []))
        named = defaults.get("slurm_partition", "").strip("'\"")
        return list(filter(None, named.split(","))) if re.fullmatch(r"[\w.,-]*", named) else None
