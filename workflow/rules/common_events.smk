EVENT_TABLES = ["did", "did_diagnostics", "did_differences"]


def event_of(wildcards):
    return next(item for item in dataset_of(wildcards).events.items() if safe_name(item[0]) == wildcards.event)


def event_settings(wildcards):
    name, event = event_of(wildcards)
    dataset = dataset_of(wildcards)
    estimators = {label: dataset.estimator(label) for label in dataset.estimators}
    return {
        "dataset": DATASETS[wildcards.dataset],
        "name": name,
        "event": event.model_dump_json(),
        "estimators": json.dumps({label: [e.method, e.given] for label, e in estimators.items()}, default=str),
        "seed": SETTINGS.seed,
    }


def event_estimates(wildcards):
    if not (event_of(wildcards)[1].needs_estimates and dataset_of(wildcards).estimators):
        return []
    return [f"results/{wildcards.dataset}/{file}" for file in ("firm_years.parquet", "tables/elasticities.csv")]


def event_runtime(wildcards, attempt):
    """Minutes. Each draw of the difference's bootstrap follows every compared estimator in every industry."""
    event, dataset = event_of(wildcards)[1], dataset_of(wildcards)
    cost = sum(get_method(dataset.estimator(label).method).cost for label in dataset.estimators)
    seconds = event.difference_bootstrap * cost * (1 + row_count(wildcards) / 10_000)
    return 2 ** (attempt - 1) * (15 + int(seconds / 60))


def event_files(wildcards):
    return [f"results/{wildcards.dataset}/events/{safe_name(name)}.json" for name in dataset_of(wildcards).events]
