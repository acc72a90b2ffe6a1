"""The data summary: who is in the panel and when, and what the variables look like."""

import numpy as np
import polars as pl

from prodflow.config.columns import Columns
from prodflow.data.panel import EXITS, RAW, PanelSpec
from prodflow.data.parsing.labels import natural_order

_QUANTILES = {"p1": 0.01, "p25": 0.25, "median": 0.5, "p75": 0.75, "p99": 0.99}


def summarise(
    frame: pl.DataFrame, spec: PanelSpec, columns: Columns, scale: str, idle: pl.Series
) -> dict[str, pl.DataFrame]:
    """`frame` is the clean panel, in its order. Its `idle` rows count in no year's firms, entries or exits."""
    cells = _cells(frame, spec)
    in_business = (
        _cells(frame.select("firm", "industry", "year", EXITS).filter(~idle), spec) if EXITS in frame else cells
    )
    return {
        "industries": _industries(cells),
        "industry_years": _industry_years(in_business),
        "statistics": _statistics(frame, spec),
        "unusable_values": unusable_values(frame, columns, scale),
    }


def _cells(frame: pl.DataFrame, spec: PanelSpec) -> pl.DataFrame:
    same_firm = (pl.col("firm") == pl.col("firm").shift()) & (pl.col("industry") == pl.col("industry").shift())
    names = frame["industry"].rle().struct.field("value")
    ordered = pl.Series(sorted(names, key=natural_order), dtype=pl.String)
    place = names.replace_strict(ordered, range(len(ordered)), return_dtype=pl.UInt32)
    rows = frame.select(
        "year",
        industry=pl.lit(place).gather(pl.col("industry").rle_id()),
        first=~same_firm.fill_null(False),
        last=pl.col(EXITS) if EXITS in frame else ~same_firm.shift(-1).fill_null(False),
        has_lag=(same_firm & (spec.calendar.count(pl.col("year")).diff() == 1)).fill_null(False),
    )
    return (
        rows.group_by("industry", "year")
        .agg(n_firms=pl.len(), entries=pl.sum("first"), exits=pl.sum("last"), n_with_lag=pl.sum("has_lag"))
        .sort("industry", "year")
        .with_columns(industry=pl.lit(ordered).gather(pl.col("industry")))
    )


def _industries(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.group_by("industry", maintain_order=True).agg(
        n_obs=pl.sum("n_firms"),
        n_firms=pl.sum("entries"),
        n_with_lag=pl.sum("n_with_lag"),
        first_year=pl.min("year"),
        last_year=pl.max("year"),
    )


def _industry_years(cells: pl.DataFrame) -> pl.DataFrame:
    """Entry is a firm's first year in the industry and exit its last. Neither can be seen at the panel's ends."""
    return cells.drop("n_with_lag").with_columns(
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
            record |= zip(_QUANTILES, frame[name].quantile(list(_QUANTILES.values()), "linear"), strict=True)
        records.append(record)
    figures = dict.fromkeys(("mean", "sd", *_QUANTILES), pl.Float64)
    return pl.DataFrame(records, schema={"variable": pl.String, "source": pl.String, "n_obs": pl.Int64, **figures})


def unusable_values(frame: pl.DataFrame, columns: Columns, scale: str) -> pl.DataFrame:
    """For each column behind a role, the values that have no log. In logs, a zero is minus infinity."""
    records = []
    for name, role in columns.measures().items():
        values = frame[RAW + name]
        zero, negative = (values == 0, values < 0) if scale == "levels" else (values == -np.inf, values < -np.inf)
        records.append((name, role, values.null_count(), zero.sum(), negative.sum(), (values == np.inf).sum()))
    counts = dict.fromkeys(("missing", "zero", "negative", "infinite"), pl.Int64)
    return pl.DataFrame(records, schema={"column": pl.String, "role": pl.String, **counts}, orient="row")
