from pathlib import Path

from prodflow.job import job
from prodflow.simulate.demo import write_demo

with job(snakemake):
    settings = snakemake.params.settings
    write_demo(settings["name"], Path(snakemake.output[0]).parent, settings["seed"])
