include: "common_report.smk"


report: "../report/workflow.rst"


rule figures:
    input:
        tables=report_tables,
    output:
        figures=report(
            directory("results/{dataset}/figures"),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category=report_category,
            subcategory="Figures",
            labels=figure_labels,
        ),
    log:
        "results/{dataset}/logs/figures.log",
    benchmark:
        "results/{dataset}/benchmarks/figures.tsv"
    params:
        code=fingerprint("prodflow.report.figures"),
        settings=identity,
    resources:
        mem_mb=2000,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: figures"
    script:
        "../scripts/figures.py"


rule report:
    input:
        tables=report_tables,
        figures="results/{dataset}/figures",
        templates=sorted(map(str, PACKAGE.glob("report/html/templates/*"))),
    output:
        page=report(
            "results/{dataset}/report.html",
            caption="../report/page.rst",
            category=report_category,
            subcategory="Findings",
        ),
    log:
        "results/{dataset}/logs/report.log",
    benchmark:
        "results/{dataset}/benchmarks/report.tsv"
    params:
        code=fingerprint("prodflow.report.html"),
        settings=identity,
    resources:
        mem_mb=2000,
        runtime=short_runtime,
    message:
        "{wildcards.dataset}: the report"
    script:
        "../scripts/report.py"
