"""The rows that would reveal a firm: by themselves, or when subtracted from a published total."""

import re
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from prodflow.data.panel import RAW
from prodflow.estimation.checks.motion import FIRMS_BEHIND
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.report.replication.manifest import Rules
from prodflow.report.schemas import TABLES, Firms
from prodflow.report.support import Support

FIRMS = "firms"
"""How many stand behind the row, at least."""
THIN = "thin"
"""No value of the row may be shown."""
DOMINATED = "dominated"
"""No value that weights firms by their size may be shown."""

_FLAGS = (THIN, DOMINATED)
_CELL = ("industry", "estimator", "year")
_EVENT = ("event", "outcome", "estimator")
_NAME_A_VARIABLE = ("term", "covariate")
_NAME_AN_EFFECT = {"coefficients": "term", "diagnostics": "message"}


def unsafe_rows(tables: Mapping[str, pl.DataFrame], results: Path, rules: Rules) -> dict[str, pl.DataFrame]:
    """For each table that rests on firms, row for row: `FIRMS`, `THIN` and `DOMINATED`."""
    support, panel = Support(results), pl.scan_parquet(results / "panel.parquet", glob=False)
    years = panel.select(pl.col("year").unique().sort()).collect().to_series()
    declared = {name: firms for name, table in tables.items() if (firms := TABLES[name].firms) and table.height}
    unsafe = {}
    for name, firms in declared.items():
        table, measures = tables[name], support.of(name, tables[name])
        bounds = [measures["n_firms"], *_firms_behind_terms(table, panel)]
        if name in _NAME_AN_EFFECT and "diagnostics" in declared:
            bounds.append(_firms_behind_effects(table, _NAME_AN_EFFECT[name], tables["diagnostics"]))
        if "n_obs" in firms.counts and "n_obs" in table.columns and not firms.by:
            # The rows may all be one firm's, one a year.
            bounds.append((table["n_obs"].replace(0, None) / len(years)).ceil().cast(pl.Int64))
        unsafe[name] = _by_themselves(table, measures.with_columns(pl.min_horizontal(bounds).alias(FIRMS)), rules)

    yearly = {name: firms for name, firms in declared.items() if set(firms.by) == set(_CELL)}
    of_cells = [name for name, firms in yearly.items() if not firms.changes and not firms.totals]
    if levels := [_with_keys(tables[name], unsafe[name]) for name in of_cells]:
        cells = _hidden_cells(pl.concat(levels).drop_nulls(FIRMS), rules)
        for name, firms in yearly.items():
            unsafe[name] = _spread(_with_keys(tables[name], unsafe[name]), cells, firms, years, rules)
    for name, firms in declared.items():
        # A total over years that has to be hidden may in turn be exposed by the total over industries.
        for key in (*firms.totals, *firms.totals[:-1]):
            keys = tables[name].select(TABLES[name].keys)
            unsafe[name] = _totals(keys, unsafe[name], _is_estimated(tables[name]), key, rules)
        if {*_EVENT, "term"} <= set(TABLES[name].keys):
            unsafe[name] = _second_terms(tables[name], unsafe[name], rules)
    return unsafe


def _by_themselves(table: pl.DataFrame, measures: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """A number whose firms cannot be counted is not shown."""
    numbers = [column.is_not_null() for column in table if column.dtype.is_float()]
    has_number = pl.any_horizontal(pl.repeat(False, table.height, eager=True), *numbers)
    thin = (pl.col(FIRMS) < rules.min_firms).fill_null(has_number & (rules.min_firms > 1))
    dominated = (pl.col("top_share") > rules.max_top_share) | (pl.col("top_two_share") > rules.max_top_two_share)
    return measures.select(FIRMS, thin.alias(THIN), dominated.fill_null(False).alias(DOMINATED))


def _firms_behind_terms(table: pl.DataFrame, panel: pl.LazyFrame) -> list[pl.Series]:
    """The coefficient on a dummy that marks one firm is that firm's residual, however large the industry."""
    if "industry" not in table.columns:
        return []
    counts = []
    for key in (key for key in _NAME_A_VARIABLE if key in table.columns):
        terms = table.select("industry", pl.col(key).cast(pl.String).alias("term"))
        found = [
            panel.group_by("industry").agg(count.replace(0, None).alias(FIRMS), term=pl.lit(term))
            for term in terms["term"].drop_nulls().unique()
            if (count := _firms_that_differ(term, panel.collect_schema())) is not None
        ]
        if found:
            known = pl.concat(found).collect()
            counts.append(terms.join(known, on=["industry", "term"], how="left", maintain_order="left")[FIRMS])
    return counts


def _firms_behind_effects(table: pl.DataFrame, key: str, diagnostics: pl.DataFrame) -> pl.Series:
    """A law of motion uses only rows with a lag, so its effects may rest on fewer firms than the panel shows."""
    keys = [pl.col("industry", "estimator").cast(pl.String)]
    counts = diagnostics.filter(name=FIRMS_BEHIND).group_by(*keys, term=pl.col("message").cast(pl.String))
    fewest = counts.agg(pl.min("value").cast(pl.Int64))
    terms = table.select(*keys, term=pl.col(key).cast(pl.String))
    return terms.join(fewest, on=terms.columns, how="left", maintain_order="left")["value"]


def _firms_that_differ(term: str, columns: pl.Schema) -> pl.Expr | None:
    """The smaller side of a dummy, such as `area=3`. For any other variable, the firms off its most frequent value."""
    plain = term.removeprefix(MOTION).removeprefix(LONG_RUN).removesuffix("*productivity")
    variable = re.sub(r"^\w+\((.+)\)$", r"\1", plain)
    zeros = re.sub(r">0$", "_zero", variable)
    for name, value in ((variable, None), (zeros, None), variable.partition("=")[::2]):
        for column in (pl.col(own) for own in (name, RAW + name) if own in columns):
            known = column.drop_nulls()
            same = column == known.mode().min() if value is None else column.cast(pl.String) == value
            inside, outside = (pl.col("firm").filter(side).n_unique().cast(pl.Int64) for side in (same, ~same))
            is_dummy = (known.n_unique() == 2) | (value is not None)
            return pl.when(is_dummy).then(pl.min_horizontal(inside, outside)).otherwise(outside)
    return None


def _with_keys(table: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    total = table["scope"] == "economy" if "scope" in table.columns else pl.lit(False)
    return table.select(_CELL).cast({"year": pl.Int64}).hstack(rows).with_columns(total=total)


def _gives_away(flag: str, group: list[str], firms: pl.Expr, rules: Rules) -> pl.Expr:
    """The group's total, less the rows that are shown, leaves a single hidden row or too few firms."""
    count = pl.col(flag).sum().over(group)
    return (count == 1) | ((count > 1) & (firms.over(group) < rules.min_firms).fill_null(False))


def _with_a_second(rows: pl.DataFrame, group: list[str], rules: Rules) -> pl.DataFrame:
    """Where the same firms may be in all rows of a group, as in its years, hide the smallest safe row as well."""
    for flag in _FLAGS:
        exposed = _gives_away(flag, group, pl.col(FIRMS).filter(flag).max(), rules)
        smallest = pl.when(~pl.col(flag)).then(FIRMS).rank("ordinal").over(group) == 1
        rows = rows.with_columns(pl.col(flag) | (exposed & smallest).fill_null(False))
        rows = rows.with_columns(pl.col(DOMINATED) | pl.col(THIN))
    return rows


def _hidden_cells(rows: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Several tables show the same industry-year, so what one of them hides, all must."""
    cells = rows.group_by("total", *_CELL).agg(pl.min(FIRMS), pl.col(*_FLAGS).any()).sort("total", *_CELL)
    return _with_a_second(cells, ["total", "industry", "estimator"], rules)


def _spread(rows: pl.DataFrame, cells: pl.DataFrame, firms: Firms, years: pl.Series, rules: Rules) -> pl.DataFrame:
    """One yearly table's rows, with the hidden cells, the changes from them, and the totals that would expose them."""
    following = pl.col("year").replace_strict(years[:-1], years[1:], default=None, return_dtype=pl.Int64)
    for hidden in (cells, cells.with_columns(following).drop_nulls("year")) if firms.changes else (cells,):
        found = rows.select("total", *_CELL).join(hidden, on=["total", *_CELL], how="left", maintain_order="left")
        rows = rows.with_columns(pl.col(flag) | found[flag].fill_null(False) for flag in _FLAGS)
    rows = rows.with_columns(pl.col(DOMINATED) | pl.col(THIN))
    for flag in _FLAGS:
        parts = rows.with_columns(pl.col(flag) & ~pl.col("total"))
        # A cell with several rows, such as one for each input, counts once.
        parts = parts.with_columns(pl.col(flag) & pl.struct(*_CELL, flag).is_first_distinct())
        exposed = _gives_away(flag, ["estimator", "year"], pl.col(FIRMS).filter(flag).sum(), rules)
        rows = rows.with_columns(pl.col(flag) | parts.select(exposed & pl.col("total")).to_series())
    return rows.select(FIRMS, *_FLAGS)


def _is_estimated(table: pl.DataFrame) -> pl.Expr:
    """A row without an estimate may be no part of a total, and then gives no cover to one that is."""
    return pl.lit(table[next(name for name in ("estimate", "mean_log", "p_value") if name in table)].is_not_null())


def _totals(keys: pl.DataFrame, rows: pl.DataFrame, estimated: pl.Expr, over: str, rules: Rules) -> pl.DataFrame:
    """Hide the rows for the economy, or for all years, from which a hidden part could be worked out."""
    total = keys["year"].is_null() if over == "year" else keys["scope"] == "economy"
    group = [key for key in keys.columns if key not in ((over,) if over == "year" else (over, "scope"))]
    for flag in _FLAGS:
        parts, hidden = keys.hstack(rows).with_columns(pl.col(flag) & ~total), pl.col(FIRMS).filter(flag)
        # Industries have different firms, but years may have the same.
        exposed = _gives_away(flag, group, hidden.max() if over == "year" else hidden.sum(), rules)
        for own in (parts, parts.with_columns(pl.col(flag) & estimated)):
            rows = rows.with_columns(pl.col(flag) | (own.select(exposed).to_series() & total))
    return rows.with_columns(pl.col(DOMINATED) | pl.col(THIN))


def _second_terms(table: pl.DataFrame, rows: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """An event's pooled effect averages its years' effects, and its cohorts'. Those before it starts stand apart."""
    term = pl.col("term").cast(pl.String)
    number = term.str.extract(r"(-?\d+)").cast(pl.Int64)
    kind = term.str.extract(r"^([a-z_]*)")
    start = pl.when(kind == "event_time").then(0).when(kind == "").then(pl.col("first_year")).otherwise(None)
    keys = table.select(*_EVENT, kind=kind, before=(number < start).fill_null(False))
    paired = _with_a_second(keys.hstack(rows), keys.columns, rules)
    return paired.select(FIRMS, *(pl.when("before").then(rows[flag]).otherwise(flag).alias(flag) for flag in _FLAGS))
