from prodflow.pipeline.job import Task
from prodflow.pipeline.stored import verified
from prodflow.report.collect import write_aggregates


def run(task: Task) -> None:
    files = verified(task.settings["estimates"])
    write_aggregates(task.inputs["panel"], files, task.job.root / "tables", task.settings["simulated"])
