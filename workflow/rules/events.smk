job = Job("{dataset}", "check_event", "{event}")


rule check_event:
    """Runs ahead of the estimators, so that a bad event stops the run before the long part of it."""
    input:
        flow.watch(job),
        CLEANED,
        panel=ancient(flow.files(Plan.clean_panel)),
    output:
        record=job.record,
    log:
        "results/{dataset}/logs/events/{event}.check.log",
    priority: FIRST
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: checking the event {wildcards.event}"
    run:
        flow.run_script("scripts/check_event.py", input, output, log, threads, resources)


job = Job("{dataset}", "event", "{event}")


rule event:
    input:
        flow.watch(job),
        checked=Job("{dataset}", "check_event", "{event}").record,
        panel=ancient(flow.files(Plan.clean_panel)),
        estimates=flow.files(Plan.event_estimates),
    output:
        tables="results/{dataset}/events/{event}.json",
        record=job.record,
    log:
        "results/{dataset}/logs/events/{event}.log",
    priority: LONG
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: effects of the event {wildcards.event}"
    run:
        flow.run_script("scripts/event.py", input, output, log, threads, resources)


job = Job("{dataset}", "collect_events")


rule collect_events:
    input:
        flow.watch(job),
        events=flow.files(Plan.event_files),
    output:
        tables=tables(EVENT_TABLES),
        record=job.record,
    log:
        "results/{dataset}/logs/collect_events.log",
    localrule: True
    message:
        "{wildcards.dataset}: tables of event effects"
    run:
        flow.run_script("scripts/collect_events.py", input, output, log, threads, resources)
