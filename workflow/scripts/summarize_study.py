"""The tables and figures of a Monte Carlo study."""

from pathlib import Path

from prodflow.monte_carlo.outputs import write_study
from prodflow.monte_carlo.registry import get_study
from prodflow.pipeline.job import Task


def run(task: Task) -> None:
    cells = [Path(path) for path in task.inputs["cells"]]
    write_study(get_study(task.settings["study"]), cells, task.job.root, task.settings["seed"])
