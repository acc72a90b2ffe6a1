import numpy as np
import polars as pl
import pytest

from prodflow.config.source import Source
from prodflow.data.clean import clean_dataset, clean_frame
from prodflow.errors import ConfigError

COLUMNS = {"firm": "firm", "year": "year", "revenue": "sales", "capital": "book", "investment": "investment"}


def stocks(frame, scale="levels", **inventory):
    cleaned = clean_frame(frame, COLUMNS, scale, perpetual_inventory={"depreciation": 0.1} | inventory)
    return cleaned.frame["capital"].exp().to_list(), " ".join(cleaned.warnings)


def one_firm(years, book, investment):
    return pl.DataFrame(
        {"firm": 1, "year": years, "sales": 500.0, "book": book, "investment": investment}, strict=False
    )


@pytest.mark.parametrize(("lag", "inflation", "scale"), [(1, 0.0, "levels"), (0, 0.2, "levels"), (1, 0.2, "logs")])
def test_the_true_stock_is_recovered_on_both_sides_of_the_benchmark(lag, inflation, scale):
    rng = np.random.default_rng(1)
    investment = rng.lognormal(2, 1, (9, 8))
    capital = np.tile(rng.lognormal(4, 1, (9, 1)), 8)
    for t in range(1, 8):
        capital[:, t] = 0.9 * capital[:, t - 1] + investment[:, t - lag]
    price, year = (1 + inflation) ** np.arange(8), np.arange(2000, 2008)
    book = capital * price * np.where(year == 2004, 1, np.where(year > 2002, 3, np.nan))
    values = {"sales": capital * price, "book": book, "investment": investment * price}
    frame = pl.DataFrame(
        {"firm": np.repeat(range(9), 8), "year": np.tile(year, 9)}
        | {name: (np.log(own) if scale == "logs" else own).ravel() for name, own in values.items()}
    ).sample(fraction=1, shuffle=True, seed=1)
    found, _ = stocks(frame, scale, benchmark_year=2004, lag=lag, inflation=inflation)
    assert found == pytest.approx((capital * price).ravel())


def test_a_gap_starts_a_spell_whose_first_stock_is_guessed_or_missing():
    frame = one_firm([2000, 2001, 2003, 2004], [100, None, None, None], [12, 0, 24, 12])
    found, warnings = stocks(frame)
    assert found == pytest.approx([100, 102, 12 / 0.12, 114]) and "2 rows of 1 firm" in warnings
    assert stocks(frame, without_benchmark="missing")[0][2:] == [None, None]


def test_a_negative_stock_is_missing_and_counted():
    found, warnings = stocks(one_firm([2000, 2001, 2002], [None, None, 100], [500, 10, 0]))
    assert found == [None, pytest.approx(100), pytest.approx(100)] and "negative in 1 row" in warnings


def test_quarters_take_a_fourth_of_the_yearly_rates():
    frame = one_firm(["2000Q4", "2001Q1", "2001Q2", "2001Q3", "2001Q4"], [100, None, None, None, None], [0] * 5)
    assert stocks(frame, inflation={2001: 0.5})[0][-1] == pytest.approx(100 * 0.9 * 1.5)


@pytest.mark.parametrize(
    ("inventory", "message"),
    [({"benchmark_year": 1999}, "They are in 2000"), ({"inflation": {2000: 0.1}}, "no rate for 2001")],
)
def test_settings_that_do_not_fit_the_data(inventory, message):
    with pytest.raises(ConfigError, match=message):
        stocks(one_firm([2000, 2001], [100, None], [1, 1]), **inventory)


def test_with_deflators_the_stock_is_real(tmp_path):
    one_firm([2000, 2001, 2002], [None, 200, None], [10, 40, 0]).write_csv(tmp_path / "a.csv")
    (tmp_path / "p.csv").write_text("year,p\n2000,1\n2001,2\n2002,4\n")
    deflators = [{"path": str(tmp_path / "p.csv"), "prices": {"capital": "p", "investment": "p"}}]
    source = Source(path=str(tmp_path / "a.csv"), columns=COLUMNS, deflators=deflators, perpetual_inventory=0.1)
    assert clean_dataset(source).frame["capital"].exp().to_list() == pytest.approx([100, 100, 110])


def test_in_another_layout(tmp_path):
    (tmp_path / "a.csv").write_text(
        "gvkey,fyear,naics,sale,cogs,ppegt,capx\n1,2000,311,9,5,100,20\n1,2001,311,9,5,7,1\n"
    )
    source = Source(path=str(tmp_path / "a.csv"), layout="compustat", perpetual_inventory=0.1)
    assert clean_dataset(source).frame["capital"].exp().to_list() == pytest.approx([100, 110])
