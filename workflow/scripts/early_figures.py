"""One method's figures, or else those of no method and no event, drawn into the cache that `figures` reads."""

from prodflow.estimators.registry import METHODS
from prodflow.pipeline.job import Task
from prodflow.report.figures.cache import Cache
from prodflow.report.figures.gallery import draw
from prodflow.report.results import Results


def run(task: Task) -> None:
    def wanted(topic: str) -> bool:
        return (topic if topic in METHODS else "common") == task.job.key and not topic.startswith("event")

    draw(Results(task.job.root, **task.settings["dataset"]), Cache(**task.settings["cache"], log=task.log), wanted)
