"""What of a dataset's tables may leave the building. Every decision follows from `report.schemas`."""

from pathlib import Path

import polars as pl

from prodflow.files import read_csv, write_csv
from prodflow.report.collect import write_derived
from prodflow.report.replication.manifest import Manifest, PackedDataset, Rules
from prodflow.report.replication.rounding import rounded
from prodflow.report.replication.suppression import DOMINATED, EXPOSING, FIRMS, QUANTILES, THIN, unsafe_rows
from prodflow.report.schemas import PRIVATE_COLUMNS, TABLES, Declaration

# A column's name means the same in every table. An extreme is one firm's value.
_EXTREMES = ("min", "max", "minimum", "maximum")
_TURNOVER = ("entries", "exits")
_PARTS_OF_THE_WEIGHT = ("share_doubtful", "share_unusable")


def write_public_tables(results: Path, target: Path, dataset: PackedDataset) -> list[str]:
    """Copy the tables under `results` to those under `target`, less what must not be shown.

    Returns the names of the tables that were withheld because nothing declares what they hold.
    """
    source, folder = results / "tables", target / "tables"
    guarded = dataset.confidential or dataset.rules.apply
    names = sorted(path.relative_to(source).as_posix().removesuffix(".csv") for path in source.rglob("[!.]*.csv"))
    undeclared = [name for name in names if name not in TABLES]
    tables = {
        name: read_csv(source / f"{name}.csv")
        for name in names
        if name in TABLES and not TABLES[name].made_from and not (guarded and TABLES[name].confidential)
    }
    if dataset.rules.min_firms > 1 or dataset.rules.limit_shares:
        unsafe = unsafe_rows(tables, results, dataset.rules)
        tables |= {name: _suppress(tables[name], TABLES[name], rows, dataset.rules) for name, rows in unsafe.items()}
    if guarded:
        tables = {name: table.drop(*PRIVATE_COLUMNS, *_EXTREMES, strict=False) for name, table in tables.items()}
    else:
        tables |= {name: read_csv(source / f"{name}.csv") for name in undeclared}
    for name, table in tables.items():
        write_csv(as_rounded(name, table, dataset.rules), folder / f"{name}.csv")
    write_derived(folder, dataset.name, dataset.simulated)
    for name, declared in TABLES.items():
        if declared.made_from and dataset.rules.digits:
            write_csv(as_rounded(name, read_csv(folder / f"{name}.csv"), dataset.rules), folder / f"{name}.csv")
    return undeclared if guarded else []


def as_rounded(name: str, table: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Settings, and the truth behind simulated data, stay as they are."""
    if rules.digits and (declared := TABLES.get(name)) and (declared.firms or declared.made_from):
        return rounded(table, declared.keys, rules.digits)
    return table


def write_reproduced_tables(target: str) -> None:
    """In an unpacked archive that has been run: the tables that it would publish now, for comparison.

    Every later release calls this function in the archive's own code, so its name and argument must stay.
    """
    for dataset in Manifest.read(Path()).datasets:
        write_public_tables(Path("results", dataset.folder), Path(target, dataset.folder), dataset)


def _suppress(table: pl.DataFrame, declared: Declaration, rows: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """`rows` is this table's frame from `unsafe_rows`."""
    assert declared.firms
    values = [column for column in table.columns if column not in (*declared.keys, "data")]
    # With one entrant and the number of firms, the exits would give it away, and the reverse.
    turnover = [table[column].is_between(1, rules.min_firms - 1) for column in _TURNOVER if column in values]
    all_weighted = pl.col("weighted").cast(pl.Boolean).fill_null(False) if "weighted" in values else pl.lit(False)
    blanked = {}
    for column in values:
        hidden, kind = pl.lit(rows[THIN]), table[column].dtype
        if column in QUANTILES:
            hidden |= rows[column]
        elif kind.is_float():
            hidden |= pl.lit(rows[EXPOSING]) | (
                (all_weighted | (column not in declared.firms.unweighted)) & rows[DOMINATED]
            )
        elif kind.is_integer() and "estimator" in declared.keys:
            hidden |= rows[EXPOSING]
        if column in _TURNOVER:
            hidden |= pl.any_horizontal(turnover)
        replacement = pl.lit("suppressed" if column == "status" else None)
        shown = (
            _without_weights(table[column]) if "scope" in declared.keys or declared.firms.weighted else pl.col(column)
        )
        blanked[column] = pl.when(hidden.fill_null(False)).then(replacement).otherwise(shown)
    table = table.with_columns(**blanked)
    # Which findings, solutions and tests a fit has is itself a result.
    kept = ~pl.lit(rows[EXPOSING]) if declared.firms.like else pl.lit(True)
    if "trait" in declared.keys:
        # A value of a text trait that no row may show, such as one firm's owner, is not named either.
        kept &= ~pl.col("trait").cast(pl.String).str.contains("=") | pl.col("estimate").is_not_null().any().over(
            "trait"
        )
    if "density" in values:
        # In its tails, a density has a bump for each firm.
        below = (pl.col("density").cum_sum() / pl.col("density").sum()).over(declared.keys)
        kept &= pl.min_horizontal(below, 1 - below) * rows[FIRMS] >= rules.min_firms
    return table.filter(kept)


def _without_weights(values: pl.Series) -> pl.Expr:
    """The part of all sales that is doubtful, or left out, may be the sales of an industry with one firm."""
    column = pl.col(values.name)
    if values.name in _PARTS_OF_THE_WEIGHT:
        return pl.when((column == 0) | (column == 1)).then(column)
    if values.name == "rejected" and values.dtype.is_float():
        return ((column * 10).round(6).ceil() / 10).round(1)  # upwards, so that more than half stays so
    if values.name == "note" and values.dtype == pl.String:
        return column.str.replace_all(r"[\d.]+%", "a part")
    return column
