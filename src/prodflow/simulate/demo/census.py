"""Plants with three intermediates and an earthquake in 2011, as the yearly files of a Japanese census.

Productivity is AR(2) and each intermediate has a persistent demand shock of its own: the conditional-independence
estimator is valid, and those that invert one input's demand or take productivity to be first-order Markov are not.
The earthquake lowers productivity in three prefectures for good. Its true effects come from running the same plants
without it.
"""

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.simulate.demo import CENSUS_YEARS
from prodflow.simulate.demo.firms import Population, Truth, csv_bytes

PLANTS = 900
INDUSTRIES = {
    "09": {"capital": 0.15, "labor": 0.25, "materials": 0.40, "electricity": 0.10, "water": 0.08},
    "31": {"capital": 0.20, "labor": 0.30, "materials": 0.35, "electricity": 0.08, "water": 0.07},
}
CODES_BEFORE_2008 = {"09": "09", "31": "30"}
STRUCK, QUAKE_YEAR, QUAKE_LOSS = (3, 4, 7), 2011, 0.10
LOG_MARKUP = 0.1
DEMANDS = {"materials": (0.35, 0.55, 1.5, 0.3), "electricity": (0.6, 0.3, 1.0, 0.3), "water": (0.0, 0.0, 1.2, 0.3)}
"""Responses to capital, labour and productivity, and the shock's s.d. Water meets the exclusion restriction."""

_FULL_WIDTH = list("0123456789"), list("０１２３４５６７８９")


def simulate(rng: np.random.Generator) -> tuple[dict[str, bytes], Truth]:
    industries = {
        code: _industry(Population(rng, CENSUS_YEARS, PLANTS, first_id=1 + PLANTS * index), elasticities)
        for index, (code, elasticities) in enumerate(INDUSTRIES.items())
    }
    everything = pl.concat(rows.with_columns(industry=pl.lit(code)) for code, rows in industries.items())
    plants = everything.filter("active")
    truth = {
        code: elasticities | plants.filter(industry=code).select(pl.mean("log_markup")).row(0, named=True)
        for code, elasticities in INDUSTRIES.items()
    }
    truth["all"] = plants.filter("treated").select(pl.col("^quake:.*$").mean()).row(0, named=True)
    concordance = pl.DataFrame({"from": CODES_BEFORE_2008.values(), "to": list(CODES_BEFORE_2008), "last_year": 2007})
    deflators = everything.select("industry", "year", "^.*_price$").unique(["industry", "year"], maintain_order=True)
    files = {f"census_{year}.csv": _as_published(plants.filter(year=year), year, rng) for year in CENSUS_YEARS}
    return files | {"concordance.csv": csv_bytes(concordance), "deflators.csv": csv_bytes(deflators)}, truth


def _industry(plants: Population, elasticities: dict[str, float]) -> pl.DataFrame:
    odds = np.where(np.isin(np.arange(1, 48), STRUCK), 3.0, 1.0)
    prefecture = 1 + plants.rng.choice(47, PLANTS, p=odds / odds.sum())
    treated = np.isin(prefecture, STRUCK) & (np.array(CENSUS_YEARS)[:, None] >= QUAKE_YEAR)
    undisturbed = plants.persistent(0.15, 0.35, 0.3)
    capital = plants.persistent(0.8, 0.97)
    wage, shock, investment_error = plants.persistent(0.4, 0.9), plants.noise(0.1), plants.noise(0.1)
    demand_shocks = {name: plants.persistent(demand[-1], 0.9) for name, demand in DEMANDS.items()}

    def choose(productivity: Array) -> dict[str, Array]:
        labor = 0.6 * capital + 0.5 * productivity - wage
        choices = {"capital": capital, "labor": labor} | {
            name: to_capital * capital + to_labor * labor + to_productivity * productivity + demand_shocks[name]
            for name, (to_capital, to_labor, to_productivity, _) in DEMANDS.items()
        }
        planned = productivity + sum(elasticities[name] * choices[name] for name in elasticities)
        markup = LOG_MARKUP + planned - choices["materials"]
        return choices | {"productivity": productivity, "output": planned + shock, "markup": markup}

    actual, without = choose(undisturbed - QUAKE_LOSS * treated), choose(undisturbed)
    prices = {f"{name}_price": plants.price_index(0.0, 0.015) for name in ("output", "materials", "electricity")}

    def cost(name: str, log_quantity: Array, log_price: Array) -> Array:
        return elasticities[name] * np.exp(log_quantity + log_price - LOG_MARKUP)

    money = {
        "shipments": np.exp(actual["output"] + prices["output_price"]),
        "materials": cost("materials", actual["materials"], prices["materials_price"]),
        "electricity": cost("electricity", actual["electricity"], prices["electricity_price"]),
        "pay": cost("labor", actual["labor"], wage),
        "capital": 0.5 * np.exp(capital),
        "investment": 0.05 * np.exp(0.8 * capital + 2 * actual["productivity"] + investment_error),
    }
    return plants.frame(
        {name: 500_000 * values for name, values in money.items()}
        | {name: np.exp(values) for name, values in prices.items()}
        | {f"quake:{name}": actual[name] - without[name] for name in ("output", "productivity", "markup")}
        | {"workers": 200 * np.exp(actual["labor"]), "water": 2000 * np.exp(actual["water"])}
        | {"log_markup": actual["markup"] + prices["output_price"] - prices["materials_price"]}
        | {"prefecture": prefecture, "treated": treated}
    )


def _as_published(plants: pl.DataFrame, year: int, rng: np.random.Generator) -> bytes:
    """Totals among the plants and suppressed cells in every year; names, codes, digits and separators that drift."""
    headers = {
        "shipments": "製造品出荷額等",
        "materials": "原材料使用額",
        "electricity": "電力使用額",
        "water": "工業用水",
        "workers": "従業者数",
        "pay": "現金給与総額",
        "capital": "有形固定資産" if year < 2011 else "有形固定資産年末現在高",
        "investment": "有形固定資産投資総額",
    }
    cells = plants.select(
        pl.col("id").cast(pl.String).str.zfill(6).alias("事業所番号"),
        pl.lit(f"平成{year - 1988}年").alias("調査年"),
        pl.col("prefecture").cast(pl.String).str.zfill(2).alias("都道府県"),
        pl.col("industry").replace(CODES_BEFORE_2008 if year < 2008 else {}).alias("産業分類"),
        *(pl.col(name).round().cast(pl.Int64).alias(header) for name, header in headers.items()),
    )
    amounts = list(headers.values())
    totals = cells.group_by("調査年", "都道府県").agg(pl.col(amounts).sum(), 産業分類=pl.lit("00"))
    mark = {2008: "χ", 2011: "***", 2012: "Ｘ"}.get(year, "X")
    cells = cells.with_columns(
        pl.when(pl.Series(rng.random(cells.height) < 0.005)).then(pl.lit(mark)).otherwise(name).alias(name)
        for name in amounts
    )
    table = pl.concat([cells, totals], how="diagonal_relaxed").sort("都道府県", "産業分類", "事業所番号")
    if year == 2009:
        table = table.with_columns(pl.col(amounts).str.replace_many(*_FULL_WIDTH))
    if year == 2013:
        table = table.drop("調査年")
    text = table.write_csv(separator="\t" if year == 2011 else ",", line_terminator="\r\n")
    if year >= 2012:
        return text.encode("utf-8-sig")
    return f"工業統計（模擬データ）\r\n{text}".encode("cp932")
