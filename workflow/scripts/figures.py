from pathlib import Path

from prodflow.job import job
from prodflow.report.figures.gallery import save_figures
from prodflow.report.results import Results

with job(snakemake):
    save_figures(Results(Path(snakemake.output.figures).parent, **snakemake.params.settings))
