# A job fits one estimator to some industries: many cheap ones, or one that takes long. It keeps its results in
# estimates/<batch>/<label>.parquet. Up to 64 industries, each industry is a batch of its own.
for label, name in flow.estimator_rules().items():
    job = Job("{dataset}", "estimate", f"{label}.{{industries}}")

    rule:
        name:
            name
        input:
            flow.watch(job),
            CLEANED,
            panels=ancient(flow.files(Plan.job_panels, label=label)),
        output:
            record=job.record,
        log:
            f"results/{{dataset}}/logs/estimate.{label}.{{industries}}.log",
        wildcard_constraints:
            dataset=flow.datasets(label),
        threads: flow.threads(job)
        priority: flow.longest_first(label)
        resources:
            **flow.resources(job),
        message:
            f"{{wildcards.dataset}}: {label} on {{wildcards.industries}}"
        run:
            flow.run_script("scripts/estimate.py", input, output, log, threads, resources)


job = Job("{dataset}", "gather", "{label}")


rule gather:
    """Joins the batches that were too much work for one job."""
    input:
        flow.watch(job),
        parts=flow.files(Plan.part_records),
    output:
        record=job.record,
    log:
        "results/{dataset}/logs/gather.{label}.log",
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: gathering the estimates of {wildcards.label}"
    run:
        flow.run_script("scripts/gather.py", input, output, log, threads, resources)


rule stored_estimates:
    """Lets a user or another workflow ask for one file of estimates."""
    input:
        flow.files(Plan.file_records),
    output:
        touch(update("results/{dataset}/estimates/{batch}/{label}.parquet")),
    localrule: True
