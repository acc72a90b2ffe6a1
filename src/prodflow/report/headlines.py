"""The rows that the report and the figures show of tables with a row for each industry and for the economy."""

import polars as pl

from prodflow.estimation.thresholds import LEVEL
from prodflow.report.estimates import as_declared, distinct, estimators_in
from prodflow.report.results import Results
from prodflow.report.tables import number
from prodflow.report.verdicts import listing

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


def typed(results: Results, name: str, industries: bool = True) -> pl.DataFrame:
    """A table `as_declared`, with its estimators in the config's order.

    Without `industries`, it has only the economy's rows if there are any.
    """
    table = as_declared(name, results.table(name) if industries else results.economy(name))
    if table.is_empty():
        return table
    labels = pl.Enum(estimators_in(table, results))
    names = pl.Enum(distinct(table, "industry"))
    keys = pl.col("industry").cast(names), pl.col("estimator").cast(labels)
    return table.sort(*([pl.col("scope")] if "scope" in table else []), *keys, maintain_order=True)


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


def disagreement(results: Results) -> str | None:
    """In plain words, if Raval's test rejects overall, or in more industries than chance explains."""
    tested = typed(results, "markup_agreement").drop_nulls("p_value")
    usable = tested.filter(pl.col("verdict").ne_missing("unusable"))
    # With constant elasticities the test rests on the shares alone, so even a bad fit is better than silence.
    usable = usable if overall(usable).height else tested
    parts = by_industry(usable)
    # The least p-value of an estimator's industries, adjusted for their number.
    parts = parts.filter((pl.min("p_value") * pl.len()).over("estimator") < LEVEL)
    whole = overall(usable).filter("rejected")
    rejected = whole if whole.height else parts.filter("rejected")
    if rejected.is_empty():
        return None
    low, high = (number(value, 2) for value in rejected.select(a=pl.min("correlation"), b=pl.max("correlation")).row(0))
    labels = listing(distinct(rejected, "estimator"))
    where = "" if whole.height else f" in industry {listing(distinct(rejected, 'industry'))}"
    return (
        f"Labour and materials do not give the same markup{where}. Firms with a high markup by one have a low markup "
        f"by the other: the correlation is {low if low == high else f'between {low} and {high}'} under {labels}. At "
        "least one of the two is not price over marginal cost, so a comparison of firms' markups depends on the "
        "input that is chosen."
    )
