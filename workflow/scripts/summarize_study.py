from pathlib import Path

from prodflow.job import job
from prodflow.monte_carlo.outputs import write_study
from prodflow.monte_carlo.registry import get_study

with job(snakemake):
    cells, folder = [Path(path) for path in snakemake.input.cells], Path(snakemake.output.page).parent
    write_study(get_study(snakemake.wildcards.study), cells, folder, snakemake.params.settings["seed"])
