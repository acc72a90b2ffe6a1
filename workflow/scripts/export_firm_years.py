from prodflow.job import job
from prodflow.report.firm_years import export_firm_years

with job(snakemake):
    export_firm_years(snakemake.input.firm_years, snakemake.output.export)
