"""All replications of one design in a Monte Carlo study."""

from prodflow.files import atomic
from prodflow.monte_carlo.run import run_cell
from prodflow.pipeline.job import Task


def run(task: Task) -> None:
    settings = dict(task.settings)
    draws = run_cell(settings.pop("study"), **settings)
    task.log(f"{len(draws)} draws, of which {draws['estimate'].null_count()} have no estimate")
    with atomic(task.outputs["draws"]) as path:
        draws.write_parquet(path)
