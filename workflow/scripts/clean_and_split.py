"""From the raw files to the clean panel, whole and by batch of industries."""

from pathlib import Path

from prodflow.config.validation import validate
from prodflow.data.movers import MOVERS, write_movers
from prodflow.data.split import write_split
from prodflow.pipeline.cleaning import clean
from prodflow.pipeline.config import Dataset
from prodflow.pipeline.job import Task


def run(task: Task) -> list[Path]:
    dataset = validate(Dataset, task.settings["dataset"])
    cleaned = clean(dataset, task.settings["name"])
    for step, left in cleaned.sample["step", "rows_left"].rows():
        task.log(f"{step}: {left} rows left")
    for warning in cleaned.warnings:
        task.log(warning)
    raw_files = [Path(file) for file in task.settings["files"]]
    folder = task.job.root / "clean"
    movers = write_movers(cleaned.frame, folder / MOVERS)
    return [movers, *write_split(cleaned, folder, task.settings["batches"], raw_files)]
