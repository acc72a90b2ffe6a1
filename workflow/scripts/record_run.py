import json
from pathlib import Path

from prodflow.job import job
from prodflow.report.replication.record import write_record

with job(snakemake):
    write_record(Path(snakemake.output.record), json.loads(snakemake.params.settings))
