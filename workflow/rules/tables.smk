rule collect_tables:
    input:
        estimates=estimate_files,
        truth=lambda wildcards: dataset_of(wildcards).truth or [],
    output:
        expand("results/{{dataset}}/tables/{name}.csv", name=COMMON_TABLES),
        expand("results/{{dataset}}/tables/{name}", name=COMPARISONS),
        methods=directory("results/{dataset}/tables/methods"),
    log:
        "results/{dataset}/logs/collect_tables.log",
    benchmark:
        "results/{dataset}/benchmarks/collect_tables.tsv"
    params:
        code=fingerprint("prodflow.report.collect"),
        settings=lambda wildcards: {**identity(wildcards), "estimators": estimator_list(wildcards)},
    resources:
        mem_mb=dataset_mem_mb,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: result and comparison tables"
    script:
        "../scripts/collect_tables.py"


rule collect_firm_years:
    input:
        estimates=estimate_files,
    output:
        firm_years="results/{dataset}/firm_years.parquet",
    log:
        "results/{dataset}/logs/collect_firm_years.log",
    benchmark:
        "results/{dataset}/benchmarks/collect_firm_years.tsv"
    params:
        code=fingerprint("prodflow.report.firm_years"),
        settings=identity,
    resources:
        mem_mb=dataset_mem_mb,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: productivity and markups by firm and year"
    script:
        "../scripts/collect_firm_years.py"


rule export_firm_years:
    input:
        firm_years="results/{dataset}/firm_years.parquet",
    output:
        export="results/{dataset}/firm_years.{form,csv|dta}",
    log:
        "results/{dataset}/logs/export_{form}.log",
    params:
        code=fingerprint("prodflow.report.firm_years"),
    resources:
        mem_mb=dataset_mem_mb,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: firm-year results as {wildcards.form}"
    script:
        "../scripts/export_firm_years.py"


rule aggregates:
    input:
        panel=clean_panel,
        firm_years="results/{dataset}/firm_years.parquet",
    output:
        expand("results/{{dataset}}/tables/{name}.csv", name=AGGREGATE_TABLES),
    log:
        "results/{dataset}/logs/aggregates.log",
    benchmark:
        "results/{dataset}/benchmarks/aggregates.tsv"
    params:
        code=fingerprint("prodflow.analysis.aggregates", "prodflow.report.collect"),
        settings=identity,
    resources:
        mem_mb=dataset_mem_mb,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: aggregate markups and productivity"
    script:
        "../scripts/aggregates.py"


rule record_run:
    """What the results were made from and with, for the replication package."""
    input:
        export_files,
        tables=lambda wildcards: table_files(wildcards.dataset),
        index_file=f"results/{{dataset}}/clean/{INDEX}",
    output:
        record="results/{dataset}/run.json",
    log:
        "results/{dataset}/logs/record_run.log",
    params:
        settings=run_settings,
    localrule: True
    message:
        "{wildcards.dataset}: recording the run"
    script:
        "../scripts/record_run.py"
