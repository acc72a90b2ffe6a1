"""The archive's README, on the social science data editors' template, filled in from the run."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from prodflow.estimators.registry import get_method
from prodflow.report.replication.manifest import PUBLISHED, PackedDataset
from prodflow.report.replication.study import ArchivedStudy
from prodflow.report.results import Results
from prodflow.report.typeset import escape_markdown

# The rule behind each output, by how its path starts; the first match counts.
MAKERS = {
    ("panel.parquet", "tables/sample", "tables/data/"): "publish_panel",
    ("tables/did",): "collect_events",
    ("tables/",): "collect_tables",
    ("firm_years.parquet",): "collect_firm_years",
    ("firm_years.",): "export_firm_years",
    ("figures/",): "figures",
    ("report.html",): "report",
}


def replication_readme(
    study: ArchivedStudy,
    packed: Sequence[PackedDataset],
    records: Mapping[str, dict[str, Any]],
    root: Path,
    withheld: Sequence[str],
    offline: bool,
) -> str:
    datasets: list[dict[str, Any]] = []
    for settings, dataset in zip(study.datasets, packed, strict=True):
        own = Results(published := root / PUBLISHED / dataset.folder)
        outputs = sorted(file.relative_to(published).as_posix() for file in published.rglob("*") if file.is_file())
        datasets.append(
            {
                "packed": dataset,
                "settings": settings,
                "rows": own.table("sample")["rows_left"][-1] or "few",
                "methods": own.methods,
                "outputs": {
                    file: next(rule for starts, rule in MAKERS.items() if file.startswith(starts)) for file in outputs
                },
            }
        )
    folders = [dataset.results for dataset in study.datasets]
    jobs = [
        pl.read_csv(file, separator="\t", infer_schema=False, glob=False).row(0, named=True)
        for folder in folders
        for file in folder.glob("benchmarks/**/*.tsv")
    ]
    environment = Environment(
        loader=PackageLoader(__package__, "."), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters["text"] = lambda value: escape_markdown(str(value))
    return environment.get_template("README.md.jinja").render(
        datasets=datasets,
        seed=study.seed,
        withheld=withheld,
        offline=offline,
        run=next(iter(records.values())),
        titles={method: get_method(method).title for dataset in datasets for method in dataset["methods"].values()},
        minutes=math.ceil(sum(float(job["s"]) for job in jobs) / 60),
        memory=max((float(job["max_rss"]) for job in jobs if job["max_rss"][:1].isdigit()), default=None),
        storage=math.ceil(sum(file.stat().st_size for folder in folders for file in folder.rglob("*")) / 2**20),
    )
