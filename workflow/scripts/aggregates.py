"""The tables that are made from the firm-years."""

from prodflow.config.premia import Premia
from prodflow.pipeline.job import Task
from prodflow.pipeline.stored import verified
from prodflow.report.collect import write_aggregates


def run(task: Task) -> None:
    files = verified(task.settings["estimates"])
    premia = [Premia.model_validate_json(text) for text in task.settings["premia"]]
    write_aggregates(task.inputs["panel"], files, task.job.root / "tables", task.settings["simulated"], premia)
