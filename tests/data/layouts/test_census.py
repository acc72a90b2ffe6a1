import pytest
import yaml

from prodflow.bundle import project_folder
from prodflow.errors import ConfigError, DataError

FILES = {
    "census_a.csv": """\
工業統計表
事業所番号,調査年,都道府県,産業分類,製造品出荷額等,原材料使用額,電力使用額,工業用水,従業者数,現金給与総額,有形固定資産
,平成19年,03,00,"9,000",900,90,9,90,900,900
001,平成19年,03,0911,"１,０００",４００,50,7,10,200,300
002,平成19年,13,3011,2000,X,80,－,20,500,χ
003,平成19年,13,9999,500,100,10,1,5,100,100
合計,平成19年,,,"9,000",900,90,9,90,900,900
""".encode("cp932"),
    "census_2008.csv": """\
事業所番号\t都道府県\t産業分類\t製造品出荷額等\t原材料使用額等\t燃料使用額\t電力使用額\t工業用水\t従業者数\t現金給与総額
1\t3\t911\t1100.0\t530\t20\t60\t8\t11\t▲5
2\t13\t3111\t***\t900\t-\t100\t4\t21\t520
""",
    "map.csv": "from,to,last_year\n911,0911,2007\n3011,3111,2007\n",
}


@pytest.fixture
def census(clean_files):
    def clean(files=None, columns=None, deflators=(), **settings):
        source = {"path": "census_*.csv", "layout": "census", "columns": columns or {}, "deflators": deflators}
        return clean_files(FILES | (files or {}), census=settings, **source)

    return clean


def test_drifting_files_by_hand(census):
    found = census(concordance="map.csv", industry_digits=2)
    assert found.steps == [("rows read", 0, 7), ("row of totals", 2, 5), ("industry not in the concordance", 1, 4)]
    assert found.keys == [("001", 2007, "09"), ("001", 2008, "09"), ("002", 2007, "31"), ("002", 2008, "31")]
    assert found.frame["region"].to_list() == [3, 3, 13, 13]
    assert found.spec.inputs == ("capital", "labor", "materials", "electricity", "water")
    found.assert_levels(
        revenue=[1000, 1100, 2000, None],
        materials=[400, 530 - 20 - 60, None, 900 - 100],
        electricity=[50, 60, 80, 100],
        water=[7, 8, None, 4],
        labor=[10, 11, 20, 21],
        wage_bill=[200, None, 500, 520],
        capital=[300, None, None, None],
        **{"share:electricity": [0.05, 60 / 1100, 0.04, None], "share:water": [None] * 4},
    )
    for report in ("`capital` is missing in census_2008.csv", "lacks the codes 9999", "Fuel is not"):
        assert report in found.warnings


def test_water_in_money_counts_as_a_cost(census):
    found = census(water_unit="money", concordance="map.csv")
    found.assert_levels(materials_cost=[457, 518, None, 904])


def test_deflating_an_intermediate_leaves_its_share_nominal(census):
    deflators = [{"path": "prices.csv", "prices": {"electricity": "power"}}]
    found = census({"prices.csv": "year,power\n2007,1\n2008,2\n"}, deflators=deflators, concordance="map.csv")
    found.assert_levels(
        electricity=[50, 30, 80, 50],
        materials=[400, 450, None, 800],
        **{"share:electricity": [0.05, 60 / 1100, 0.04, None]},
    )


def test_a_price_among_the_columns_deflates_costs_but_never_water(census):
    own = {"concordance": "map.csv", "columns": {"materials_price": "workers"}}
    census(intermediates=["materials"], **own).assert_levels(materials=[400 / 10, 450 / 11, None, 800 / 21])
    with pytest.raises(ConfigError, match="would also be used to deflate water"):
        census(**own)


def test_cells_that_a_concordance_merges_stay_apart(clean_files):
    files = {
        "c2007.csv": "id_muni,industry,sales\n3201,27,5\n3201,28,6\n3201,30,7\n",
        "c2008.csv": "id_muni,industry,sales\n3201,31,8\n",
        "map.csv": "from,to,last_year\n27,29,2007\n28,29,2007\n30,31,2007\n",
    }
    found = clean_files(files, path="c*.csv", layout="census", census={"concordance": "map.csv"})
    assert found.frame["firm"].to_list() == ["3201-29-27", "3201-29-28", "3201-31", "3201-31"]
    assert found.frame["region"].to_list() == [3] * 4


def test_codes_across_a_revision_draw_a_warning(census):
    assert "changed meaning in 2008" in census().warnings
    assert ("003", 2007, "9999") in census(concordance="map.csv", unmapped="keep").keys


def test_a_code_that_splits_needs_a_weight(census):
    with pytest.raises(DataError, match="maps code 3011 of 2007 to 3111, 3112"):
        census({"map.csv": FILES["map.csv"] + "3011,3112,2007\n"}, concordance="map.csv")
    weighted = "from,to,last_year,weight\n3011,3111,2007,0.3\n3011,3112,2007,0.7\n"
    assert ("002", 2007, "3112") in census({"map.csv": weighted}, concordance="map.csv").keys


def test_another_census_by_its_own_names(clean_files):
    files = {
        "y2001.csv": "nui,ciiu,ventas,obreros\n1,311,10,2\n2,All,30,5\n",
        "y2002.csv": "nui,ciiu,vbp,obreros\n1,1511,12,3\n",
        "map.csv": "from,to\n311,food\n1511,food\n",
    }
    settings = {"names": {"shipments": ["ventas", "vbp"]}, "total_marks": ["All"], "concordance": "map.csv"}
    columns = {"firm": "nui", "industry": "ciiu", "labor": "obreros"}
    found = clean_files(files, path="y*.csv", layout="census", census=settings, columns=columns)
    assert found.keys == [("1", 2001, "food"), ("1", 2002, "food")]
    found.assert_levels(revenue=[10, 12], labor=[2, 3])


def test_settings_can_use_the_files_own_names(clean_files):
    found = clean_files(FILES, path="census_*.csv", layout="census", keep="都道府県 = 3 AND 従業者数 > 10")
    assert found.keys == [("001", 2008, "0911")]


def test_a_file_needs_a_year(census):
    with pytest.raises(DataError, match=r"census_late\.csv has no column of years"):
        census({"census_late.csv": FILES["census_2008.csv"]})


def test_the_real_japanese_tables_read_as_they_are(clean_files, real_data):
    found = clean_files({}, path=str(real_data / "japan" / "*.dta"), layout="census")
    assert found.steps == [("rows read", 0, 102_300), ("row of totals", 9_840, 92_460)]
    assert found.frame["region"].unique().sort().to_list() == list(range(1, 48))
    assert found.frame["industry"].n_unique() == 24
    assert found.spec.inputs == ("capital", "labor", "materials")


def test_the_japanese_example_gives_the_reference_effect_of_the_earthquake(workflow, real_data):
    config = yaml.safe_load((project_folder() / "config/examples/japan.yaml").read_text(encoding="utf-8"))
    config["datasets"]["japan"]["path"] = str(real_data / "japan" / "*.dta")
    run = workflow(config, targets=["results/japan/tables/did.csv"])
    post = run.table("japan", "did").filter(term="post").select("estimate", "std_error", "n_obs").row(0)
    assert post == pytest.approx((-0.087500, 0.010004, 54_455), abs=1e-5)
