"""The report, from the tables and figures."""

from prodflow.pipeline.job import Task
from prodflow.report.html import write_report
from prodflow.report.results import Results


def run(task: Task) -> None:
    write_report(Results(task.job.root, **task.settings))
