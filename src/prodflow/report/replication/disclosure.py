"""What of a dataset's tables may leave the building: no firm's own values, and no cell with too few firms."""

from pathlib import Path

import polars as pl

from prodflow.files import read_csv, write_csv
from prodflow.report.comparison import write_comparisons

# Keys and flags that say nothing about a firm; every other value of a suppressed row is blanked.
_KEPT = {"industry", "estimator", "year", "input", "term", "name", "variable", "event", "outcome", "solution", "data"}
# An extreme is one firm's value, and a warning about the data may quote rows.
_EXTREMES = {"min", "max", "minimum", "maximum"}
_WITHHELD = "data/warnings.csv"


def write_public_tables(
    results: Path, target: Path, name: str, *, simulated: bool, confidential: bool, min_firms: int
) -> None:
    """Copy the tables under `results` to those under `target`, less what must not be shown."""
    source, tables = results / "tables", target / "tables"
    thin = _thin_cells(results, min_firms) if min_firms else []
    for path in sorted(source.rglob("[!.]*.csv")):
        relative = path.relative_to(source).as_posix()
        if relative.startswith("compare_") or (confidential and relative == _WITHHELD):
            continue
        table = read_csv(path)
        if confidential and relative.startswith("data/"):
            table = table.select(column for column in table.columns if column not in _EXTREMES)
        if min_firms and relative not in ("truth.csv", "estimators.csv"):
            table = suppress(table, thin, min_firms)
        write_csv(table, tables / relative)
    write_comparisons(read_csv(tables / "elasticities.csv"), read_csv(tables / "markups.csv"), tables, name, simulated)


def suppress(table: pl.DataFrame, thin: list[pl.DataFrame], min_firms: int) -> pl.DataFrame:
    """Blank the rows that match a row of one of the `thin` frames of keys, or that count too few firms themselves."""
    hidden = pl.repeat(False, len(table), eager=True)
    for keys in thin:
        if len(keys) and len(table) and set(keys.columns) <= set(table.columns):
            text = [pl.col(key).cast(pl.String) for key in keys.columns]
            marked = table.select(text).join(
                keys.select(text).with_columns(thin=True), on=keys.columns, how="left", maintain_order="left"
            )
            hidden |= marked["thin"].fill_null(False)
    # A firm has one row a year, so no cell has more firms than rows.
    for count in {"n_firms", "n_treated_firms", "firms", "n_obs"} & set(table.columns):
        hidden |= table[count].is_between(1, min_firms - 1).fill_null(False)
    blanked = [pl.when(~hidden).then(pl.col(column)).alias(column) for column in table.columns if column not in _KEPT]
    table = table.with_columns(blanked)
    if "status" in table.columns:
        table = table.with_columns(status=pl.when(hidden).then(pl.lit("suppressed")).otherwise("status"))
    return table


def _thin_cells(results: Path, min_firms: int) -> list[pl.DataFrame]:
    panel = pl.read_parquet(results / "panel.parquet", columns=["firm", "industry", "year"], glob=False)
    fits = read_csv(results / "tables" / "elasticities.csv").filter(pl.col("n_firms") < min_firms)
    by_panel = [
        panel.group_by(keys).agg(pl.col("firm").n_unique()).filter(pl.col("firm") < min_firms).select(keys)
        for keys in (["industry"], ["industry", "year"], ["year"])
    ]
    return [*by_panel, fits.select("industry", "estimator").unique()]
