"""The tables that hold the rows of every fit, from the estimates of all industries and estimators."""

from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from prodflow.data.labels import natural_order
from prodflow.estimation.result import COLUMNS, KEYS, Estimate, stack, stack_method_table
from prodflow.files import safe_name
from prodflow.report.estimates import WORST
from prodflow.report.schemas import TABLES


def fit_tables(estimates: Iterable[Estimate], estimators: Sequence[Mapping[str, str]]) -> dict[str, pl.DataFrame]:
    """By their path under `tables/`. Rows run by industry and then by estimator, in the order of `estimators`."""
    labels = [row["estimator"] for row in estimators]
    ordered = sorted(estimates, key=lambda each: (natural_order(each.industry), labels.index(each.estimator)))
    tables = {table: stack(ordered, table) for table in COLUMNS}
    tables["estimators"] = pl.DataFrame(estimators, schema=dict(TABLES["estimators"].columns))
    verdicts = tables["elasticities"].group_by(*KEYS).agg(fit_verdict=WORST)
    for method, table in dict.fromkeys((e.method, table) for e in ordered for table in e.method_records):
        own = [estimate for estimate in ordered if estimate.method == method]
        rows = stack_method_table(own, table).join(verdicts, on=list(KEYS), how="left", maintain_order="left")
        tables[f"methods/{method}/{safe_name(table)}"] = rows
    return tables
