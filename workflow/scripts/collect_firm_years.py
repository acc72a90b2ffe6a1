from prodflow.job import job
from prodflow.report.firm_years import write_firm_years

with job(snakemake):
    write_firm_years(snakemake.input.estimates, snakemake.output.firm_years, snakemake.params.settings["simulated"])
