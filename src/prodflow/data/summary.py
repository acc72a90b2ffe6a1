"""The data summary: who is in the panel and when, and what the variables look like."""

import numpy as np
import polars as pl

from prodflow.config.columns import Columns
from prodflow.data.panel import RAW, PanelSpec
from prodflow.data.split import natural_order

_QUANTILES = {"p1": 0.01, "p25": 0.25, "median": 0.5, "p75": 0.75, "p99": 0.99}


def summarise(frame: pl.DataFrame, spec: PanelSpec, columns: Columns, scale: str) -> dict[str, pl.DataFrame]:
    """`frame` is the clean panel, in its order."""
    same_firm = (pl.col("firm") == pl.col("firm").shift()) & (pl.col("industry") == pl.col("industry").shift())
    rows = frame.select(
        "industry",
        "year",
        first=~same_firm.fill_null(False),
        last=~same_firm.shift(-1).fill_null(False),
        has_lag=(same_firm & (pl.col("year").diff() == 1)).fill_null(False),
    )
    place = {name: rank for rank, name in enumerate(sorted(frame["industry"].unique(), key=natural_order))}
    order = pl.col("industry").replace_strict(place)
    return {
        "industries": _industries(rows).sort(order),
        "industry_years": _industry_years(rows).sort(order, "year"),
        "statistics": _statistics(frame, spec),
        "unusable_values": _unusable_values(frame, columns, scale),
    }


def _industries(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("industry").agg(
        n_obs=pl.len(),
        n_firms=pl.sum("first"),
        n_with_lag=pl.sum("has_lag"),
        first_year=pl.min("year"),
        last_year=pl.max("year"),
    )


def _industry_years(rows: pl.DataFrame) -> pl.DataFrame:
    """Entry is a firm's first year in the industry and exit its last. Neither can be seen at the panel's ends."""
    years = rows.group_by("industry", "year").agg(n_firms=pl.len(), entries=pl.sum("first"), exits=pl.sum("last"))
    return years.with_columns(
        pl.when(pl.col("year") > pl.min("year")).then("entries"), pl.when(pl.col("year") < pl.max("year")).then("exits")
    )


def _statistics(frame: pl.DataFrame, spec: PanelSpec) -> pl.DataFrame:
    """Of the logs. No minimum or maximum, each of which would be one firm's own figure."""
    records = []
    for name, source in spec.sources.items():
        values = frame[name].drop_nulls().to_numpy()
        record = {"variable": f"log {name}", "source": source, "n_obs": len(values)}
        if len(values) > 1:
            record |= {"mean": values.mean(), "sd": values.std(ddof=1)}
            record |= zip(_QUANTILES, np.quantile(values, list(_QUANTILES.values())), strict=True)
        records.append(record)
    figures = dict.fromkeys(("mean", "sd", *_QUANTILES), pl.Float64)
    return pl.DataFrame(records, schema={"variable": pl.String, "source": pl.String, "n_obs": pl.Int64, **figures})


def _unusable_values(frame: pl.DataFrame, columns: Columns, scale: str) -> pl.DataFrame:
    """For each column behind a role, the values that have no log. In logs, a zero is minus infinity."""
    records = []
    for name, role in columns.measures().items():
        values = frame[RAW + name]
        zero, negative = (values == 0, values < 0) if scale == "levels" else (values == -np.inf, values < -np.inf)
        records.append((name, role, values.null_count(), zero.sum(), negative.sum(), (values == np.inf).sum()))
    counts = dict.fromkeys(("missing", "zero", "negative", "infinite"), pl.Int64)
    return pl.DataFrame(records, schema={"column": pl.String, "role": pl.String, **counts}, orient="row")
