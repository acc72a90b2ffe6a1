# A unit is one industry or, past 64 industries, a batch of them.
for label in LABELS:
    estimator = EstimatorRule(label)

    rule:
        name:
            rule_name(label)
        input:
            panel=unit_panel,
        output:
            estimates=f"results/{{dataset}}/estimates/{{unit}}/{safe_name(label)}.parquet",
        log:
            f"results/{{dataset}}/logs/{{unit}}/{safe_name(label)}.log",
        benchmark:
            f"results/{{dataset}}/benchmarks/{{unit}}/{safe_name(label)}.tsv"
        wildcard_constraints:
            dataset=estimator.datasets,
        params:
            code=estimator.code,
            settings=estimator.settings,
        threads: estimator.threads
        resources:
            mem_mb=estimator.mem_mb,
            runtime=estimator.runtime,
        message:
            f"{{wildcards.dataset}}: {safe_name(label)} on {{wildcards.unit}}"
        script:
            "../scripts/estimate.py"
