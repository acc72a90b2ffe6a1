"""The figures, from the tables. Those whose numbers have not changed are not drawn again."""

from prodflow.pipeline.job import Task
from prodflow.report.figures.cache import Cache
from prodflow.report.figures.gallery import save_figures
from prodflow.report.results import Results


def run(task: Task) -> None:
    save_figures(Results(task.job.root, **task.settings["dataset"]), Cache(**task.settings["cache"], log=task.log))
