"""The figures, from the tables."""

from prodflow.pipeline.job import Task
from prodflow.report.figures.gallery import save_figures
from prodflow.report.results import Results


def run(task: Task) -> None:
    save_figures(Results(task.job.root, **task.settings))
