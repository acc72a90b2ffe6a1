from pathlib import Path

from prodflow.job import job
from prodflow.report.html import write_report
from prodflow.report.results import Results

with job(snakemake):
    write_report(Results(Path(snakemake.output.page).parent, **snakemake.params.settings))
