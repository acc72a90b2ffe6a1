include: "common_events.smk"


rule check_event:
    """Runs ahead of the estimators, so that a bad event stops the run before the long part of it."""
    input:
        panel=clean_panel,
    output:
        checked=touch("results/{dataset}/events/{event,[^/.]+}.checked"),
    log:
        "results/{dataset}/logs/events/{event}.check.log",
    params:
        settings=event_settings,
    priority: 50
    resources:
        mem_mb=dataset_mem_mb,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: checking the event {wildcards.event}"
    script:
        "../scripts/check_event.py"


rule event:
    input:
        checked="results/{dataset}/events/{event}.checked",
        panel=clean_panel,
        estimates=event_estimates,
    output:
        tables="results/{dataset}/events/{event,[^/.]+}.json",
    log:
        "results/{dataset}/logs/events/{event}.log",
    benchmark:
        "results/{dataset}/benchmarks/events/{event}.tsv"
    params:
        code=fingerprint("prodflow.analysis.events"),
        settings=event_settings,
    resources:
        mem_mb=dataset_mem_mb,
        runtime=event_runtime,
    message:
        "{wildcards.dataset}: effects of the event {wildcards.event}"
    script:
        "../scripts/event.py"


rule collect_events:
    input:
        events=event_files,
    output:
        expand("results/{{dataset}}/tables/{name}.csv", name=EVENT_TABLES),
    log:
        "results/{dataset}/logs/collect_events.log",
    params:
        code=fingerprint("prodflow.analysis.events.tables"),
        settings=identity,
    localrule: True
    message:
        "{wildcards.dataset}: tables of event effects"
    script:
        "../scripts/collect_events.py"
