"""The clean panel and the tables that describe it, in the places where users find them."""

import os
import shutil
from pathlib import Path

from prodflow.files import atomic
from prodflow.pipeline.job import Task


def run(task: Task) -> None:
    outputs = task.outputs
    with atomic(outputs["panel"]) as partial:
        try:
            os.link(task.inputs["panel"], partial)  # a second name takes no space, and cleaning never writes in place
        except OSError:
            shutil.copyfile(task.inputs["panel"], partial)
    for table in map(Path, task.inputs["tables"]):
        target = outputs["sample"] if table.name == "sample.csv" else Path(outputs["summaries"], table.name)
        with atomic(target) as partial:
            shutil.copyfile(table, partial)
