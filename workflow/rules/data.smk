for demo, files in DEMO_FILES.items():

    rule:
        name:
            f"simulate_{demo}"
        output:
            [f"results/simulated/{demo}/{file}" for file in files],
        log:
            f"results/simulated/logs/{demo}.log",
        params:
            code=fingerprint("prodflow.simulate.demo"),
            settings={"name": demo, "seed": SETTINGS.seed},
        resources:
            mem_mb=1000,
            runtime=short_runtime,
        message:
            f"Simulating the demo's raw {demo} files"
        script:
            "../scripts/simulate.py"


# Only the index is declared. Snakemake deletes declared outputs before a job, which would date every industry anew and
# leave nothing if the new data were unreadable. The files beside it are rewritten only when their content changes.
checkpoint clean_and_split:
    input:
        raw=cleaning_inputs,
    output:
        index_file=f"results/{{dataset}}/clean/{INDEX}",
    log:
        "results/{dataset}/logs/clean.log",
    benchmark:
        "results/{dataset}/benchmarks/clean.tsv"
    params:
        code=fingerprint("prodflow.data.clean", "prodflow.data.layouts", "prodflow.data.split"),
        settings=cleaning_settings,
    resources:
        mem_mb=cleaning_mem_mb,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: cleaning, and splitting by industry"
    script:
        "../scripts/clean.py"


rule publish_panel:
    input:
        panel=clean_panel,
        tables=data_tables,
    output:
        panel="results/{dataset}/panel.parquet",
        sample="results/{dataset}/tables/sample.csv",
        summaries=directory("results/{dataset}/tables/data"),
    log:
        "results/{dataset}/logs/publish_panel.log",
    localrule: True
    message:
        "{wildcards.dataset}: the clean panel and the account of its rows"
    script:
        "../scripts/publish_panel.py"
