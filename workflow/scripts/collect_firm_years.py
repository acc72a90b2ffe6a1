"""Productivity and markups by firm and year, from all estimates."""

from prodflow.pipeline.job import Task
from prodflow.pipeline.stored import verified
from prodflow.report.firm_years import write_firm_years


def run(task: Task) -> None:
    # The estimates' fingerprints cover the panel's identifiers too, so a change in those runs this step again.
    files, panel = verified(task.settings["estimates"]), task.job.root / "clean" / "panel.parquet"
    write_firm_years(files, task.outputs["firm_years"], task.settings["simulated"], panel)
