job = Job("{dataset}", "collect_tables")


rule collect_tables:
    input:
        flow.watch(job),
        estimates=flow.files(Plan.estimate_records),
        truth=flow.files(Plan.truth_file),
    output:
        tables=tables(RESULT_TABLES),
        methods=directory("results/{dataset}/tables/methods"),
        record=job.record,
    log:
        "results/{dataset}/logs/collect_tables.log",
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: result and comparison tables"
    run:
        flow.run_script("scripts/collect_tables.py", input, output, log, threads, resources)


job = Job("{dataset}", "collect_firm_years")


rule collect_firm_years:
    input:
        flow.watch(job),
        estimates=flow.files(Plan.estimate_records),
    output:
        firm_years="results/{dataset}/firm_years.parquet",
        record=job.record,
    log:
        "results/{dataset}/logs/collect_firm_years.log",
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: productivity and markups by firm and year"
    run:
        flow.run_script("scripts/collect_firm_years.py", input, output, log, threads, resources)


job = Job("{dataset}", "export_firm_years", "{form}")


rule export_firm_years:
    input:
        flow.watch(job),
        firm_years="results/{dataset}/firm_years.parquet",
    output:
        export="results/{dataset}/firm_years.{form}",
        record=job.record,
    log:
        "results/{dataset}/logs/export_{form}.log",
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: firm-year results as {wildcards.form}"
    run:
        flow.run_script("scripts/export_firm_years.py", input, output, log, threads, resources)


job = Job("{dataset}", "aggregates")


rule aggregates:
    input:
        flow.watch(job),
        panel=flow.files(Plan.panel_with_traits),
        estimates=flow.files(Plan.estimate_records),
    output:
        tables=tables(AGGREGATE_TABLES),
        record=job.record,
    log:
        "results/{dataset}/logs/aggregates.log",
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: aggregates, dispersion, premia and markdowns"
    run:
        flow.run_script("scripts/aggregates.py", input, output, log, threads, resources)


job = Job("{dataset}", "record_run")


rule record_run:
    """What the results were made from and with, for the replication package."""
    input:
        flow.watch(job),
        exports=flow.files(Plan.export_files),
        tables=tables(ALL_TABLES),
        index_file="results/{dataset}/clean/index.json",
    output:
        run_json="results/{dataset}/run.json",
        record=job.record,
    log:
        "results/{dataset}/logs/record_run.log",
    localrule: True
    message:
        "{wildcards.dataset}: recording the run"
    run:
        flow.run_script("scripts/record_run.py", input, output, log, threads, resources)
