"""Inputs and output from Compustat's accounts, and the trims of De Loecker, Eeckhout and Unger.

The trims are off by default, and run in the order `trim_sales_to_cogs`, `drop_missing_sga`, `trim_cost_shares`. The
authors' code drops rows without `xsga` as a side effect of the last trim. That trim cuts both tails of cogs / (cogs +
user_cost x ppegt), and of the same share with `xsga` in the total.
"""

from dataclasses import dataclass

import polars as pl

from prodflow.config.layouts import CompustatSettings
from prodflow.config.source import Source
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts.deflators import join_prices, read_macro, read_nber_ces
from prodflow.data.layouts.fields import put
from prodflow.data.origin import file_names, listing
from prodflow.errors import DataError


@dataclass(frozen=True)
class _Variable:
    formula: str
    """SQL on the items and the joined prices."""
    optional: bool = False


_SHARED = {"revenue": _Variable("sale"), "investment": _Variable("capx", True), "rd": _Variable("xrd", True)}
_VARIABLES = {
    "cogs": {"materials_cost": _Variable("cogs"), "capital": _Variable("ppegt")},
    "cogs_sga": {"materials_cost": _Variable("cogs + xsga"), "capital": _Variable("ppegt")},
    "doty": {
        # Thousands of employees times millions of dollars for each thousand: millions, like the accounts.
        "wage_bill": _Variable("emp * industry_wage"),
        "materials_cost": _Variable("sale - oibdp - emp * industry_wage"),
        "labor": _Variable("emp"),
        "capital": _Variable("ppent"),
    },
}
_NBER_PRICES = {"output": "piship", "materials": "pimat", "capital": "piinv", "investment": "piinv", "rd": "piship"}
_REPLACED_BY = {"revenue": "output", "materials_cost": "materials"}


def build_variables(
    frame: pl.DataFrame, variables: str, source: Source, ledger: Ledger
) -> tuple[pl.DataFrame, dict[str, str], dict[str, str]]:
    """The frame with the built columns, the column of each role, and each role's formula."""
    settings = source.compustat
    frame, prices = _join_tables(frame, source, ledger)
    wanted = _SHARED | _VARIABLES[variables]
    if variables != "doty" and "ppegt" not in frame.columns and "ppent" in frame.columns and not source.columns.capital:
        wanted["capital"] = _Variable("ppent")
        ledger.warn(f"{file_names(frame)} has no `ppegt`, so capital is net plant and equipment, `ppent`.")
    if not settings.variables and not settings.nber_ces and not source.columns.of("materials"):
        ledger.warn(
            "Assumed `variables: cogs`: cost of goods sold is the one variable input, shown as `materials`, and there "
            "is no labour input. For labour and materials apart, give `compustat: {nber_ces: FILE}`."
        )
    roles, formulas = {}, {}
    for role, variable in wanted.items():
        own = source.columns.of(role) or source.columns.of(_REPLACED_BY.get(role, role))
        value, formula = pl.sql_expr(variable.formula), variable.formula
        if lacking := [item for item in dict.fromkeys(value.meta.root_names()) if item not in frame.columns]:
            if not own and not variable.optional:
                _report_lack(frame, role, formula, lacking, bool(settings.variables) or role == "revenue", ledger)
            continue
        if role in prices:
            value, formula = value / pl.col(prices[role]), f"{formula} / {prices[role]}"
        roles[role] = formula if formula in frame.columns else _column_name(role)
        formulas[role] = formula
        frame = put(frame, **{roles[role]: value})
    for target, nominal in (("output", "revenue"), ("materials", "materials_cost")):
        if target in prices and (nominal in roles or source.columns.of(nominal)):
            roles[f"{target}_price"] = formulas[f"{target}_price"] = prices[target]
    for role, price in prices.items():
        if source.columns.of(role):
            ledger.warn(
                f"The column that you named as `{role}` is not deflated. If it is nominal, divide it by {price} under "
                "`derive`."
            )
    return frame, roles, formulas


def _column_name(role: str) -> str:
    return f"real_{role}" if role in ("capital", "investment", "rd") else role


def _report_lack(frame: pl.DataFrame, role: str, formula: str, lacking: list[str], fatal: bool, ledger: Ledger) -> None:
    message = (
        f"{file_names(frame)} lacks {listing([f'`{item}`' for item in lacking])}, and `{role}` is computed as "
        f"{formula}. Add it to the extract, or give its name with `compustat: {{names: {{{lacking[0]}: COLUMN}}}}`"
    )
    if fatal:
        raise DataError(message)
    ledger.warn(f"{message}. Estimators that need it are skipped.")


def _join_tables(frame: pl.DataFrame, source: Source, ledger: Ledger) -> tuple[pl.DataFrame, dict[str, str]]:
    """The frame with the tables' columns, and the price column of whatever the dataset's `deflators` leave nominal."""
    settings = source.compustat
    prices = {}
    if settings.nber_ces:
        table = read_nber_ces(settings.nber_ces, settings.deflator_digits)
        industry = frame["naics_code"].str.head(settings.deflator_digits)
        frame = join_prices(frame, table, settings.nber_ces, ledger, frame["fyear"], industry)
        prices = _NBER_PRICES
    if settings.macro:
        table, path = read_macro(settings.macro), settings.macro.path
        if not prices:
            frame = join_prices(frame, table.select("year", "gdp_deflator"), path, ledger, frame["fyear"], None)
            prices = dict.fromkeys(_NBER_PRICES, "gdp_deflator")
        if "user_cost" in table.columns:
            frame = put(frame, user_cost=frame["fyear"].replace_strict(table["year"], table["user_cost"], default=None))
            if years := frame.filter(pl.col("user_cost").is_null())["fyear"].unique().sort().to_list():
                ledger.warn(f"{path} has no user cost for {listing(years, 12)}; it stays missing in those years.")
    if not prices and not source.deflators and not source.columns.output and not source.columns.output_price:
        ledger.warn(
            "No deflator was given, so amounts are in current prices and inflation counts as productivity growth. "
            "Give `compustat: {macro: FILE}` or `nber_ces`, or use year effects."
        )
    elsewhere = {target for deflator in source.deflators for target in deflator.prices}
    return frame, {target: price for target, price in prices.items() if target not in elsewhere}


def trim(frame: pl.DataFrame, settings: CompustatSettings, ledger: Ledger) -> pl.DataFrame:
    """The screens that are switched on. Percentiles are taken within each year, over all industries."""
    sale, cogs, xsga = pl.col("sale"), pl.col("cogs"), pl.col("xsga")
    if settings.trim_sales_to_cogs:
        _require(frame, "trim_sales_to_cogs", "sale", "cogs")
        frame = ledger.keep(frame, (sale > 0) & (cogs > 0), "sale or cogs not positive")
        frame = ledger.keep(frame, _inside(sale / cogs, settings.trim_sales_to_cogs), "sale / cogs in a year's tails")
    if settings.drop_missing_sga:
        _require(frame, "drop_missing_sga", "xsga")
        frame = ledger.keep(frame, xsga >= 0, "no xsga")
    if tail := settings.trim_cost_shares:
        _require(frame, "trim_cost_shares", "cogs", "ppegt", "user_cost")
        capital_cost = pl.col("user_cost") * pl.col("ppegt")
        frame = ledger.keep(frame, (cogs > 0) & (capital_cost > 0), "cogs or the cost of capital not positive")
        inside = _inside(cogs / (cogs + capital_cost), tail)
        if "xsga" in frame.columns:
            inside &= _inside(cogs / (cogs + xsga + capital_cost), tail).fill_null(True)
        frame = ledger.keep(frame, inside, "cost share in a year's tails")
    return frame


def _inside(value: pl.Expr, tail: float) -> pl.Expr:
    low, high = (value.quantile(rank, "linear").over("fyear") for rank in (tail, 1 - tail))
    return value.is_between(low, high)


def _require(frame: pl.DataFrame, setting: str, *items: str) -> None:
    if lacking := [f"`{item}`" for item in items if item not in frame.columns]:
        raise DataError(
            f"{file_names(frame)}: `{setting}` needs {listing(lacking)}. Add that to the data, or remove this setting"
        )
