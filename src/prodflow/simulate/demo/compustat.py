"""Listed manufacturers with rising markups, as a Compustat extract with its NBER-CES and macro tables.

Investment reveals productivity almost exactly, and labour and materials have persistent wedges of their own. That suits
the estimators that take investment as their proxy. Sales over the industry's deflator are true output.
"""

from dataclasses import asdict

import numpy as np
import polars as pl

from prodflow.simulate.demo.firms import USER_COST, CobbDouglas, Population, Truth, csv_bytes

YEARS = range(2000, 2012)
FIRMS = 300
INDUSTRIES = {"311": CobbDouglas(0.20, 0.20, 0.60), "334": CobbDouglas(0.25, 0.35, 0.40)}
MEAN_LOG_MARKUP = 0.2
MARKUP_GROWTH = 0.008


def simulate(rng: np.random.Generator) -> tuple[dict[str, bytes], Truth]:
    accounts, prices, truth = [], [], {}
    for index, (naics, technology) in enumerate(INDUSTRIES.items()):
        firms = Population(rng, YEARS, FIRMS, first_id=1001 + 9000 * index)
        rows = _industry(firms, technology).with_columns(naics=pl.lit(naics + "111"))
        prices.append(rows.unique("year", maintain_order=True))
        accounts.append(rows.filter("active"))
        truth[naics] = asdict(technology) | {"log_markup": float(accounts[-1]["log_markup"].to_numpy().mean())}
    nber_ces = pl.concat(prices).select(
        "naics", "year", "piship", "pimat", "piinv", emp=100.0, pay=100 * pl.col("wage")
    )
    macro = pl.DataFrame({"year": YEARS}).with_columns(USGDP=100 * 1.02 ** (pl.col("year") - 2009), usercost=USER_COST)
    extract = _as_downloaded(pl.concat(accounts), rng).write_csv(line_terminator="\r\n", float_precision=4)
    files = {
        "funda.csv": extract.encode("utf-8-sig"),
        "nber_ces.csv": csv_bytes(nber_ces),
        "macro.csv": csv_bytes(macro),
    }
    return files, truth


def _industry(firms: Population, technology: CobbDouglas) -> pl.DataFrame:
    productivity = firms.persistent(0.12, 0.5)
    trend = MARKUP_GROWTH * (np.array(YEARS) - np.mean(YEARS))[:, None]
    markup = trend + firms.persistent(0.15, 0.95)
    labor_wedge = markup + firms.persistent(0.3, 0.95)
    investment_error = firms.noise(0.03)
    capital, investment = firms.accumulate(
        5.0, lambda t, size: 0.11 * np.exp(2.5 * productivity[t] - 0.1 * size + investment_error[t]), firms.noise(0.1)
    )
    piship = firms.price_index(0.02, 0.02)
    pimat, piinv, real_wage = (firms.price_index(0.0, 0.01) for _ in range(3))
    planned = technology.planned_output(capital, productivity, labor_wedge + real_wage, markup + pimat) + piship
    sale = np.exp(planned + MEAN_LOG_MARKUP + firms.noise(0.08))
    wage_bill = technology.labor * np.exp(planned - labor_wedge)
    operating_cost = wage_bill + technology.materials * np.exp(planned - markup)
    wage = 40 * np.exp(piship + real_wage)
    net_capital = np.exp(capital + piship + piinv)
    return firms.frame(
        {
            "sale": sale,
            "cogs": 0.8 * operating_cost,
            "xsga": 0.2 * operating_cost,
            "oibdp": sale - operating_cost,
            "ppent": net_capital,
            "ppegt": 1.8 * net_capital,
            "capx": investment * np.exp(piship + piinv),
            "emp": wage_bill / wage,
            "piship": np.exp(piship),
            "pimat": np.exp(piship + pimat),
            "piinv": np.exp(piship + piinv),
            "wage": wage,
            "log_markup": MEAN_LOG_MARKUP + markup,
        }
    )


def _as_downloaded(accounts: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """With the rows and codes that a real extract has and that cleaning must remove."""

    def some(share: float) -> pl.Series:
        return pl.Series(rng.random(accounts.height) < share)

    ends_in_march = pl.col("id") % 7 == 0
    clean = accounts.select(
        gvkey="id",
        datadate=pl.when(ends_in_march)
        .then((pl.col("year") + 1) * 10000 + 331)
        .otherwise(pl.col("year") * 10000 + 1231),
        fyear=pl.col("year").cast(pl.String) + ".0",
        indfmt=pl.lit("INDL"),
        consol=pl.lit("C"),
        popsrc=pl.lit("D"),
        datafmt=pl.lit("STD"),
        curcd=pl.lit("USD"),
        naicsh=pl.when(~some(0.1)).then("naics"),
        naics="naics",
        **{item: pl.col(item) for item in ("sale", "cogs", "oibdp", "ppent", "ppegt")},
        xsga=pl.when(~some(0.2)).then("xsga"),
        capx=pl.when(some(0.01)).then(0.0001).otherwise("capx"),
        emp=pl.when(~some(0.01)).then("emp"),
    )
    others = clean.filter(pl.col("gvkey") % 50 == 0)
    unwanted = [
        clean.filter(some(0.05)).with_columns(indfmt=pl.lit("FS"), sale=None),
        clean.filter(some(0.05)).with_columns(datafmt=pl.lit("SUMM_STD"), sale=pl.col("sale") * 1.1),
        # A change of fiscal year leaves an earlier, shorter report for the same year.
        clean.filter(some(0.005)).with_columns(
            datadate=pl.col("fyear").str.head(4).cast(pl.Int64) * 10000 + 630, sale=pl.col("sale") / 2
        ),
        others.with_columns(pl.col("gvkey") + 100_000, curcd=pl.lit("CAD")),
        others.with_columns(pl.col("gvkey") + 120_000, naicsh=None, naics=pl.lit("3")),
    ]
    return pl.concat([clean, *unwanted], how="vertical_relaxed").sort("gvkey", "datadate", maintain_order=True)
