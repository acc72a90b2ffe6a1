"""The tables of all analyses, pooled from what was found in each batch of industries."""

from prodflow.analysis.parts import Parts
from prodflow.pipeline.job import Task
from prodflow.report.collect import write_tables


def run(task: Task) -> None:
    settings = task.settings
    write_tables(
        Parts.saved(settings["analysed"], settings["analyses"]),
        task.job.root / "tables",
        next(iter(settings["truth"]), None),
        name=settings["name"],
        simulated=settings["simulated"],
        estimators=settings["estimators"],
    )
