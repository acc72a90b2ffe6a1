"""The demo's raw files, which are simulated."""

from prodflow.pipeline.job import Task
from prodflow.simulate.demo import write_demo


def run(task: Task) -> None:
    write_demo(task.settings["name"], task.job.root, task.settings["seed"])
