"""Copies of the clean panel and of the tables that describe it."""

import shutil
from pathlib import Path

from prodflow.files import atomic
from prodflow.pipeline.job import Task


def run(task: Task) -> None:
    outputs = task.outputs
    copies = {task.inputs["panel"]: outputs["panel"]}
    for table in map(Path, task.inputs["tables"]):
        copies[table] = outputs["sample"] if table.name == "sample.csv" else Path(outputs["summaries"], table.name)
    for source, target in copies.items():
        with atomic(target) as partial:
            shutil.copyfile(source, partial)
