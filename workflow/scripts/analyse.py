"""Every analysis of one batch of industries, from all their fits. A file with the right fingerprint is kept."""

import polars as pl

from prodflow.analysis.batches import industries_of, measure, read_batch
from prodflow.analysis.parts import is_current, save_batch
from prodflow.data.movers import MOVERS
from prodflow.data.split import read_digests, read_panel
from prodflow.pipeline.freshness.stored import unexpected_content, verified
from prodflow.pipeline.job import Task


def run(task: Task) -> list[str]:
    settings, path = task.settings, task.settings["path"]
    if is_current(path, settings["fingerprint"]):
        task.log(f"kept {path}")
        return [path]
    if read_digests(settings["panel"]) != settings["rows"]:
        raise unexpected_content(settings["panel"])
    movers = pl.scan_parquet(task.job.root / "clean" / MOVERS, glob=False)
    movers = movers.filter(pl.col("industry").is_in(list(settings["rows"])))
    estimates = read_batch(verified(settings["estimates"]))
    industries = industries_of(*read_panel(settings["panel"]), estimates, movers.collect(), settings["analyses"])
    save_batch(measure(industries), path, settings["fingerprint"])
    task.log(f"analysed {len(estimates)} fits")
    return [path]
