from pathlib import Path

from prodflow.config.workflow import parse_dataset
from prodflow.data.clean import clean_dataset
from prodflow.data.files import source_files
from prodflow.data.split import write_split
from prodflow.job import job

with job(snakemake) as log:
    # From the config and not from params, so that a changed estimator or event does not clean the data again.
    dataset = parse_dataset(snakemake.config, snakemake.wildcards.dataset)
    cleaned = clean_dataset(dataset, dataset.mentioned())
    for line in [
        *(f"{step}: {left} rows left" for step, left in cleaned.sample["step", "rows_left"].rows()),
        *cleaned.warnings,
    ]:
        log(line)
    folder = Path(snakemake.output.index_file).parent
    write_split(cleaned, folder, snakemake.params.settings["batches"], source_files(dataset))
