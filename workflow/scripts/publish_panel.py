import shutil
from pathlib import Path

from prodflow.files import atomic
from prodflow.job import job

with job(snakemake):
    output = snakemake.output
    copies = {snakemake.input.panel: output.panel}
    for table in map(Path, snakemake.input.tables):
        copies[table] = output.sample if table.name == "sample.csv" else Path(output.summaries, table.name)
    for source, target in copies.items():
        with atomic(target) as partial:
            shutil.copyfile(source, partial)
