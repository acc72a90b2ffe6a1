include: "common_monte_carlo.smk"


wildcard_constraints:
    study="|".join(STUDIES),
    cell="[^/]+",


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


rule replicate_cell:
    output:
        draws="results/monte_carlo/{study}/cells/{cell}.parquet",
    log:
        "results/monte_carlo/{study}/logs/{cell}.log",
    benchmark:
        "results/monte_carlo/{study}/benchmarks/{cell}.tsv"
    params:
        code=study_code,
        settings=study_cell_settings,
    resources:
        mem_mb=study_mem_mb,
        runtime=study_runtime,
    message:
        "Monte Carlo {wildcards.study}: {wildcards.cell}"
    script:
        "../scripts/replicate_cell.py"


rule summarize_study:
    input:
        cells=study_cells,
    output:
        page="results/monte_carlo/{study}/summary.md",
        summary="results/monte_carlo/{study}/summary.csv",
        draws="results/monte_carlo/{study}/draws.csv",
        tables=directory("results/monte_carlo/{study}/tables"),
        figures=directory("results/monte_carlo/{study}/figures"),
    log:
        "results/monte_carlo/{study}/logs/summary.log",
    benchmark:
        "results/monte_carlo/{study}/benchmarks/summary.tsv"
    params:
        code=fingerprint("prodflow.monte_carlo.outputs"),
        settings=study_settings,
    resources:
        mem_mb=study_mem_mb,
        runtime=short_runtime,
    message:
        "Monte Carlo {wildcards.study}: tables and figures in results/monte_carlo/{wildcards.study}/summary.md"
    script:
        "../scripts/summarize_study.py"
