from pathlib import Path

from prodflow.job import job
from prodflow.report.collect import write_tables

with job(snakemake):
    truth = str(snakemake.input.truth) if snakemake.input.truth else None
    write_tables(snakemake.input.estimates, Path(snakemake.output.methods).parent, truth, **snakemake.params.settings)
