# A job fits one estimator to a pack of industries: many cheap ones, or one that takes long. It keeps its results in
# estimates/<unit>/<label>.parquet, where a unit is one industry or, past 64 industries, a batch of them.
for label, name in flow.estimator_rules().items():
    job = Job("{dataset}", "estimate", f"{label}.{{pack}}")

    rule:
        name:
            name
        input:
            flow.watch(job),
            panels=ancient(flow.files(Plan.pack_panels, label=label)),
        output:
            receipt=job.receipt,
        log:
            f"results/{{dataset}}/logs/estimate.{label}.{{pack}}.log",
        wildcard_constraints:
            dataset=flow.datasets(label),
        threads: flow.threads(job)
        priority: flow.longest_first(job)
        resources:
            **flow.resources(job),
        message:
            f"{{wildcards.dataset}}: {label} on {{wildcards.pack}}"
        run:
            flow.perform(input, output, log, threads, resources)


job = Job("{dataset}", "gather", "{label}")


rule gather:
    """Joins the batches that were too much work for one job."""
    input:
        flow.watch(job),
        parts=flow.files(Plan.part_receipts),
    output:
        receipt=job.receipt,
    log:
        "results/{dataset}/logs/gather.{label}.log",
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: gathering the estimates of {wildcards.label}"
    run:
        flow.perform(input, output, log, threads, resources)


rule stored_estimates:
    """Lets a user or another workflow ask for one file of estimates."""
    input:
        flow.files(Plan.unit_receipts),
    output:
        touch(update("results/{dataset}/estimates/{unit}/{label}.parquet")),
    localrule: True
