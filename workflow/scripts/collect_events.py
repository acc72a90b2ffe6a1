from pathlib import Path

from prodflow.analysis.events.tables import stack_events
from prodflow.files import write_csv
from prodflow.job import job
from prodflow.report.collect import labelled

with job(snakemake):
    tables = stack_events(snakemake.input.events)
    for path in map(Path, snakemake.output):
        write_csv(labelled(tables[path.stem], snakemake.params.settings["simulated"]), path)
