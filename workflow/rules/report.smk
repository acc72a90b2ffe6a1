report: "../report/workflow.rst"


job = Job("{dataset}", "figures")


rule figures:
    input:
        flow.watch(job),
        tables=tables(ALL_TABLES),
    output:
        figures=report(
            directory("results/{dataset}/figures"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category=flow.files(captions.category),
            subcategory="Figures",
            labels=flow.files(captions.figure_labels),
        ),
        record=job.record,
    log:
        "results/{dataset}/logs/figures.log",
    params:
        simulated=flow.files(captions.simulated),
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: figures"
    run:
        flow.run_script("scripts/figures.py", input, output, log, threads, resources)


job = Job("{dataset}", "report")


rule report:
    input:
        flow.watch(job),
        tables=tables(ALL_TABLES),
        figures="results/{dataset}/figures",
    output:
        page=report(
            "results/{dataset}/report.html",
            caption="../report/page.rst",
            category=flow.files(captions.category),
            subcategory="Findings",
        ),
        record=job.record,
    log:
        "results/{dataset}/logs/report.log",
    params:
        simulated=flow.files(captions.simulated),
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: the report"
    run:
        flow.run_script("scripts/report.py", input, output, log, threads, resources)
