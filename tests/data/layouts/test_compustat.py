from datetime import date

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from prodflow.errors import DataError

FUNDA = """\
GVKEY,datadate,fyear,indfmt,consol,popsrc,datafmt,curcd,naicsh,naics,sale,cogs,xsga,oibdp,ppegt,ppent,capx,emp
1004,20091231,2009.0,INDL,C,D,STD,USD,311111,325110,200,120,30,50,160,80,16,1.0
1004,20091231,2009.0,FS,C,D,STD,USD,311111,325110,,,,,,,,
1004,20110331,,INDL,C,D,STD,USD,,311211,330,220,.S,66,275,110,.0001,2.0
1004,20100630,2010.0,INDL,C,D,STD,USD,,311211,100,60,10,30,170,85,8,1.5
1004,20110331,2010.0,INDL,C,D,SUMM_STD,USD,,311211,999,,,,,,,
020001,20091231,2009.0,INDL,C,I,STD,USD,311111,311111,50,30,10,10,40,20,4,0.2
020002,20091231,2009.0,INDL,N,D,STD,USD,311111,311111,50,30,10,10,40,20,4,0.2
020003,20091231,2009.0,INDL,C,D,STD,CAD,311111,311111,50,30,10,10,40,20,4,0.2
020004,20091231,2009.0,INDL,C,D,STD,USD,3,,50,30,10,10,40,20,4,0.2
020005,20091231,2009.0,INDL,C,D,STD,USD,511210,511210,50,30,10,10,40,20,4,0.2
020006,20091231,2009.0,INDL,C,D,STD,USD,31,311111,80,40,20,20,40,20,0,0.5
020006,20111231,2011.0,INDL,C,D,STD,USD,311111,311111,90,45,20,25,40,20,4,0.5
"""
# In 2010 the group's shipments deflator is 440 / (120 / 1.2 + 320 / 3.2) = 2.2, and its wage 300 / 6 = 50.
NBER_CES = """\
naics,year,emp,pay,vship,matcost,invest,piship,pimat,piinv
311111,2009,1,30,100,50,10,1,1,1
311211,2009,3,130,300,50,10,1,1,1
311111,2010,2,80,120,50,10,1.2,2,1.1
311211,2010,4,220,320,50,10,3.2,2,1.1
311811,2010,,,,,,,,
"""
MACRO = "year,USGDP,usercost,rate\n2009,1.0,0.1,3\n2010,1.1,0.2,5\n"
SCREENED = [
    ("rows read", 0, 12),
    ("indfmt is not INDL", 1, 11),
    ("datafmt is not STD", 1, 10),
    ("popsrc is not D", 1, 9),
    ("consol is not C", 1, 8),
    ("curcd is not USD", 1, 7),
    ("not the latest report of the fiscal year", 1, 6),
]


@pytest.fixture
def compustat(clean_files):
    def clean(text=FUNDA, columns=None, **settings):
        files = {"funda.csv": text, "nber.csv": NBER_CES, "macro.csv": MACRO}
        return clean_files(files, path="funda.csv", layout="compustat", compustat=settings, columns=columns or {})

    return clean


def test_dotys_variables_by_hand(compustat):
    found = compustat(nber_ces="nber.csv")
    assert found.steps == [*SCREENED, ("no 3-digit NAICS code", 1, 5), ("no prices in nber.csv", 2, 3)]
    assert found.keys == [("001004", 2009, "311"), ("001004", 2010, "311"), ("020006", 2009, "311")]
    found.assert_levels(
        revenue=[200, 330, 80],
        output=[200, 150, 80],
        labor=[1, 2, 0.5],
        wage_bill=[40, 100, 20],
        materials_cost=[200 - 50 - 40, 330 - 66 - 100, 80 - 20 - 20],
        materials=[110, 82, 40],
        capital=[80, 100, 20],
        investment=[16, None, None],
    )
    assert found.frame["investment_zero"].to_list() == [False, False, True]
    assert found.frame["raw:datadate"].to_list() == [date(2009, 12, 31), date(2011, 3, 31), date(2009, 12, 31)]
    assert "year 2011; industry 511" in found.warnings


def test_cost_of_goods_sold_by_hand(compustat):
    found = compustat(macro="macro.csv")
    assert found.steps == [*SCREENED, ("no 2-digit NAICS code", 1, 5), ("no prices in macro.csv", 1, 4)]
    assert [industry for *_, industry in found.keys] == ["31", "31", "31", "51"]
    found.assert_levels(output=[200, 300, 80, 50], materials=[120, 200, 40, 30], capital=[160, 250, 40, 40])
    assert found.frame["raw:user_cost"].to_list() == [0.1, 0.2, 0.1, 0.1]
    assert found.spec.inputs == ("capital", "materials")
    compustat(macro="macro.csv", variables="cogs_sga").assert_levels(materials=[150, None, 60, 40])


def test_user_cost_from_an_interest_rate(compustat):
    found = compustat(macro={"path": "macro.csv", "interest_rate": "rate"})
    assert found.frame["raw:user_cost"].to_list()[:2] == [None, pytest.approx(0.05 - 0.1 + 0.12)]
    assert "no user cost for 2009" in found.warnings


def test_a_path_alone_works_and_says_what_it_assumed(compustat):
    found = compustat()
    found.assert_levels(output=[200, 330, 80, 90, 50])
    for assumption in ("variables: cogs", "current prices", "in USD", "1 in capx"):
        assert assumption in found.warnings


def test_labels_in_place_of_names_and_few_columns(compustat):
    text = (
        "Global Company Key,Data Date,Sales/Turnover (Net),Cost of Goods Sold,PPENT\n"
        "7,31MAY2011,10,6,3\n7,30JUN2011,12,7,4\n"
    )
    found = compustat(text)
    assert found.keys == [("000007", 2010, "all"), ("000007", 2011, "all")]
    found.assert_levels(revenue=[10, 12], materials=[6, 7], capital=[3, 4])
    assert "no `ppegt`" in found.warnings


def test_sic_stands_in_for_naics_and_pooling_is_said(clean_files):
    extract = "gvkey,fyear,sich,sic,sale,cogs,ppegt,emp\n1,2000,100,2011,9,5,4,2\n2,2000,,2834,9,5,4,25000\n"
    found = clean_files({"a.csv": extract}, path="a.csv", layout="compustat")
    assert [key[2] for key in found.keys] == ["01", "28"]
    assert "industries go by SIC" in found.warnings and "No column is named as `labor`" not in found.warnings
    assert "`emp` is not from 0 to 10000 in 1 row: row 3: emp = 25000. It should hold thousands" in found.warnings
    assert "pooled" in clean_files({"a.csv": extract.replace("sic", "x")}, path="a.csv", layout="compustat").warnings


def test_columns_override_the_layout(compustat):
    found = compustat(columns={"labor": "emp", "capital": "ppent", "industry": "curcd"})
    assert {industry for *_, industry in found.keys} == {"USD"}
    found.assert_levels(labor=[1, 2, 0.2, 0.2, 0.5, 0.5], capital=[80, 110, 20, 20, 20, 20])


def test_a_role_of_ones_own_is_not_deflated_and_the_run_says_so(compustat):
    found = compustat(macro="macro.csv", columns={"capital": "ppent"})
    found.assert_levels(capital=[80, 110, 20, 20])
    assert "named as `capital` is not deflated" in found.warnings


def test_naics_at_six_digits_and_another_currency(compustat):
    assert {industry for *_, industry in compustat(naics_digits=6).keys} == {"311111", "311211", "511210"}
    assert compustat(currency="CAD").keys == [("020003", 2009, "31")]
    assert "mixed" in compustat(currency="any").warnings
    with pytest.raises(DataError, match="no row has `curcd` EUR"):
        compustat(currency="EUR")


def test_a_repeated_row_is_dropped_but_two_different_reports_of_one_day_stop_the_run(compustat):
    row = FUNDA.splitlines()[1]
    assert compustat(f"{FUNDA}{row}\n").keys == compustat().keys
    with pytest.raises(DataError, match="001004"):
        compustat(f"{FUNDA}{row.replace(',200,', ',201,')}\n")


def test_each_screen_is_a_switch(compustat):
    """sale / cogs rises with i. Cost shares fall with it, but firm 20 has a huge xsga. Firms 10 to 14 have none."""
    xsga = {20: 1000} | dict.fromkeys(range(10, 15), "")
    rows = "".join(f"{i},2009,31,{100 + i},50,{xsga.get(i, 10)},{100 + i}\n" for i in range(1, 41))

    def dropped(**screens):
        found = compustat("gvkey,fyear,naics,sale,cogs,xsga,ppegt\n" + rows, macro="macro.csv", **screens)
        return sorted(set(range(1, 41)) - {int(firm) for firm, *_ in found.keys})

    assert dropped() == []
    assert dropped(trim_sales_to_cogs=0.01) == [1, 40]
    assert dropped(trim_sales_to_cogs=0.01, trim_cost_shares=0.01) == [1, 2, 20, 39, 40]
    assert dropped(drop_missing_sga=True) == [10, 11, 12, 13, 14]


def test_what_is_missing_is_named(compustat):
    with pytest.raises(ValidationError, match="nber_ces"):
        compustat(variables="doty")
    with pytest.raises(DataError, match="lacks `xsga`"):
        compustat(FUNDA.replace("xsga", "other"), variables="cogs_sga")
    with pytest.raises(DataError, match="needs `gvkey`"):
        compustat(FUNDA.replace("GVKEY", "key"))
    with pytest.raises(DataError, match="no column `revt`"):
        compustat(names={"sale": "revt"})


def test_the_real_price_tables(compustat, real_data):
    import pyreadstat

    nber_ces, macro = real_data / "nber_ces_naics.dta", real_data / "us_macro.dta"
    table = pyreadstat.read_dta(nber_ces, output_format="polars")[0]
    food = table.filter(pl.col("naics") // 1000 == 311, year=2009)
    found = compustat(nber_ces=str(nber_ces), macro=str(macro))
    first = found.frame.row(0, named=True)
    assert np.exp(first["output"]) == pytest.approx(200 * (food["vship"] / food["piship"]).sum() / food["vship"].sum())
    assert np.exp(first["wage_bill"]) == pytest.approx(food["pay"].sum() / food["emp"].sum())
    assert "lacks industry 511" in found.warnings

    late = compustat(FUNDA.replace("20111231,2011.0", "20191231,2019.0"), macro=str(macro))
    deflator = pyreadstat.read_dta(macro, output_format="polars")[0].filter(year=2010)["USGDP"].item()
    assert np.exp(late.frame["output"][1]) == pytest.approx(330 / deflator)
    assert "lacks year 2019" in late.warnings
