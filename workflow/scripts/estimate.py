import json
from pathlib import Path

from prodflow.estimators.batch import estimate_file
from prodflow.job import job

with job(snakemake) as log:
    settings = snakemake.params.settings | {"options": json.loads(snakemake.params.settings["options"])}
    estimate_file(
        Path(snakemake.input.panel), Path(snakemake.output.estimates), **settings, threads=snakemake.threads, log=log
    )
