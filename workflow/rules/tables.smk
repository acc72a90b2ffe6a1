job = Job("{dataset}", "analyse", "{batch}")


rule analyse:
    """Keeps what all analyses find in one batch of industries, as analyses/<batch>.zip."""
    input:
        flow.watch(job),
        estimates=flow.files(Plan.batch_records),
    output:
        record=job.record,
    log:
        "results/{dataset}/logs/analyse.{batch}.log",
    priority: LONG
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: analysing the fits of {wildcards.batch}"
    run:
        flow.run_script("scripts/analyse.py", input, output, log, threads, resources)


job = Job("{dataset}", "collect_tables")


rule collect_tables:
    input:
        flow.watch(job),
        analysed=flow.files(Plan.analysis_records),
        truth=flow.files(Plan.truth_file),
    output:
        tables=tables(RESULT_TABLES),
        methods=directory("results/{dataset}/tables/methods"),
        record=job.record,
    log:
        "results/{dataset}/logs/collect_tables.log",
    priority: LONG
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: pooling the industries into tables"
    run:
        flow.run_script("scripts/collect_tables.py", input, output, log, threads, resources)


job = Job("{dataset}", "collect_firm_years")


rule collect_firm_years:
    input:
        flow.watch(job),
        analysed=flow.files(Plan.analysis_records),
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
