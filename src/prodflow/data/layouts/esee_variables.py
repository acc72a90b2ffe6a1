"""The variables of Doraszelski and Jaumandreu (2024, appendix D), from the answers to the ESEE.

`survey` has firm, year, industry and the fields that the file has, with each firm's years in order.

The survey has price changes and no levels. A firm's chain starts at its industry's index, the chain of mean log
changes, so that a late entrant does not seem cheap. The paper's depreciation rates are not public, hence one default.
Dividing by `variable_cost` through `wage_bill` also changes the wage in `dlw`'s first stage.
"""

import polars as pl

from prodflow.config.layouts import EseeSettings
from prodflow.data.cleaning.inventory import GROWTH, accumulate, depreciation_rates
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts.deflators import look_up, read_prices
from prodflow.data.origin import counted

_ROLES = ("revenue", "output_price", "capital", "wage_bill", "materials_cost", "materials_price", "investment", "rd")
_DEPRECIATION = 0.1


def build_variables(
    survey: pl.DataFrame, settings: EseeSettings, ledger: Ledger
) -> tuple[pl.DataFrame, dict[str, str], dict[str, str]]:
    """The variables row for row, the column of each role, and each variable's definition."""
    variables = _Variables(survey, ledger)
    _add_accounts(variables, settings)
    for name in ("output_price", "materials_price"):
        _add_price(variables, name, settings)
    if variables.has("tangible_investment"):
        _add_capital(variables, settings)
    roles = {role: role for role in _ROLES if role in variables.definitions}
    if "labor" in variables.definitions:
        roles["labor"] = "labor"
    return variables.frame.select(*variables.definitions), roles, variables.definitions


class _Variables:
    def __init__(self, survey: pl.DataFrame, ledger: Ledger) -> None:
        self.frame, self.ledger = survey, ledger
        self.definitions: dict[str, str] = {}

    def has(self, *names: str) -> bool:
        return all(name in self.frame.columns for name in names)

    def add(self, name: str, value: pl.Expr | pl.Series, definition: str) -> None:
        self.frame = self.frame.with_columns(value.alias(name))
        self.definitions[name] = definition

    def adjustment(self, field: str) -> pl.Expr:
        """A small term that counts as zero where it is unknown, so that it does not cost the whole row."""
        if not self.has(field):
            return pl.lit(0.0)
        if blanks := self.frame[field].null_count():
            self.ledger.warn(f"`{field}` is blank in {counted(blanks, 'answer')}, where it counts as zero.")
        return pl.col(field).fill_null(0.0)


def _add_accounts(variables: _Variables, settings: EseeSettings) -> None:
    has, add, adjustment = variables.has, variables.add, variables.adjustment
    inventories = " plus the change in inventories" if has("inventory_change") else "; the file has no inventories"
    add("revenue", pl.col("sales") + adjustment("inventory_change"), f"sales{inventories}")
    if has("advertising_rate"):
        unit = 100 if settings.advertising_unit == "percent" else 1
        add("advertising", adjustment("advertising_rate") / unit * pl.col("sales"), f"GPV x sales / {unit}")
    if has("intermediates"):
        less = " less advertising" if has("advertising") else "; the file has no advertising"
        add("materials_cost", pl.col("intermediates") - adjustment("advertising"), f"intermediate consumption{less}")
    if has("total_hours"):
        add("labor", pl.col("total_hours"), "total hours worked")
    elif has("staff", "normal_hours"):
        hours = pl.col("normal_hours") + adjustment("overtime") - adjustment("lost_hours")
        add("labor", pl.col("staff") * hours, "staff x (normal hours + overtime - lost hours)")
    elif has("staff"):
        add("labor", pl.col("staff"), "staff")
        variables.ledger.warn("The file has no hours (HETN or JN), so labour is the number of staff.")
    if has("rd"):
        add("rd", pl.col("rd"), "spending on research and development")
    if has("labor_cost"):
        add("wage_bill", pl.col("labor_cost"), "labour cost, with social security")
    if has("wage_bill", "labor"):
        add("wage", pl.when(pl.col("labor") > 0).then(pl.col("wage_bill") / pl.col("labor")), "wage_bill / labor")
    if has("wage_bill", "materials_cost"):
        share = adjustment("white_collar") / 100
        pay_share = settings.white_collar_premium * share / (1 + (settings.white_collar_premium - 1) * share)
        overhead = [label for field, label in (("rd", "R&D"), ("white_collar", "white-collar pay")) if has(field)]
        add(
            "variable_cost",
            pl.col("wage_bill") * (1 - pay_share) + pl.col("materials_cost") - adjustment("rd"),
            " - ".join(["wage_bill + materials_cost", *overhead]),
        )
    if has("exports"):
        add("exporter", (pl.col("exports") > 0).cast(pl.Int64), "1 if exports are positive")
    if has("market"):
        codes = {float(code): value for code, value in settings.market_codes.items()}
        dynamism = pl.col("market").replace_strict(codes, default=None, return_dtype=pl.Float64)
        add("market_dynamism", dynamism, "the main market: 0 slump, 0.5 stability, 1 expansion")


def _add_price(variables: _Variables, name: str, settings: EseeSettings) -> None:
    """Chain a firm's percent changes. Its industry's mean change bridges any year that it did not report."""
    if not variables.has(f"{name}_change"):
        variables.ledger.warn(
            f"The file has no yearly changes of `{name}`, so the amounts that this price would deflate stay in "
            "current prices."
        )
        return
    percent = pl.col(f"{name}_change")
    rows = variables.frame.select(
        "firm", "year", "industry", own=pl.when(percent > -100).then((percent / 100).log1p())
    ).with_columns(previous=pl.col("year").shift().over("firm"))
    calendar = rows.select(pl.col("industry").unique()).join(
        rows.select(year=pl.int_range(pl.col("year").min(), pl.col("year").max() + 1)), how="cross"
    )
    # Sorted first: polars adds up a group in no fixed order, and the last bit would differ from run to run.
    means = rows.group_by("industry", "year").agg(mean=pl.col("own").sort()).with_columns(pl.col("mean").list.mean())
    first_year = pl.col("year").filter("observed").min()
    index = (
        calendar.join(means.with_columns(observed=True), on=["industry", "year"], how="left")
        .sort("industry", "year")
        .with_columns(mean=pl.when(pl.col("year") > first_year.over("industry")).then("mean").fill_null(0.0))
        .select("industry", "year", "mean", level=pl.col("mean").cum_sum().over("industry"))
    )
    earlier = index.select("industry", previous="year", previous_level="level")
    rows = rows.join(index, on=["industry", "year"], how="left", maintain_order="left")
    rows = rows.join(earlier, on=["industry", "previous"], how="left", maintain_order="left")

    enters, own = pl.col("previous").is_null(), pl.col("own")
    start = pl.col("level") if settings.price_base == "industry" else pl.lit(0.0)
    step = pl.col("level") - pl.col("previous_level") + (own - pl.col("mean")).fill_null(0.0)
    price = pl.when(enters).then(start).otherwise(step).cum_sum().over("firm").exp()
    base = "its industry's index" if settings.price_base == "industry" else "1"
    known = rows.select(pl.when(enters | own.is_not_null()).then(price)).to_series()
    variables.add(name, known, f"the firm's yearly changes, chained from {base} in its first year")
    breaks = rows.filter(~enters, own.is_null() | (pl.col("year") - pl.col("previous") > 1))
    if breaks.height:
        variables.ledger.warn(
            f"`{name}`: the chain of {counted(breaks['firm'].n_unique(), 'firm')} has a year with no reported change. "
            "That year has no price, and the industry's mean change links the later years to the earlier ones."
        )


def _add_capital(variables: _Variables, settings: EseeSettings) -> None:
    """A perpetual inventory in real terms, which starts anew after any year without an answer or investment."""
    buildings = (variables.adjustment("buildings_percent") + variables.adjustment("land_percent")) / 100
    price = _equipment_price(variables, settings)
    kind = "tangible investment" + (" less buildings and land" if variables.has("buildings_percent") else "")
    deflated = ", deflated" if settings.investment_prices else ""
    variables.add("investment", pl.col("tangible_investment") * (1 - buildings) / price, kind + deflated)

    investment = pl.col("investment")
    priced = pl.lit(price).is_not_null()
    continues = (pl.col("firm") == pl.col("firm").shift()) & (pl.col("year").diff() == 1)
    continues = (continues & investment.shift().is_not_null() & priced).fill_null(False)
    book = pl.col("book_capital") / price if variables.has("book_capital") else pl.lit(None, pl.Float64)
    rates = depreciation_rates(settings.depreciation or _DEPRECIATION, variables.frame["industry"], "esee")
    steady_state = investment.mean().over("firm") / (pl.lit(rates) + GROWTH)
    rows = variables.frame.select(
        spell=(~continues).cum_sum(),
        survival=1 - rates,
        inflow=investment.shift(),
        benchmark=pl.when(~continues).then(pl.when(book > 0).then(book).when(priced).then(steady_state)),
        guessed=~continues & ~(book > 0).fill_null(False),
    )
    variables.add("capital", accumulate(rows), "(1 - depreciation) x last year's + last year's investment")
    if guessed := int(rows["guessed"].sum()):
        variables.ledger.warn(
            f"The first capital stock of {counted(guessed, 'spell')} has no book value (RIMVA), so it was set to the "
            f"firm's mean investment / (depreciation + {GROWTH}). If the file has book values, name their column "
            "with `esee: {names: {book_capital: COLUMN}}`."
        )
    if settings.depreciation is None:
        variables.ledger.warn(
            f"Assumed depreciation of {_DEPRECIATION} a year. To change it, set `esee: {{depreciation: ...}}`."
        )


def _equipment_price(variables: _Variables, settings: EseeSettings) -> pl.Series | float:
    table = settings.investment_prices
    if table is None:
        variables.ledger.warn(
            "Investment and capital are in current prices. To deflate them, give `esee: {investment_prices: ...}`."
        )
        return 1.0
    keys = variables.frame.select("year", "industry")
    prices = read_prices(table.path, table.year, table.industry, {"price": table.price})
    consequence = "which have no investment or capital"
    return look_up(prices, table.path, variables.ledger, keys["year"], keys["industry"], consequence)["price"]
