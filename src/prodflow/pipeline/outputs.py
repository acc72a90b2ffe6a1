"""The tables under `results/<dataset>/tables/`, by the rule that writes them."""

from prodflow.analysis.events.tables import COLUMNS
from prodflow.analysis.registry import DECLARED

RESULT_TABLES = [
    *(f"{name}.csv" for name in (*DECLARED, "estimators", "truth")),
    *(f"compare_{topic}.{form}" for topic in ("elasticities", "markups") for form in ("csv", "md", "tex")),
]
EVENT_TABLES = [f"{name}.csv" for name in COLUMNS]
ALL_TABLES = ["sample.csv", "data", *RESULT_TABLES, "methods", *EVENT_TABLES]


def tables(names: list[str], folder: str = "{dataset}") -> list[str]:
    return [f"results/{folder}/tables/{name}" for name in names]
