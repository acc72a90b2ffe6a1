"""Firms that change industry, which are all that an industry's analyses need to know of the others' rows."""

import hashlib
import json
from pathlib import Path

import polars as pl

from prodflow.data.split import by_industry
from prodflow.files import intact_metadata, write_parquet

MOVERS = "movers.parquet"
_DIGESTS_KEY = "prodflow.movers"


def rows_elsewhere(panel: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    """For each `industry`: the `firm` and `year` of the rows that its firms have in other industries."""
    keys, firm, industry = panel.lazy().select("industry", "firm", "year"), pl.col("firm"), pl.col("industry")
    firsts = keys.filter(firm.ne_missing(firm.shift()) | industry.ne_missing(industry.shift()))
    movers = firsts.select(industry, firm).unique().filter(firm.is_duplicated())
    rows = movers.join(keys, on="firm", suffix="_other").filter(industry != pl.col("industry_other"))
    return rows.select(industry, firm, "year").sort(pl.all()).collect()


def write_movers(panel: pl.DataFrame, path: Path) -> Path:
    rows = rows_elsewhere(panel)
    digests = {name: hashlib.sha256(own.write_csv().encode()).hexdigest() for name, own in by_industry(rows).items()}
    write_parquet(rows, path, {_DIGESTS_KEY: json.dumps(digests)}, keep_unchanged=True)
    return path


def movers_digests(path: Path) -> dict[str, str]:
    """Of each industry's rows in that file."""
    return dict(json.loads(intact_metadata(path).get(_DIGESTS_KEY, "{}")))
