"""From the stored estimates of all industries to a dataset's tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from prodflow.analysis.markup_distribution import markup_distribution
from prodflow.data.split import natural_order
from prodflow.errors import DataError
from prodflow.estimators.result import COLUMNS, stack, stack_method_table
from prodflow.estimators.store import load_estimates
from prodflow.files import read_csv, safe_name, write_csv
from prodflow.report.comparison import write_comparisons

TRUTH = {"industry": pl.String, "quantity": pl.String, "value": pl.Float64}
ESTIMATORS = dict.fromkeys(("estimator", "method", "title", "options"), pl.String)


def labelled(table: pl.DataFrame, simulated: bool) -> pl.DataFrame:
    """A table of simulated data says so in every row, since tables travel without their folder."""
    return table.with_columns(data=pl.lit("simulated")) if simulated and table.width else table


def write_tables(
    estimate_files: Sequence[str],
    folder: Path,
    truth_file: str | None,
    *,
    name: str,
    simulated: bool,
    estimators: Sequence[Mapping[str, str]],
) -> None:
    """Rows run by industry and then by estimator, in the config's order."""
    labels = [row["estimator"] for row in estimators]
    estimates = [estimate for path in estimate_files for estimate in load_estimates(path, firm_years=False)]
    estimates.sort(key=lambda estimate: (natural_order(estimate.industry), labels.index(estimate.estimator)))

    tables = {table: stack(estimates, table) for table in COLUMNS}
    tables["markup_distribution"] = markup_distribution(tables["markups"])
    tables["estimators"] = pl.DataFrame(estimators, schema=ESTIMATORS)
    tables["truth"] = truth = _read_truth(truth_file)
    if truth_file:
        inputs = truth.rename({"quantity": "input", "value": "truth"})
        markups = truth.filter(pl.col("quantity") == "log_markup").select("industry", true_mean_log="value")
        for table, known, keys in (("elasticities", inputs, ["industry", "input"]), ("markups", markups, ["industry"])):
            tables[table] = tables[table].join(known, on=keys, how="left", maintain_order="left")

    (folder / "methods").mkdir(parents=True, exist_ok=True)
    for method, table in dict.fromkeys((e.method, table) for e in estimates for table in e.method_records):
        own = [estimate for estimate in estimates if estimate.method == method]
        tables[f"methods/{method}/{safe_name(table)}"] = stack_method_table(own, table)
    for table, frame in tables.items():
        write_csv(labelled(frame, simulated), folder / f"{table}.csv")
    write_comparisons(tables["elasticities"], tables["markups"], folder, name, simulated)


def _read_truth(path: str | None) -> pl.DataFrame:
    if path is None:
        return pl.DataFrame(schema=TRUTH)
    try:
        truth = read_csv(path).select(pl.col(name).cast(kind) for name, kind in TRUTH.items())
    except pl.exceptions.PolarsError as error:
        raise DataError(f"{path} must have the columns industry, quantity and value (numbers): {error}") from None
    if truth.select("industry", "quantity").is_duplicated().any():
        raise DataError(f"{path} gives some quantity twice for one industry.")
    return truth
