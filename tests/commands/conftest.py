import numpy as np
import polars as pl
import pytest


@pytest.fixture(scope="session")
def economy():
    """A simulated panel in levels, of firms that differ much in size, with more columns than any one file has."""
    rng = np.random.default_rng(0)
    firms, years = 90, 4
    size = np.repeat(rng.normal(6, 1.2, firms), years)

    def around(shift, spread):
        return np.exp(size + shift + rng.normal(0, spread, firms * years))

    capital, labor, materials = around(0, 0.5), around(-3, 0.4), around(0.5, 0.3)
    sales = 4.5 * capital**0.15 * labor**0.25 * materials**0.6 * np.exp(rng.normal(0, 0.1, len(size)))
    number, year = np.repeat(np.arange(firms), years), np.tile(np.arange(years), firms)
    wage = np.exp(rng.normal(2.3, 0.2, len(size)))
    return pl.DataFrame(
        {
            "firm": 1000 + number,
            "year": 2001 + year,
            "industry": 10 + number % 2,
            "sales": sales,
            "capital": capital,
            "labor": labor,
            "materials": materials,
            "wages": wage * labor,
            "wage_rate": wage,
            "added": np.maximum(sales - materials, 0.05 * sales),
            "investment": around(-2, 0.6),
            "other_size": around(0, 0.9),
            "more_labor": around(-3, 0.6),
            "fraction": rng.uniform(0.05, 0.4, len(size)),
            "share": materials / sales,
            "index": 1.04**year,
            "founded": 1950 + number % 40,
            "row": np.arange(len(size)),
        }
    )
