from prodflow.files import atomic
from prodflow.job import job
from prodflow.monte_carlo.run import run_cell

with job(snakemake) as log:
    draws = run_cell(snakemake.wildcards.study, **snakemake.params.settings)
    log(f"{len(draws)} draws, of which {draws['estimate'].null_count()} have no estimate")
    with atomic(snakemake.output.draws) as path:
        draws.write_parquet(path)
