for demo, files in DEMO_FILES.items():
    job = Job(f"simulated/{demo}", "simulate")

    rule:
        name:
            f"simulate_{demo}"
        input:
            flow.watch(job),
        output:
            files=files,
            record=job.record,
        log:
            f"results/simulated/logs/{demo}.log",
        priority: FIRST
        resources:
            **flow.resources(job),
        message:
            f"Simulating the demo's raw {demo} files"
        run:
            flow.run_script("scripts/simulate.py", input, output, log, threads, resources)


job = Job("{dataset}", "clean_and_split")


# Only the index is declared. Snakemake deletes declared outputs before a job, which would date every industry anew and
# leave nothing if the new data were unreadable. The files beside it are rewritten only when their content changes.
checkpoint clean_and_split:
    input:
        flow.watch(job),
        raw=flow.files(Plan.raw_files),
    output:
        index_file="results/{dataset}/clean/index.json",
        record=job.record,
    log:
        "results/{dataset}/logs/clean.log",
    priority: FIRST
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: cleaning, and splitting by industry"
    run:
        flow.run_script("scripts/clean_and_split.py", input, output, log, threads, resources)


job = Job("{dataset}", "publish_panel")


# The panel has two names, so touching one dates the other. Rules take it as `ancient`, and go by its checksum.
rule publish_panel:
    input:
        flow.watch(job),
        CLEANED,
        panel=ancient(flow.files(Plan.clean_panel)),
        tables=flow.files(Plan.data_tables),
    output:
        panel="results/{dataset}/panel.parquet",
        sample="results/{dataset}/tables/sample.csv",
        summaries=directory("results/{dataset}/tables/data"),
        record=job.record,
    log:
        "results/{dataset}/logs/publish_panel.log",
    localrule: True
    message:
        "{wildcards.dataset}: the clean panel and the account of its rows"
    run:
        flow.run_script("scripts/publish_panel.py", input, output, log, threads, resources)
