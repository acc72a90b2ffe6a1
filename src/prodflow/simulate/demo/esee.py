"""Price-taking manufacturers with prices of their own, as a wide ESEE file saved from a Spanish spreadsheet.

Materials follow their first-order condition exactly, while hours miss their plan by a little. That suits the share
equations, the materials proxy and, since productivity is AR(1), the dynamic panels. The true markup is one.
"""

from dataclasses import asdict

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.simulate.demo.firms import CobbDouglas, Population, Truth, csv_bytes

YEARS = range(1996, 2008)
FIRMS = 400
INDUSTRIES = {"food": ((1, 2, 3), CobbDouglas(0.20, 0.20, 0.60)), "metals": ((12, 13), CobbDouglas(0.25, 0.30, 0.45))}
ANSWERED, CLOSED, REFUSED = 1, 2, 3


def simulate(rng: np.random.Generator) -> tuple[dict[str, bytes], Truth]:
    equipment_price = 1.025 ** np.arange(len(YEARS), dtype=float)
    answers, truth = [], {}
    for index, (industry, (sectors, technology)) in enumerate(INDUSTRIES.items()):
        firms = Population(rng, YEARS, FIRMS, first_id=1 + FIRMS * index)
        answers.append(_industry(firms, technology, rng.choice(sectors, FIRMS), equipment_price[:, None]))
        truth[industry] = asdict(technology) | {"log_markup": 0.0}
    prices = pl.DataFrame({"year": YEARS, "price": equipment_price})
    return {"esee.csv": _as_saved(pl.concat(answers)), "equipment_prices.csv": csv_bytes(prices)}, truth


def _industry(firms: Population, technology: CobbDouglas, sectors: Array, equipment_price: Array) -> pl.DataFrame:
    productivity = firms.persistent(0.12, 0.5)
    lumps = np.where(firms.chance(0.1), 0.0, np.exp(firms.persistent(0.6, 0.85)))
    capital, investment = firms.accumulate(
        15.0, lambda t, size: 0.1 * lumps[t] * np.exp(2 * productivity[t] - 0.1 * size), np.zeros(firms.shape)
    )
    inflation = firms.price_index(0.025, 0.01)
    output_price, materials_price = inflation + _own_price(firms, 0.01), inflation + _own_price(firms, 0.05)
    wage = inflation + firms.persistent(0.35, 1.6, -0.72)
    planned = technology.planned_output(capital, productivity, wage - output_price, materials_price - output_price)
    planned_revenue = np.exp(planned + output_price)
    hours_error = firms.noise(0.04)
    revenue = planned_revenue * np.exp(technology.labor * hours_error + firms.noise(0.08))
    labor_cost = technology.labor * planned_revenue * np.exp(hours_error)
    hours = labor_cost / (15 * np.exp(wage))
    sales = revenue * (1 + firms.noise(0.02))
    advertising_rate = np.round(firms.rng.exponential(1.0, firms.shape), 1)
    status = np.where(firms.active, np.where(firms.chance(0.005), REFUSED, ANSWERED), 0)
    return firms.frame(
        {
            "IDSIT": np.where(firms.age == firms.lifespan, CLOSED, status),
            "NACECLIO": sectors,
            "VENTAS": sales,
            "VESV": revenue - sales,
            "COINT": technology.materials * planned_revenue + advertising_rate / 100 * sales,
            "GPV": advertising_rate,
            "PERTOT": np.ceil(hours / 1800).astype(np.int64),
            "HETN": hours,
            "CP": labor_cost,
            "CIM": investment * equipment_price,
            "RIMVA": np.exp(capital) * equipment_price,
            "GTID": np.where(firms.chance(0.35), 0.01 * planned_revenue, 0.0),
            "VPV": 100 * np.expm1(np.diff(output_price, axis=0, prepend=-0.025)),
            "VPCOINT": 100 * np.expm1(np.diff(materials_price, axis=0, prepend=-0.025)),
            "DMER1N": firms.rng.integers(1, 4, firms.shape),
        }
    )


def _own_price(firms: Population, sd: float) -> Array:
    """A drift away from the industry's price, which the firm pays or gets in its first year.

    Were input prices AR(1) like productivity, estimators that quasi-difference could not tell them from it.
    """
    return np.cumsum(firms.persistent(sd, 0.7) * (firms.age > 0), axis=0)


def _as_saved(answers: pl.DataFrame) -> bytes:
    """One row for each firm, two-digit years after the names, semicolons, decimal commas and Windows-1252."""
    items = answers.drop("id", "year", "active", "IDSIT").columns
    answers = answers.with_columns(pl.when(pl.col("IDSIT") == ANSWERED).then(pl.col(items)))
    blocks = [
        rows.select(pl.col("IDSIT", *items).name.suffix(f"{year % 100:02}"))
        for (year,), rows in answers.partition_by("year", as_dict=True).items()
    ]
    wide = pl.concat([answers.select(ORDINAL=pl.col("id").unique(maintain_order=True)), *blocks], how="horizontal")
    table = wide.write_csv(separator=";", decimal_comma=True, float_precision=2, line_terminator="\r\n")
    return f"Extracción de datos simulados, años {YEARS[0]}-{YEARS[-1]}\r\n\r\n{table}".encode("cp1252")
