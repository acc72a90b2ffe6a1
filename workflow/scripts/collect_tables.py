"""The tables of elasticities, markups and findings."""

from prodflow.pipeline.job import Task
from prodflow.pipeline.stored import verified
from prodflow.report.collect import write_tables


def run(task: Task) -> None:
    settings = task.settings
    write_tables(
        verified(settings["estimates"]),
        task.job.root / "tables",
        next(iter(settings["truth"]), None),
        name=settings["name"],
        simulated=settings["simulated"],
        estimators=settings["estimators"],
    )
