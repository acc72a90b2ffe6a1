from pathlib import Path

import polars as pl

from prodflow.analysis.aggregates import aggregate_tables
from prodflow.files import write_csv
from prodflow.job import job
from prodflow.report.collect import labelled

with job(snakemake):
    panel = pl.scan_parquet(snakemake.input.panel).select(pl.exclude("^raw:.*$")).collect()
    tables = aggregate_tables(panel, pl.scan_parquet(snakemake.input.firm_years))
    for path in map(Path, snakemake.output):
        write_csv(labelled(tables[path.stem], snakemake.params.settings["simulated"]), path)
