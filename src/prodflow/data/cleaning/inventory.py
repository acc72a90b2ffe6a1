"""Capital by perpetual inventory: K_t = (1 - depreciation) K_{t-1} + I_{t-1}, through one known stock of each spell."""

from collections.abc import Mapping

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.inventory import PerpetualInventory
from prodflow.config.source import Cleaning
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.origin import counted, listing
from prodflow.data.parsing.labels import to_labels
from prodflow.data.periods import Calendar
from prodflow.errors import ConfigError

STOCK = "perpetual_capital"
GROWTH = 0.02
"""Of capital before a firm is first seen, where its first stock must be guessed from its investment."""
FAST_INFLATION = 0.08
"""Revenue per worker seldom grows this fast for years on end, unless it is in current prices."""
_ROUNDING = 1e-9


def accumulate(rows: pl.DataFrame) -> pl.Series:
    """The solution of K_t = survival_t K_{t-1} + inflow_t in each `spell`, through its one value of `benchmark`.

    With S_t the product of `survival` up to t, K_t / S_t is the running sum of inflow / S plus a constant, which the
    benchmark fixes. It so runs backwards as well as forwards. A spell's rows must be in order of time.
    """
    first = pl.col("spell").is_first_distinct()
    rows = rows.with_columns(left=pl.when(first).then(1.0).otherwise("survival").cum_prod().over("spell"))
    rows = rows.with_columns(
        added=(pl.when(first).then(0.0).otherwise("inflow") / pl.col("left")).cum_sum().over("spell")
    )
    start = (pl.col("benchmark") / pl.col("left") - pl.col("added")).max().over("spell")
    stock = (start + pl.col("added")) * pl.col("left")
    return rows.select(pl.when(stock.abs() < _ROUNDING * start.abs()).then(0.0).otherwise(stock)).to_series()


def depreciation_rates(rates: float | Mapping[str | int, float], industry: pl.Series, setting: str) -> pl.Series:
    """Row for row, from one rate or one for each industry."""
    if not isinstance(rates, Mapping):
        return pl.repeat(rates, len(industry), dtype=pl.Float64, eager=True)
    by_label, labels = {str(name): rate for name, rate in rates.items()}, to_labels(industry)
    if lacking := sorted(set(labels.unique()) - set(by_label)):
        raise ConfigError(
            f"`{setting}: depreciation` has no rate for {listing(lacking, 20)}: add them, or give one for all"
        )
    return labels.replace_strict(by_label, return_dtype=pl.Float64)


def with_inventory(
    frame: pl.DataFrame, columns: Columns, settings: Cleaning, ledger: Ledger
) -> tuple[pl.DataFrame, Columns]:
    """The table with the stock as a new column, and the roles with that column as the first `capital`."""
    inventory, calendar = settings.perpetual_inventory, Calendar(settings.period)
    assert inventory is not None
    if lacking := [role for role in ("firm", "year", "investment") if not columns.of(role)]:
        raise ConfigError(f"`perpetual_inventory` needs `{lacking[0]}`: name it under `columns`")
    if settings.period not in (1, "quarter"):
        raise ConfigError(
            f"`perpetual_inventory` needs every year's investment, but the years lie {settings.period} apart"
        )
    if frame.is_empty():
        return frame, columns
    if inventory.inflation is None and settings.scale == "levels" and "investment_deflator" not in frame.columns:
        _warn_of_inflation(frame, columns, calendar, ledger)
    rows = _spells(_flows(frame, columns, settings, inventory), inventory.lag, calendar)
    rows = _with_benchmarks(rows, inventory, columns, ledger)
    rows = rows.with_columns(stock=accumulate(rows))
    if negative := int((rows["stock"] < 0).sum()):
        ledger.warn(
            f"The perpetual inventory is negative in {counted(negative, 'row')}, which are left without capital. "
            "Before the benchmark, that happens where a firm has since invested more than its book value shows"
        )
    stock = rows.sort("row").select(pl.when(pl.col("stock") > 0).then("stock")).to_series()
    frame = frame.with_columns((stock if settings.scale == "levels" else stock.log()).alias(STOCK))
    others = columns.of("capital")[1:]
    return frame, columns.model_copy(update={"capital": (STOCK, *others) if others else STOCK})


def _flows(frame: pl.DataFrame, columns: Columns, settings: Cleaning, inventory: PerpetualInventory) -> pl.DataFrame:
    """Each firm's periods in order, with investment and book values in levels, and the rates of one period."""

    def level(name: str) -> pl.Expr:
        value = pl.col(name).cast(pl.Float64) if settings.scale == "levels" else pl.col(name).cast(pl.Float64).exp()
        return pl.when(value.is_finite()).then(value)

    quarterly = settings.period == "quarter"
    length, label = 0.25 if quarterly else 1.0, frame[str(columns.year)]
    year = label // 10 if quarterly else label
    industry = frame[columns.industry] if columns.industry else pl.repeat("all", frame.height, eager=True)
    book = level(columns.of("capital")[0]) if columns.capital else pl.lit(None, pl.Float64)
    return (
        frame.select(
            firm=columns.firm,
            label=label,
            year=year,
            investment=level(str(columns.investment)),
            book=pl.when(book > 0).then(book),
            kept=(1 - depreciation_rates(inventory.depreciation, industry, "perpetual_inventory")) ** length,
            growth=pl.lit((1 + GROWTH) ** length - 1),
            price=_price_level(inventory.inflation, label, Calendar(settings.period)),
        )
        .with_row_index("row")
        .sort("firm", "label")
    )


def _price_level(inflation: float | Mapping[int, float] | None, label: pl.Series, calendar: Calendar) -> pl.Series:
    """The price of capital in each row's period, which is one in the first."""
    time = calendar.count(label)
    first, last = time.sort()[[0, -1]]
    years = [period // 4 if calendar.quarterly else period for period in range(first + 1, last + 1)]
    rates = inflation if isinstance(inflation, Mapping) else dict.fromkeys(years, inflation or 0.0)
    if lacking := sorted(set(years) - set(rates)):
        raise ConfigError(f"`perpetual_inventory: inflation` has no rate for {listing(lacking, 20)}: add them")
    rises = pl.Series([1.0, *(1.0 + rates[year] for year in years)]) ** (0.25 if calendar.quarterly else 1.0)
    return rises.cum_prod().gather(time - first)


def _spells(rows: pl.DataFrame, lag: int, calendar: Calendar) -> pl.DataFrame:
    """A spell ends where a period or its investment is missing, since nothing then links the two stocks."""
    rise = pl.col("price") / pl.col("price").shift()
    inflow = pl.col("investment").shift() * rise if lag else pl.col("investment")
    follows = (pl.col("firm") == pl.col("firm").shift()) & (calendar.count(pl.col("label")).diff() == 1)
    spell = (~(follows & inflow.is_not_null()).fill_null(False)).cum_sum()
    return rows.with_columns(inflow=inflow, survival=pl.col("kept") * rise, spell=spell)


def _with_benchmarks(
    rows: pl.DataFrame, inventory: PerpetualInventory, columns: Columns, ledger: Ledger
) -> pl.DataFrame:
    """Each spell's book value nearest to the benchmark year, or else a guess at its first stock."""
    year, known = inventory.benchmark_year, rows.drop_nulls("book")
    if year is not None and year not in known["year"]:
        years = known["year"].unique().sort().to_list()
        found = f"They are in {listing(years, 12)}" if years else "Name their column as `capital` under `columns`"
        raise ConfigError(f"`perpetual_inventory`: no row that is kept has a book value in {year}. {found}")
    distance = pl.col("year") if year is None else (pl.col("year") - year).abs()
    chosen = known.sort(distance, "label").unique("spell", keep="first")
    rows = rows.with_columns(benchmark=pl.when(pl.col("row").is_in(chosen["row"].implode())).then("book"))
    lacks = ~pl.col("spell").is_in(chosen["spell"].implode())
    if (without := rows.filter(lacks)).is_empty():
        return rows
    source = f" in `{columns.of('capital')[0]}`" if columns.capital else ""
    firms = counted(without["firm"].n_unique(), "firm")
    fault = f"{counted(without.height, 'row')} of {firms} lie in spells without a book value{source}"
    if inventory.without_benchmark == "missing":
        ledger.warn(f"{fault}, and so have no capital. If these are the firms that closed, only survivors are left")
        return rows
    ledger.warn(
        f"{fault}. Their first stock was guessed as the firm's mean investment / (depreciation + {GROWTH}), which is "
        "rough, and gives none to a firm that never invests. To leave them all out, set `without_benchmark: missing`"
    )
    usual = (pl.col("investment") / pl.col("price")).mean().over("firm") * pl.col("price")
    guess = (usual / (1 - pl.col("kept") + pl.col("growth"))).clip(0)
    return rows.with_columns(
        benchmark=pl.when(lacks & pl.col("spell").is_first_distinct()).then(guess).otherwise("benchmark")
    )


def _warn_of_inflation(frame: pl.DataFrame, columns: Columns, calendar: Calendar, ledger: Ledger) -> None:
    if not (columns.revenue and columns.labor):
        return
    ratio = (frame[columns.revenue] / frame[columns.of("labor")[0]]).log()
    growth = typical_growth(frame[str(columns.firm)], calendar.count(frame[str(columns.year)]), ratio)
    if (growth := (1 + growth) ** (4 if calendar.quarterly else 1) - 1) > FAST_INFLATION:
        ledger.warn(
            f"Revenue per worker grows by {growth:.0%} a year. If investment and capital are in current prices too, "
            "the perpetual inventory is wrong without `inflation` or `deflators`. If they are real, set `inflation: 0`"
        )


def typical_growth(firm: pl.Series, time: pl.Series, log_ratio: pl.Series) -> float:
    """The median growth from one period to the next of a ratio, such as revenue per worker, within firms."""
    rows = pl.DataFrame({"firm": firm, "time": time, "ratio": log_ratio}).fill_nan(None).sort("firm", "time")
    follows = (pl.col("firm") == pl.col("firm").shift()) & (pl.col("time").diff() == 1)
    return float(rows.select(pl.col("ratio").diff().filter(follows).median().exp() - 1).item() or 0.0)
