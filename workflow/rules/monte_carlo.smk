rule monte_carlo:
    """Every Monte Carlo study."""
    input:
        expand("results/monte_carlo/{study}/summary.md", study=STUDIES),


for study in STUDIES:

    rule:
        name:
            f"monte_carlo_{study}"
        input:
            f"results/monte_carlo/{study}/summary.md",


job = Job("monte_carlo/{study}", "replicate_cell", "{cell}")


rule replicate_cell:
    input:
        flow.watch(job),
    output:
        draws="results/monte_carlo/{study}/cells/{cell}.parquet",
        record=job.record,
    log:
        "results/monte_carlo/{study}/logs/{cell}.log",
    resources:
        **flow.resources(job),
    message:
        "Monte Carlo {wildcards.study}: {wildcards.cell}"
    run:
        flow.run_script("scripts/replicate_cell.py", input, output, log, threads, resources)


job = Job("monte_carlo/{study}", "summarize_study")


rule summarize_study:
    input:
        flow.watch(job),
        cells=flow.study_cells,
    output:
        page="results/monte_carlo/{study}/summary.md",
        summary="results/monte_carlo/{study}/summary.csv",
        draws="results/monte_carlo/{study}/draws.csv",
        tables=directory("results/monte_carlo/{study}/tables"),
        figures=directory("results/monte_carlo/{study}/figures"),
        record=job.record,
    log:
        "results/monte_carlo/{study}/logs/summary.log",
    resources:
        **flow.resources(job),
    message:
        "Monte Carlo {wildcards.study}: tables and figures"
    run:
        flow.run_script("scripts/summarize_study.py", input, output, log, threads, resources)
