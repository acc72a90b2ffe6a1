"""The tables of all events."""

from prodflow.pipeline.job import Task
from prodflow.report.collect import write_event_tables


def run(task: Task) -> None:
    write_event_tables(task.inputs["events"], task.job.root / "tables", task.settings["simulated"])
