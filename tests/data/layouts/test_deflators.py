import pytest

from prodflow.errors import ConfigError, DataError

PANEL = """\
id,year,sector,sales,k,l,m
a,2000,9,100,50,5,40
a,2001,9,240,60,5,150
a,2002,9,300,60,5,150
b,2000,10,100,50,5,40
b,2001,10,100,50,5,40
c,2000,11,100,50,5,40
"""
PRICES = "code;yr;ppi;inputs;machines\n09;2000;1;1;1\n09;2001;2;3;1,5\n10;2000;0,5;1;1\n10;2001;;1;1\n"
COLUMNS = {"firm": "id", "year": "year", "industry": "sector", "capital": "k", "labor": "l"}


@pytest.fixture
def deflated(clean_files):
    def clean(table=PRICES, roles=None, **changes):
        prices = {"output": "ppi", "materials": "inputs", "capital": "machines"}
        deflator = {"path": "prices.csv", "year": "yr", "industry": "code", "prices": prices} | changes
        columns = COLUMNS | (roles or {"revenue": "sales", "materials_cost": "m"})
        files = {"panel.csv": PANEL, "prices.csv": table}
        return clean_files(files, path="panel.csv", columns=columns, deflators=[deflator])

    return clean


@pytest.mark.parametrize("roles", [None, {"output": "sales", "materials": "m"}])
def test_values_become_real_and_shares_stay_nominal(deflated, roles):
    found = deflated(roles=roles)
    found.assert_levels(
        output=[200, 100, 120],
        materials=[40, 40, 50],
        capital=[50, 50, 40],
        **{"share:materials": [0.4, 0.4, 150 / 240]},
    )
    assert not found.spec.firm_prices


@pytest.mark.parametrize(("target", "second"), [("capital", [5, 5, 5 / 1.5]), ("k", [5, 5, 5])])
def test_several_stocks_are_deflated_together_or_by_name(deflated, target, second):
    roles = {"revenue": "sales", "capital": ["k", "l"], "labor": "m"}
    found = deflated(PRICES.replace("0,5;1;1\n10;2001;;1;1", "1;1;1"), roles, prices={target: "machines"})
    found.assert_levels(k=[50, 50, 40], l=second)


def test_what_the_table_lacks_is_counted_and_named(deflated):
    found = deflated()
    assert found.steps[-1] == ("no prices in prices.csv", 3, 3)
    assert "lacks year 2002; industry 11; industry 10 in 2001" in found.warnings


def test_a_table_that_cannot_be_joined_stops_the_run(deflated):
    with pytest.raises(DataError, match=r"one row for each year\. If it is by industry"):
        deflated(industry=None)
    with pytest.raises(DataError, match="prices for no row"):
        deflated(PRICES.replace(";200", ";199"))
    with pytest.raises(DataError, match="no column `pip`"):
        deflated(prices={"output": "pip"})
    with pytest.raises(ConfigError, match="price for `fuel`"):
        deflated(prices={"fuel": "ppi"})
