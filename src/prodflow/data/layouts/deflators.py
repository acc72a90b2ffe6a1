"""Price tables, joined by year or by industry and year. What a table lacks is reported and never filled in.

Industry codes match whatever their leading zeros.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.layouts import Deflator, MacroTable
from prodflow.data import schemas
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts.fields import code_key, put
from prodflow.data.origin import ORIGIN, counted, listing
from prodflow.data.parsing.columns import find_column, to_numbers, to_quarters
from prodflow.data.read import read_table
from prodflow.errors import ConfigError, DataError

_KEYS = ("industry", "year")
_LAST_YEAR = 9999
_NBER_WEIGHTS = {"piship": "vship", "pimat": "matcost", "piinv": "invest"}


def read_prices(
    path: str, year: str, industry: str | None, values: Mapping[str, str], quarterly: bool = False
) -> pl.DataFrame:
    """The columns year, industry (if named) and the keys of `values`, each from the table's column of that name."""
    return _typed(_read(path, year, industry, list(values.values())), year, industry, values, quarterly)


def _read(path: str, year: str, industry: str | None, values: Sequence[str]) -> pl.DataFrame:
    codes = [industry] if industry else []
    return read_table(path, expected=[year, *codes, *values], text=codes)


def _typed(
    table: pl.DataFrame, year: str, industry: str | None, values: Mapping[str, str], quarterly: bool = False
) -> pl.DataFrame:
    """For `quarterly` data, the table may be by quarter too."""
    named = {"year": year} | ({"industry": industry} if industry else {})
    schema = {name: schemas.present(f"the price table's `{key}`") for key, name in named.items()}
    table = schemas.conform(table, schema | dict.fromkeys(values.values(), schemas.number("prices")))
    prices = table.select(
        *ORIGIN, **{key: pl.col(str(find_column(table, name))) for key, name in (named | dict(values)).items()}
    )
    if industry:
        prices = prices.with_columns(code_key(prices["industry"]))
    if quarterly and _has_several_a_year(prices):
        prices = prices.with_columns(to_quarters(prices, "year"))
    else:
        prices = schemas.conform(prices, {"year": schemas.year()})
    prices = prices.drop_nulls(list(named))
    cure = "" if industry else " If it is by industry, name that column as the table's `industry`."
    rule = f"A price table must have one row for each {' and '.join(named)}.{cure}"
    schemas.check_unique(prices, list(named), "prices", lambda rows: rule)
    return prices.drop(ORIGIN)


def _has_several_a_year(prices: pl.DataFrame) -> bool:
    try:
        quarters = to_quarters(prices, "year")
    except DataError:
        return False
    return (quarters // 10).n_unique() < quarters.n_unique() and not prices["year"].cast(pl.String).str.contains(
        r"^\d\d?$"
    ).any()


def read_nber_ces(path: str, digits: int) -> pl.DataFrame:
    """Deflators and the wage at `digits` of NAICS. A group's deflator is its nominal total over its real total."""
    table = _read(path, "year", "naics", [*_NBER_WEIGHTS, "pay", "emp"])
    present = {name.lower() for name in table.columns}
    items = [*_NBER_WEIGHTS, "pay", "emp", *(weight for weight in _NBER_WEIGHTS.values() if weight in present)]
    prices = _typed(table, "year", "naics", {item: item for item in items})

    def ratio(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
        usable = (top > 0) & (bottom > 0) & bottom.is_finite()
        return top.filter(usable).sum() / bottom.filter(usable).sum()

    weights = {price: pl.col(w) if w in present else pl.col(price) * 0 + 1 for price, w in _NBER_WEIGHTS.items()}
    return (
        prices.sort(*_KEYS)
        .group_by(pl.col("industry").str.head(digits), "year")
        .agg(
            industry_wage=ratio(pl.col("pay"), pl.col("emp")),
            **{price: ratio(weight, weight / pl.col(price)) for price, weight in weights.items()},
        )
    )


def read_macro(macro: MacroTable) -> pl.DataFrame:
    """The columns year, gdp_deflator and, where the table allows, user_cost."""
    table = _read(macro.path, macro.year, None, [macro.deflator])
    values = {"gdp_deflator": macro.deflator}
    if macro.interest_rate:
        values["interest"] = macro.interest_rate
    elif macro.user_cost or "usercost" in map(str.lower, table.columns):
        values["user_cost"] = macro.user_cost or "usercost"
    prices = _typed(table, macro.year, None, values).sort("year")
    if not macro.interest_rate:
        return prices
    inflation = pl.when(pl.col("year").diff() == 1).then(pl.col("gdp_deflator").pct_change())
    return prices.with_columns(user_cost=pl.col("interest") / 100 - inflation + macro.depreciation).drop("interest")


def look_up(
    prices: pl.DataFrame, path: str, ledger: Ledger, year: pl.Series, industry: pl.Series | None, consequence: str
) -> pl.DataFrame:
    """The table's prices for each row; all missing, with a warning, where one of them is missing or not positive."""
    if (year > _LAST_YEAR).any() and (prices["year"] <= _LAST_YEAR).all():
        year = year // 10  # each quarter takes its year's prices
    elif (year < 100).all() and prices["year"].is_between(1000, _LAST_YEAR).all():
        prices = prices.filter(pl.col("year") > pl.max("year") - 100).with_columns(pl.col("year") % 100)
    keys = pl.DataFrame({"year": year.cast(pl.Int64)})
    if industry is not None and "industry" in prices.columns:
        keys = keys.with_columns(industry=code_key(industry))
    names = [name for name in prices.columns if name not in _KEYS]
    prices = prices.filter((pl.col(name) > 0) & pl.col(name).is_finite() for name in names)
    joined = keys.join(prices, on=keys.columns, how="left", maintain_order="left").select(names)
    lacking = joined.to_series().is_null()
    if lacking.any():
        gaps = _describe_gaps(keys.filter(lacking).unique(), prices)
        if lacking.all():
            raise DataError(f"{path} has prices for no row of the data: it lacks {gaps}. Check its years and codes")
        ledger.warn(
            f"{path} has no prices for {counted(int(lacking.sum()), 'row')}, {consequence}. It lacks {gaps}. Extend "
            "the table to use these rows."
        )
    return joined


def join_prices(
    frame: pl.DataFrame, prices: pl.DataFrame, path: str, ledger: Ledger, year: pl.Series, industry: pl.Series | None
) -> pl.DataFrame:
    """`frame` with the table's prices, less the rows that it has none for."""
    found = look_up(prices, path, ledger, year, industry, "which are dropped")
    return ledger.keep(
        put(frame, **found.to_dict()), found.to_series().is_not_null(), f"no prices in {Path(path).name}"
    )


def _describe_gaps(lacking: pl.DataFrame, prices: pl.DataFrame) -> str:
    parts = []
    explained = pl.lit(False)
    for key, plural in (("year", "years"), ("industry", "industries")):
        if key in lacking.columns:
            absent = ~pl.col(key).is_in(prices[key].implode()).fill_null(False)
            explained |= absent
            if values := lacking.filter(absent)[key].unique().sort().cast(pl.String).fill_null("(blank)").to_list():
                parts.append(f"{key if len(values) == 1 else plural} {listing(values, 12)}")
    if pairs := lacking.filter(~explained).sort(*lacking.columns).rows():
        parts.append(listing([f"industry {industry} in {year}" for year, industry in pairs]))
    return "; ".join(parts)


def deflate(
    frame: pl.DataFrame, columns: Mapping[str, Any], deflators: Sequence[Deflator], ledger: Ledger
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Apply a dataset's `deflators`: the frame with prices and real values, and the roles that point at them."""
    roles = {role: names for role, names in columns.items() if names is not None}
    targets = [target for deflator in deflators for target in deflator.prices]
    if twice := sorted({target for target in targets if targets.count(target) > 1}):
        raise ConfigError(f"`deflators` gives more than one price for {listing(twice)}: keep one of each")
    for deflator in deflators:
        for key in ("year", "industry") if deflator.industry else ("year",):
            if key not in roles:
                raise ConfigError(f"{deflator.path} is joined by {key}, so `columns` must name the data's `{key}`")
        values = {f"{target}_deflator": column for target, column in deflator.prices.items()}
        years = frame[roles["year"]]
        prices = read_prices(deflator.path, deflator.year, deflator.industry, values, (years > _LAST_YEAR).any())
        industry = frame[roles["industry"]] if deflator.industry else None
        frame = join_prices(frame, prices, deflator.path, ledger, years, industry)
        for target in deflator.prices:
            frame = _apply(frame, roles, target)
    return frame, roles


def _apply(frame: pl.DataFrame, roles: dict[str, Any], target: str) -> pl.DataFrame:
    """Make `target` real, changing `roles` to match. Nominal values stay, because shares are made from them."""
    price, named = f"{target}_deflator", Columns.model_validate(roles)
    inputs, stocks = named.of("materials") or named.of("materials_cost"), named.of("capital")
    if target == "output":
        roles.update(revenue=named.revenue or named.output, output_price=price)
        roles.pop("output", None)
    elif len(stocks) > 1 and target in ("capital", *stocks):
        for name in (target,) if target in stocks else stocks:
            frame = put(frame, **{name: to_numbers(frame, name) / frame[price]})
    elif target in ("capital", "investment", "rd") and target in roles:
        frame = put(frame, **{f"real_{target}": to_numbers(frame, named.of(target)[0]) / frame[price]})
        roles[target] = f"real_{target}"
    elif len(inputs) == 1 and target in ("materials", *inputs):
        roles.update(materials_cost=named.materials_cost or inputs, materials_price=price)
        roles.pop("materials", None)
    elif inputs and target in ("materials", *inputs):
        for name in (target,) if target in inputs else inputs:
            nominal = to_numbers(frame, name)
            frame = put(frame, **{f"nominal_{name}": nominal, name: nominal / frame[price]})
            if costs := Columns.model_validate(roles).of("materials_cost"):
                roles["materials_cost"] = [f"nominal_{name}" if cost == name else cost for cost in costs]
        roles["materials"] = inputs
    else:
        known = ["output", *(role for role in ("capital", "investment", "rd") if role in roles)]
        known += stocks if len(stocks) > 1 else ()
        known += ["materials", *inputs] if inputs else []
        raise ConfigError(
            f"`deflators` has a price for `{target}`, but the data have only {', '.join(dict.fromkeys(known))}"
        )
    return frame
