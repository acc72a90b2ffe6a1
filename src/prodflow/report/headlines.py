"""The rows that the report and the figures show of tables with a row for each industry and for the economy."""

import polars as pl

from prodflow.report.estimates import estimators_in
from prodflow.report.results import Results
from prodflow.report.schemas import TABLES

OUTCOMES = {
    "productivity": "Productivity",
    "productivity_with_shock": "Productivity with the shock",
    "markup": "Markup",
    "markdown": "Markdown",
}
DECOMPOSITIONS = {
    "melitz_polanec": "Melitz and Polanec",
    "foster_haltiwanger_krizan": "Foster, Haltiwanger and Krizan",
}
TERMS = {"change": "Growth", "survivors_mean": "Survivors' mean"}


def term_name(term: str) -> str:
    return TERMS.get(term, term.capitalize())


def typed(results: Results, name: str) -> pl.DataFrame:
    """With its declared types, which a csv of empty cells loses, and in the config's order of estimators."""
    table, columns = results.table(name), TABLES[name].columns
    if table.is_empty():
        return pl.DataFrame(schema=dict(columns))
    table = table.select(pl.col(column).cast(kind) for column, kind in columns.items())
    labels = pl.Enum(estimators_in(table, results))
    industries = pl.Enum(table["industry"].unique(maintain_order=True))
    keys = "scope", pl.col("industry").cast(industries), pl.col("estimator").cast(labels)
    return table.sort(*keys, maintain_order=True)


def all_years(table: pl.DataFrame) -> pl.DataFrame:
    return table.filter(pl.col("year").is_null())


def overall(table: pl.DataFrame) -> pl.DataFrame:
    """The economy's rows, or else the only industry's."""
    return table.filter(scope="economy") if _several(table) else table


def by_industry(table: pl.DataFrame) -> pl.DataFrame:
    """Nothing where `overall` has it all."""
    return table.filter(scope="industry") if _several(table) else table.clear()


def _several(table: pl.DataFrame) -> bool:
    return "economy" in table["scope"] or table["industry"].n_unique() > 1


def with_design(premia: pl.DataFrame) -> pl.DataFrame:
    """Adds `design`: in words, how a regression differs from the plainest one."""
    effects, cluster = pl.col("fixed_effects"), pl.col("cluster")
    parts = [
        "given " + pl.col("controls"),
        pl.when(effects != "industry^year").then("effects of " + effects),
        pl.when(effects.is_null() & (pl.col("statistic") == "regression")).then(pl.lit("no fixed effects")),
        pl.when(cluster != "firm").then("clustered by " + cluster),
    ]
    return premia.with_columns(design=pl.concat_str(parts, separator="; ", ignore_nulls=True))
