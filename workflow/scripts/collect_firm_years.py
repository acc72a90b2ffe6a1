"""Productivity and markups by firm and year, from all estimates, with the verdicts of their review."""

from prodflow.analysis.batches import WORDS
from prodflow.analysis.parts import Parts
from prodflow.pipeline.freshness.stored import verified
from prodflow.pipeline.job import Task
from prodflow.report.firm_years import write_firm_years


def run(task: Task) -> None:
    settings = task.settings
    files, words = verified(settings["estimates"]), Parts.saved(settings["analysed"])[WORDS]
    # The estimates' fingerprints cover the panel's identifiers too, so a change in those runs this step again.
    write_firm_years(files, task.outputs["firm_years"], settings["simulated"], settings["panels"], words)
