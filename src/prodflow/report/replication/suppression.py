"""The rows of each table that would reveal a firm: by themselves, or together with what else is published."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from prodflow.analysis.declaration import FIT, Firms
from prodflow.arrays import Index
from prodflow.estimation.checks.motion import FIRMS_BEHIND
from prodflow.report.replication.differencing import Claim, Claims, refused
from prodflow.report.replication.manifest import Rules
from prodflow.report.replication.support import ALL, FirmGroup, Support
from prodflow.report.replication.terms import changes_isolate, firms_behind_terms, shifters
from prodflow.report.schemas import PRIVATE_COLUMNS, TABLES

FIRMS = "firms"
"""How many firms, and enterprises, stand behind the row at least."""
THIN = "thin"
"""Nothing of the row may be shown."""
EXPOSING = "exposing"
"""No sum or mean of the row may be shown. This includes thin rows."""
DOMINATED = "dominated"
"""No value that weights firms by their size may be shown. This includes exposing rows."""
QUANTILES = {"median": 0.5} | {f"p{percent}": percent / 100 for percent in range(1, 100)}
"""A column's name means the same in every table."""

_IN_ENTERPRISES = "fewest_firms"
"""The one count that its table has already taken by enterprise."""
_EVENT = ("event", "outcome", "estimator")
_NAME_AN_EFFECT = {"coefficients": "term", "diagnostics": "message"}
_READ_OFF_SHARES = ("bounds", "cost_share", "gnr", "inverse_share")
_DEPENDENCE = {EXPOSING: pl.any_horizontal(THIN, EXPOSING), DOMINATED: pl.any_horizontal(THIN, EXPOSING, DOMINATED)}


def unsafe_rows(tables: Mapping[str, pl.DataFrame], results: Path, rules: Rules) -> dict[str, pl.DataFrame]:
    """For each table that rests on firms, row for row: `FIRMS`, the three flags, and one for each of its quantiles."""
    support = Support(results)
    declared = {name: firms for name, table in tables.items() if (firms := TABLES[name].firms) and table.height}
    sizes = {name: row_sizes(name, tables, support) for name in declared}
    unsafe = {name: _by_themselves(tables[name], sizes[name], rules) for name in declared}
    _mark_differences(tables, declared, unsafe, support, rules)
    for name, firms in declared.items():
        table = tables[name]
        # A total over years that has to be hidden may in turn be exposed by the total over industries.
        for key in (*firms.totals, *firms.totals[:-1]):
            unsafe[name] = _totals(table.select(TABLES[name].keys), unsafe[name], _is_estimated(table), key, rules)
        if {*_EVENT, "term"} <= set(TABLES[name].keys):
            unsafe[name] = _second_terms(table, unsafe[name], rules)
        unsafe[name] = unsafe[name].with_columns(_revealing_quantiles(name, table, unsafe[name], support, rules))
    return unsafe


def row_sizes(name: str, tables: Mapping[str, pl.DataFrame], support: Support) -> pl.DataFrame:
    """For each row: the firms in the smallest group on which a value rests, and the largest firms' shares.

    The shares are of the sales (for an event, the amounts) that weight the row. All are null where they do not apply.
    """
    table, firms = tables[name], TABLES[name].firms
    assert firms
    sources, which = support.sources(name, table)
    everyone = support.selection(None, "")
    places = [FirmGroup(everyone, *source.cells[0][1:]) for source in sources]
    measured = []
    for source, place in zip(sources, places, strict=True):
        own = [support.size(cell) for cell in source.cells]
        owners = [size.owners for size in (*own, support.size(place)) if size.owners]
        measured.append((min(owners, default=None), *(own[0][3:] if firms.weighted else (None, None))))
    schema = {FIRMS: pl.Int64, **dict.fromkeys(PRIVATE_COLUMNS, pl.Float64)}
    sizes = pl.DataFrame(measured, schema, orient="row")[which]

    counts = [table[count].cast(pl.Int64).replace(0, None) for count in firms.counts if count in table.columns]
    if "n_obs" in firms.counts and "n_obs" in table.columns and "year" not in firms.by:
        # The rows may all be one firm's, one a year.
        counts.append((table["n_obs"].replace(0, None) / len(support.years)).ceil().cast(pl.Int64))
    if name in _NAME_AN_EFFECT and tables.get("diagnostics", pl.DataFrame()).height:
        counts.append(_firms_behind_effects(table, _NAME_AN_EFFECT[name], tables["diagnostics"]))
    # The groups of a decomposition are known row by row, and are judged with its differences.
    if len(support.owners) > 1 and _IN_ENTERPRISES not in firms.counts and not firms.changes:
        counts = [_as_enterprises(count, [places[number] for number in which], support) for count in counts]
    if name == "coefficients" or {*FIT, "covariate", "term"} <= set(table.columns):
        counts.append(firms_behind_terms(table, "term", support))
    if firms.like:
        counts.append(_of_like(table, firms.by, tables[firms.like], row_sizes(firms.like, tables, support)[FIRMS]))
    bounds = (count.alias(str(number)) for number, count in enumerate(counts))
    own_shares = (table[share].cast(pl.Float64) for share in PRIVATE_COLUMNS if share in table.columns)
    return sizes.with_columns(pl.min_horizontal(FIRMS, *bounds).alias(FIRMS), *own_shares)


def _as_enterprises(counts: pl.Series, places: list[FirmGroup], support: Support) -> pl.Series:
    pairs = zip(places, counts, strict=True)
    return pl.Series([count and support.enterprises_among(place, count) for place, count in pairs], dtype=pl.Int64)


def _of_like(table: pl.DataFrame, by: tuple[str, ...], other: pl.DataFrame, values: pl.Series) -> pl.Series:
    """The value of the other table's first row with the same keys, which is the pooled one."""
    keys = pl.col(by).cast(pl.String)
    known = other.select(keys, value=values).unique(by, keep="first")
    return table.select(keys).join(known, on=by, how="left", nulls_equal=True, maintain_order="left")["value"]


def _firms_behind_effects(table: pl.DataFrame, key: str, diagnostics: pl.DataFrame) -> pl.Series:
    """A law of motion tells an effect from that of another lag only by the firms in which the variable changes."""
    keys = [pl.col(FIT).cast(pl.String)]
    counts = diagnostics.filter(name=FIRMS_BEHIND).group_by(*keys, term=pl.col("message").cast(pl.String))
    fewest = counts.agg(pl.min("value").cast(pl.Int64))
    terms = table.select(*keys, term=pl.col(key).cast(pl.String))
    return terms.join(fewest, on=terms.columns, how="left", maintain_order="left")["value"]


def _by_themselves(table: pl.DataFrame, sizes: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    thin = (pl.col(FIRMS) < rules.min_firms).fill_null(rules.min_firms > 1)
    dominated = (pl.col("top_share") > rules.max_top_share) | (pl.col("top_two_share") > rules.max_top_two_share)
    flags = {THIN: thin, EXPOSING: thin, DOMINATED: dominated.fill_null(False), "top_heavy": dominated.fill_null(False)}
    return sizes.select(FIRMS, **flags).with_columns(**_DEPENDENCE)


def _revealing_quantiles(
    name: str, table: pl.DataFrame, rows: pl.DataFrame, support: Support, rules: Rules
) -> Iterator[pl.Series]:
    """A quantile is some firm's own value, and it is plain whose unless enough others lie on each side of it."""
    for column in sorted(QUANTILES.keys() & table.columns):
        sources, which = support.sources(name, table)
        cells, tail = [source.cells[0] for source in sources], min(QUANTILES[column], 1 - QUANTILES[column]) + 1e-9
        beyond = pl.Series([support.enterprises_among(cell, int(tail * support.size(cell).firms)) for cell in cells])
        yield ((beyond.gather(which) < rules.min_firms) | (rows[FIRMS] * tail < rules.min_firms)).alias(column)


def _mark_differences(
    tables: Mapping[str, pl.DataFrame],
    declared: Mapping[str, Firms],
    unsafe: dict[str, pl.DataFrame],
    support: Support,
    rules: Rules,
) -> None:
    """First for all sums, and then for the weighted ones, which must not give away a dominated cell either."""
    claims, of_rows, top_heavy = Claims(support), dict[str, list[Claim | None]](), set[FirmGroup]()
    for name, firms in declared.items():
        if firms.having and firms.summed:
            sources, which = support.sources(name, tables[name])
            own = [claims.of(source, firms.changes) for source in sources]
            numbers = pl.any_horizontal(pl.repeat(False, pl.len()), pl.selectors.float().is_not_null())
            shown = tables[name].select(numbers).to_series() & ~unsafe[name][THIN]
            of_rows[name] = [own[number] if number >= 0 else None for number in np.where(shown, which, -1).tolist()]
            top_heavy |= {sources[number].cells[0] for number in set(which[unsafe[name]["top_heavy"]])}
    if "coefficients" in declared and rules.min_firms > 1:
        table = tables["coefficients"]
        of_rows["coefficients"], alone = [None] * table.height, np.zeros(table.height, dtype=bool)
        for fit in shifters(table, support):
            alone[fit.rows] = is_alone = not fit.has_constant and changes_isolate(fit, support, rules.min_firms)
            claim = None if is_alone else claims.of_shifters(fit.estimator, fit.cells)
            for row in fit.rows:
                of_rows["coefficients"][row] = claim
        unsafe["coefficients"] = unsafe["coefficients"].with_columns(pl.col(THIN) | pl.Series(alone))

    def mark(flag: str, names: list[str], owners: list[Index], least: int) -> None:
        offered = [
            claim
            for name in names
            for claim, out in zip(of_rows[name], unsafe[name][flag].to_list(), strict=True)
            if claim and not out
        ]
        hidden = refused(offered, support, owners, least)
        for name in names:
            # The name of a dummy says which group is the rare one, so its row goes altogether.
            own = THIN if name == "coefficients" else flag
            found = pl.Series([claim in hidden for claim in of_rows[name]])
            unsafe[name] = unsafe[name].with_columns(pl.col(own) | found).with_columns(**_DEPENDENCE)

    if rules.min_firms > 1:
        mark(EXPOSING, list(of_rows), support.owners, rules.min_firms)
        _mark_whole_fits(tables, unsafe)
        _mark_markups_of_events(tables, unsafe)
    if top_heavy:
        weighted = [name for name in of_rows if declared[name].weighted]
        mark(DOMINATED, weighted, [_with_one_owner(top_heavy, support)], max(rules.min_firms, 2))


def _with_one_owner(cells: set[FirmGroup], support: Support) -> Index:
    """The rows' firms, as if one firm of each industry had all the rows of its dominated years."""
    heavy = np.zeros((len(support.industries), len(support.years)), dtype=bool)
    for cell in cells:
        if ALL not in (cell.industry, cell.year):
            heavy[cell.industry, cell.year] = True
    return np.where(heavy[support.industry, support.year], -1 - support.industry, support.owners[-1])


def _mark_whole_fits(tables: Mapping[str, pl.DataFrame], unsafe: dict[str, pl.DataFrame]) -> None:
    """Those with a thin `vital` row, and those whose elasticity is the mean share behind a hidden mean markup."""
    hidden = [
        tables[name].filter(rows[THIN]) for name, rows in unsafe.items() if (own := TABLES[name].firms) and own.vital
    ]
    if "markups" in unsafe:
        labels = tables["estimators"].filter(pl.col("method").is_in(_READ_OFF_SHARES))["estimator"].implode()
        repeated = pl.col("estimator").is_in(labels) & pl.col("mean_log").is_not_null()
        hidden.append(tables["markups"].filter(unsafe["markups"][EXPOSING], repeated))
    fits = pl.concat([pl.DataFrame(schema=dict.fromkeys(FIT, pl.String)), *(own.select(FIT) for own in hidden)])
    for name, rows in unsafe.items():
        table = tables[name].rename({"recommended": "estimator"}, strict=False)
        if fits.height and set(FIT) <= set(table.columns):
            found = _of_like(table, FIT, fits, pl.repeat(True, fits.height, eager=True)).fill_null(False)
            unsafe[name] = rows.with_columns(pl.col(THIN) | found).with_columns(**_DEPENDENCE)


def _mark_markups_of_events(tables: Mapping[str, pl.DataFrame], unsafe: dict[str, pl.DataFrame]) -> None:
    """An estimator's place along the markup averages its industries' mean markups, and may be a hidden one."""
    if {"markups", "did_ranges"} <= unsafe.keys():
        hidden = tables["markups"].filter(unsafe["markups"][EXPOSING]).drop_nulls("mean_log")["estimator"]
        found = tables["did_ranges"]["estimator"].cast(pl.String).is_in(hidden.cast(pl.String).implode())
        rows = unsafe["did_ranges"].with_columns(pl.col(EXPOSING) | found.fill_null(False))
        unsafe["did_ranges"] = rows.with_columns(**_DEPENDENCE)


def _gives_away(flag: str, group: list[str], firms: pl.Expr, rules: Rules) -> pl.Expr:
    """The group's total, less the rows that are shown, leaves a single hidden row or too few firms."""
    count = pl.col(flag).sum().over(group)
    return (count == 1) | ((count > 1) & (firms.over(group) < rules.min_firms).fill_null(False))


def _is_estimated(table: pl.DataFrame) -> pl.Expr:
    """A row without an estimate may be no part of a total, and then gives no cover to one that is."""
    numbers = table.select(pl.selectors.float() - pl.selectors.starts_with("share_"))
    return pl.lit(table.get_column("estimate", default=numbers.to_series()).is_not_null())


def _totals(keys: pl.DataFrame, rows: pl.DataFrame, estimated: pl.Expr, over: str, rules: Rules) -> pl.DataFrame:
    """Hide the rows for the economy, or for all years, from which a hidden part could be worked out."""
    total = keys["year"].is_null() if over == "year" else keys["scope"] == "economy"
    group = [key for key in keys.columns if key not in ((over,) if over == "year" else (over, "scope"))]
    for flag in _DEPENDENCE:
        parts, hidden = keys.hstack(rows).with_columns(pl.col(flag) & ~total), pl.col(FIRMS).filter(flag)
        # Industries have different firms, but years may have the same.
        exposed = _gives_away(flag, group, hidden.max() if over == "year" else hidden.sum(), rules)
        for own in (parts, parts.with_columns(pl.col(flag) & estimated)):
            rows = rows.with_columns(pl.col(flag) | (own.select(exposed).to_series() & total))
    return rows.with_columns(**_DEPENDENCE)


def _second_terms(table: pl.DataFrame, rows: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """An event's pooled effect averages its years' effects, and its cohorts'. Those before it starts stand apart.

    The same firms may be in all of them, so the smallest safe one is hidden as well.
    """
    term = pl.col("term").cast(pl.String)
    number = term.str.extract(r"(-?\d+)").cast(pl.Int64)
    kind = term.str.extract(r"^([a-z_]*)")
    start = pl.when(kind == "event_time").then(0).when(kind == "").then(pl.col("first_year")).otherwise(None)
    keys = table.select(*_EVENT, kind=kind, before=(number < start).fill_null(False))
    for flag in _DEPENDENCE:
        exposed = _gives_away(flag, keys.columns, pl.col(FIRMS).filter(flag).max(), rules) & ~pl.col("before")
        smallest = pl.when(~pl.col(flag)).then(FIRMS).rank("ordinal").over(keys.columns) == 1
        second = keys.hstack(rows).select((exposed & smallest).fill_null(False)).to_series()
        rows = rows.with_columns(pl.col(flag) | second).with_columns(**_DEPENDENCE)
    return rows
