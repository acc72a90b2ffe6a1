import io

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.errors import ConfigError, DataError

# Firm 1 answers three times and closes. Firm 2 misses 2000. Firm 3 joins in 2000. Firm 4 is in no industry.
LONG = """\
ordinal,year,naceclio,idsit,ventas,vesv,vexpor,coint,gpv,hetn,cp,pemp,gtid,cim,rimva,vpv,vpcoint,dmer1n
1,1999,12,1,1000,100,0,520,2,50,210,20,10,100,500,7,3,1
1,2000,12,1,1200,10,300,624,2,60,210,20,0,250,900,10,20,2
1,2001,12,1,1500,-180,300,600,0,60,210,20,0,0,900,20,-50,3
1,2002,,2,,,,,,,,,,,,,,
2,1999,13,1,400,0,0,200,0,20,100,0,0,40,200,5,5,2
2,2000,,3,,,,,,,,,,,,,,
2,2001,13,1,660,0,0,300,0,20,100,0,0,50,400,20,-50,2
2,2002,,0,,,,,,,,,,,,,,
3,1999,,,,,,,,,,,,,,,,
3,2000,12,1,550,0,0,240,0,10,100,0,0,30,,,,2
4,1999,20,1,100,0,0,50,0,5,20,0,0,5,50,1,1,2
"""
PRICES = "year,price\n1999,1\n2000,1.25\n2001,2\n"


@pytest.fixture
def esee(clean_files):
    def clean(text=LONG, **settings):
        settings = {"investment_prices": {"path": "prices.csv"}} | settings
        return clean_files({"esee.csv": text, "prices.csv": PRICES}, path="esee.csv", layout="esee", esee=settings)

    return clean


def long():
    return pl.read_csv(io.StringIO(LONG))


def test_appendix_d_by_hand(esee):
    found = esee()
    assert found.steps == [
        ("rows read", 0, 11),
        ("not reached (IDSIT 0)", 1, 10),
        ("closed or merged (IDSIT 2)", 1, 9),
        ("refused to answer (IDSIT 3)", 1, 8),
        ("not in the survey (IDSIT blank or unknown)", 1, 7),
        ("sector in no industry", 1, 6),
    ]
    years = [("1", 1999), ("1", 2000), ("1", 2001), ("2", 1999), ("2", 2001), ("3", 2000)]
    assert found.keys == [(*key, "metals") for key in years]
    found.assert_levels(
        revenue=[1100, 1210, 1320, 400, 660, 550],
        # Firm 1 is the whole industry in 2000: its 10% bridges firm 2's gap and is where firm 3 starts.
        output_price=[1, 1.1, 1.32, 1, 1.32, 1.1],
        output=[1100, 1100, 1000, 400, 500, 500],
        materials_cost=[500, 600, 600, 200, 300, 240],
        materials=[500, 500, 1000, 200, 500, 200],
        labor=[50, 60, 60, 20, 20, 10],
        wage_bill=[210, 210, 210, 100, 100, 100],
        investment=[100, 200, None, 40, 25, 24],
        # Firm 2 starts anew from its books after the gap. Firm 3 has none, and starts from its steady state.
        capital=[500, 0.9 * 500 + 100, 0.9 * 550 + 200, 200, 400 / 2, 24 / 0.12],
        rd=[10, None, None, None, None, None],
    )
    # A fifth of staff at 1.25 times the wage is 0.25 / 1.05 of the wage bill: 50 of 210.
    assert found.frame["raw:variable_cost"].to_list() == pytest.approx([650, 760, 760, 300, 400, 340])
    assert found.frame["raw:exporter"].to_list() == [0, 1, 1, 0, 0, 0]
    assert found.frame["raw:market_dynamism"].to_list() == [1, 0.5, 0, 0.5, 0.5, 0.5]
    assert found.frame["raw:closes"].to_list() == [False, False, True, False, False, False]
    assert "chain of 1 firm" in found.warnings


@pytest.mark.parametrize("suffix", [lambda year: f"{year % 100:02}", lambda year: f"_{year}"])
def test_a_wide_file_gives_the_same_panel(esee, suffix):
    wide = long().select(pl.col("ordinal").unique())
    for (year,), rows in long().partition_by("year", as_dict=True, include_key=False).items():
        renamed = rows.select("ordinal", pl.exclude("ordinal").name.suffix(suffix(year)))
        wide = wide.join(renamed, on="ordinal", how="left")
    found, expected = esee(wide.write_csv()), esee().frame.select(pl.exclude("^raw:.*$"))
    assert_frame_equal(found.frame.select(expected.columns), expected)
    assert found.steps[:2] == [("rows read", 0, 4), ("wide to long", -12, 16)]


def test_row_order_changes_nothing(esee):
    assert_frame_equal(esee(long().reverse().write_csv()).frame, esee().frame)


def test_prices_can_start_at_one_for_every_firm(esee):
    esee(price_base="firm").assert_levels(output_price=[1, 1.1, 1.32, 1, 1.32, 1])


def test_a_year_without_a_price_change_has_no_price(esee):
    found = esee(LONG.replace("900,10,20,2", "900,,20,2").replace("30,,,,2", "30,,5,,2"))
    found.assert_levels(output_price=[1, None, 1.05 * 1.2, 1, 1.05 * 1.2, 1.05])


def test_own_industries_and_their_depreciation(esee):
    industries = {"iron": [12], "tools": [13, 20]}
    found = esee(industries=industries, depreciation={"iron": 0.2, "tools": 0.05})
    found.assert_levels(capital=[500, 500, 600, 24 / 0.22, 200, 200, 50])
    assert {industry for *_, industry in esee(industries="sectors").keys} == {"12", "13", "20"}
    with pytest.raises(ConfigError, match="no rate for tools"):
        esee(industries=industries, depreciation={"iron": 0.2})


def test_hours_from_staff_and_equipment_from_all_investment(esee):
    parts = long().drop("hetn").with_columns(pertot=2, jn=1800, hexm=50, hnt=100, pieo=15, pit=5)
    esee(parts.write_csv()).assert_levels(labor=[3500] * 6, investment=[80, 160, None, 32, 20, 19.2])


def test_a_year_without_an_equipment_price_has_no_capital(esee):
    found = esee(LONG.replace("1,2002,,2,,,,,,,,,,,,,,", "1,2002,12,1,9,0,0,5,0,1,1,0,0,1,1,0,0,2"))
    found.assert_levels(capital=[500, 550, 695, None, 200, 200, 200])
    assert "lacks year 2002" in found.warnings


def test_a_bare_extract_says_what_it_assumed(esee):
    bare = long().select("ordinal", "year", "ventas", "coint", "cim", pertot="hetn")
    found = esee(bare.write_csv(), investment_prices=None)
    assert found.steps[-1] == ("no answer (no sales)", 4, 7)
    for assumption in ("number of staff", "would deflate", "To deflate them", "no book value", "depreciation of 0.1"):
        assert assumption in found.warnings
    with pytest.raises(DataError, match="no column of years"):
        esee(bare.drop("year").write_csv())
