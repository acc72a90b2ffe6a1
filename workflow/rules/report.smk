report: "../report/workflow.rst"


job = Job("{dataset}", "early_figures", "{topic}")


rule early_figures:
    """Draws one method's figures, or the common ones, while other jobs run. The rule `figures` reuses them."""
    input:
        flow.watch(job),
        tables=tables(RESULT_TABLES),
    output:
        record=job.record,
    log:
        "results/{dataset}/logs/early_figures.{topic}.log",
    priority: LONG
    resources:
        **flow.resources(job),
    message:
        "{wildcards.dataset}: figures ({wildcards.topic})"
    run:
        flow.run_script("scripts/early_figures.py", input, output, log, threads, resources)


job = Job("{dataset}", "figures")


rule figures:
    input:
        flow.watch(job),
        tables=tables(ALL_TABLES),
        early=flow.files(Plan.early_figures),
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
    priority: 1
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
