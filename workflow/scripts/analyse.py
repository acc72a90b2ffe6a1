"""Every analysis of one batch of industries, from all their fits. What was found in unchanged industries is kept."""

from collections.abc import Iterator

import polars as pl

from prodflow.analysis.batches import update_batch
from prodflow.analysis.fitted import Industry
from prodflow.data.movers import MOVERS
from prodflow.data.split import by_industry, read_digests, read_panel
from prodflow.estimation.store import each_estimate
from prodflow.estimation.verdicts.review import review
from prodflow.pipeline.freshness.stored import unexpected_content, verified
from prodflow.pipeline.job import Task


def run(task: Task) -> list[str]:
    settings = task.settings

    def read(names: list[str]) -> Iterator[Industry]:
        if read_digests(settings["panel"]) != settings["rows"]:
            raise unexpected_content(settings["panel"])
        movers = pl.scan_parquet(task.job.root / "clean" / MOVERS, glob=False).filter(pl.col("industry").is_in(names))
        panel, spec = read_panel(settings["panel"])
        frames, elsewhere = by_industry(panel), by_industry(movers.collect())
        files = [each_estimate(file, names) for file in verified(settings["estimates"])]
        for name, *estimates in zip(names, *files, strict=True):
            yield Industry(frames[name], spec, review(estimates), elsewhere.get(name), settings["analyses"])

    measured = update_batch(settings["path"], settings["fingerprint"], settings["industries"], read)
    task.log(f"analysed {len(measured)} of {len(settings['industries'])} industries")
    return [settings["path"]]
