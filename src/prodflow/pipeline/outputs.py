"""The tables under `results/<dataset>/tables/`, by the rule that writes them."""

from prodflow.estimation.result import COLUMNS

RESULT_TABLES = [
    *(f"{name}.csv" for name in (*COLUMNS, "markup_distribution", "estimators", "truth")),
    *(f"compare_{topic}.{form}" for topic in ("elasticities", "markups") for form in ("csv", "md", "tex")),
]
AGGREGATE_TABLES = [
    *("aggregate_markups.csv", "markup_decomposition.csv", "productivity_decomposition.csv"),
    *("growth_decomposition.csv", "dispersion.csv", "premia.csv", "markdowns.csv", "markup_agreement.csv"),
]
EVENT_TABLES = ["did.csv", "did_diagnostics.csv", "did_differences.csv", "did_findings.csv"]
ALL_TABLES = ["sample.csv", "data", *RESULT_TABLES, "methods", *AGGREGATE_TABLES, *EVENT_TABLES]


def tables(names: list[str], folder: str = "{dataset}") -> list[str]:
    return [f"results/{folder}/tables/{name}" for name in names]
