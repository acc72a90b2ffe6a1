"""Invented headers in many naming habits. Each must give the right roles or a question, and never a wrong role."""

import numpy as np
import polars as pl
import pytest

from prodflow.data.clean import clean_frame
from prodflow.data.guess import draft_generic, guess_layout
from prodflow.data.guess.headers import read_headers

TRUE = ("firm", "year", "industry", "sales", "capital", "labor", "materials", "wages")
ROLES = ("firm", "year", "industry", "revenue", "capital", "labor", "materials_cost", "wage_bill")
KEYS = {"id": "firm", "year": "year"}
PLAIN = KEYS | {"sales": "sales", "capital": "capital", "labor": "labor", "material_cost": "materials"}


def file_of(economy, columns):
    """Header: the simulated column under it, or an expression of them."""
    return economy.select((pl.col(c) if isinstance(c, str) else c).alias(name) for name, c in columns.items())


def without(columns, *names):
    return {name: column for name, column in columns.items() if name not in names}


def log(name):
    return pl.col(name).log()


@pytest.mark.parametrize(
    "header",
    [
        "firm_id|fiscal_year|naics3|net_sales|ppent|employees|cost_of_materials|payroll",
        "PlantID|Year|IndustryCode|TotalRevenue|CapitalStock|TotalEmployment|RawMaterialCosts|WageBill",
        "plantid|yr|isic4|tvs|kstock|nemp|matcost|laborcost",
        "BvD ID number|Year|NACE Rev. 2 main section|Operating revenue (Turnover) th USD|Tangible fixed assets th USD|"
        "Number of employees|Material costs th USD|Costs of employees th USD",
        "bvdid|year|nace2|OPRE|TFAS|EMPL|MATE|STAF",
        "Company|FY|Sector|Turnover (£000)|Fixed assets (£000)|No. of staff|Purchases (£000)|Staff costs (£000)",
        "firm.code|year|ind.code|total.sales|net.fixed.assets|hours.worked|intermediate.consumption|labour.costs",
        "id_empresa|año|ciiu|ventas_totales|activos_fijos|número de empleados|consumo intermedio|remuneraciones",
        "CNPJ|Ano|CNAE|Receita líquida|Ativo imobilizado|Pessoal ocupado|Consumo intermediário|Gastos de pessoal",
        "SIREN|Année|Code APE|Chiffre d'affaires|Immobilisations corporelles|Effectifs|Achats|Charges de personnel",
        "Unternehmen|Jahr|WZ2008|Umsatz (Tsd. EUR)|Sachanlagen|Anzahl der Beschäftigten|Materialaufwand|"
        "Personalaufwand",
        "codice_fiscale|anno|ateco|Ricavi delle vendite|Immobilizzazioni materiali|Addetti|Acquisti|Costo del lavoro",
        "IČO|rok|nace|tržby|stálá aktiva|počet zaměstnanců|výkonová spotřeba|osobní náklady",
        "REGON|Rok|PKD|Przychody ze sprzedaży|Środki trwałe|Zatrudnienie|Koszty materiałów|Wynagrodzenia",
        "ИНН|Год|ОКВЭД|Выручка (тыс. руб.)|Основные средства|Численность|Материальные затраты|Оплата труда",
        "法人代码|年份|行业代码|主营业务收入（千元）|固定资产合计|从业人数|材料費|应付工资总额",
        "组织机构代码|年份|行业大类代码|工业总产值_当年价格千元|固定资产合计(千元)|全部从业人员年平均人数人|工业中间投入合计千元|"
        "本年应付工资总额",
        "inn|year|okved|line_2110|line_1150|employees|line_4121|line_4122",
        "sa_finance1_cocode|sa_finance1_year|nic|sa_sales|sa_gross_fixed_assets|employees|sa_rawmat_exp|sa_salaries",
        "Factory ID|YR|NIC code|Total Output|Fixed Capital|Total Persons Engaged|Materials Consumed|Total Emoluments",
        "企業番号|年度|産業分類|売上高(百万円)|有形固定資産|従業員数|原材料費|人件費",
        "사업자번호|연도|업종|매출액|유형자산|종업원수|재료비|인건비",
    ],
)
def test_whole_names_are_known_in_many_habits_and_languages(economy, header):
    names = header.split("|")
    distractions = {"export_share": "fraction", "sales_growth": "fraction", "founded": "founded", "x9": "other_size"}
    draft = draft_generic(file_of(economy, distractions | dict(zip(names, TRUE, strict=True))))
    assert (draft.columns, draft.questions) == (dict(zip(ROLES, names, strict=True)), {})
    assert draft.settings == {"output_type": "gross", "scale": "levels"}
    assert set(draft.reasons) >= set(ROLES)


@pytest.mark.parametrize(
    "name",
    [
        *("export_share", "procurement_share", "labor_share", "market_share", "sales_growth", "export_sales"),
        *("sales_per_employee", "Sales / employees", "Sales (%)", "Sales (exports)", "sales_lag", "sales2", "d_sales"),
        *("working_capital", "capital_intensity", "cost_of_capital", "human capital", "foreign_capital", "log10_sales"),
        *("labor_productivity", "female_workers", "average wage", "imported_materials", "materials_stock", "lag_k"),
        *("investment_rate", "price_cost_margin", "birth_year", "year_founded", "firm_age", "firm_size", "land"),
        *(
            "loans",
            "rent",
            "rate",
            "line",
            "real_estate",
            "lnage",
            "parent_id",
            "state_owned",
            "sales_d",
            "firms",
            "years",
        ),
    ],
)
def test_a_fragment_of_a_name_is_no_guess(name):
    reading = read_headers([name], {}).get(name)
    assert reading is None or reading.concept == "other"


@pytest.mark.parametrize(
    "header",
    [
        "lny lnk lnl lnm",
        "log_y log_k log_lab1 log_materials",
        "ly lk ll lm",
        "y k l m",
        "y_it k_it l_it m_it",
        "lnY_jt Kit l_{it} m_t",
        "l_output l_cap l_emp l_mat",
        "LnRGO LnRK LnL LnRM",
        "log.output log.capital log.labour log.intermediates",
        "output_ln k_ln l_ln m_ln",
    ],
)
def test_logs_are_known_by_prefix_or_by_their_values(economy, header):
    names = header.split()
    draft = draft_generic(file_of(economy, KEYS | dict(zip(names, map(log, TRUE[3:7]), strict=True))))
    assert [draft.columns[role] for role in ("output", "capital", "labor", "materials")] == names
    assert (draft.settings, draft.questions) == ({"output_type": "gross", "scale": "logs"}, {})


def test_an_l_before_a_level_is_a_lag(economy):
    draft = draft_generic(file_of(economy, without(PLAIN, "capital") | {"L.capital": "capital"}))
    assert "capital" not in draft.columns and "`L.capital`" in draft.questions["capital"]


def test_labels_name_what_names_do_not_and_overrule_them(economy):
    columns = {"v1": "firm", "v2": "year", "v3": "sales", "v4": "capital", "v5": "labor", "v6": "materials"}
    labels = {"v1": "Plant identifier", "v2": "Survey year", "v3": "Total annual sales, in thousands of pesos"}
    labels |= {"v4": "Book value of fixed assets", "v5": "Number of workers", "v6": "Cost of raw materials"}
    labels |= {"l": "Land in hectares", "m": "Imports", "sales": "Sales growth, percent"}
    draft = draft_generic(file_of(economy, dict.fromkeys(("l", "m", "sales"), "other_size") | columns), labels)
    assert (list(draft.columns.values()), draft.questions) == (list(columns), {})
    assert draft.reasons["labor"] == 'its label, "Number of workers"'


def test_the_codes_of_an_enterprise_survey(economy):
    columns = {"idstd": "row", "panelid": "firm", "year": 3 * pl.col("year") - 4000, "d2": "sales", "l1": "labor"}
    columns |= {"l2": "more_labor", "n2a": "wages", "n2e": "materials", "n7a": "capital", "k3a": "fraction"}
    draft = draft_generic(file_of(economy, columns))
    assert draft.columns == {
        **{"firm": "panelid", "year": "year", "revenue": "d2", "capital": "n7a", "labor": "l1"},
        **{"wage_bill": "n2a", "materials_cost": "n2e"},
    }
    assert (draft.settings["period"], draft.questions) == (3, {})


@pytest.mark.parametrize(
    ("columns", "key", "words"),
    [
        (without(PLAIN, "sales") | {"omz": "sales"}, "output or revenue", "`omz`"),
        (without(PLAIN, "capital") | {"Total assets": "capital"}, "capital", "`Total assets`"),
        (without(PLAIN, "labor") | {"pocprac": "labor"}, "labor", "`pocprac`"),
        (without(PLAIN, "labor") | {"skilled": "labor"}, "labor", "`skilled`"),
        (without(PLAIN, "labor") | {"n": "row"}, "labor", "Which column"),
        (without(PLAIN, "material_cost") | {"rmata": "materials"}, "materials or materials_cost", "`rmata`"),
        (without(PLAIN, "year") | {"tt": pl.col("year") - 2000}, "year", "Which column is the year"),
        (without(PLAIN, "id", "year") | {"a": "firm", "b": pl.col("year") - 2000}, "year", "`a` the firm and `b`"),
        (without(PLAIN, "id"), "firm", "identifies a firm"),
        (PLAIN | {"id": pl.col("firm") // 2}, "duplicates", "What tells them apart"),
        (
            without(PLAIN, "id") | {"x": pl.col("firm").shuffle(0).over("year").add(pl.col("year") * 7) % 90},
            "same firm",
            "`x`",
        ),
        (without(PLAIN, "labor") | {"pocprac": "labor", "payroll": "wages"}, "labor", "`pocprac`"),
        (KEYS | {"output": 100 * pl.col("index"), "capital": "capital", "emp": "labor"}, "roles", "not an index"),
        (KEYS | {"y": "sales", "k": "capital", "n": "labor", "i": "materials"}, "materials or materials_cost", "`i`"),
        (PLAIN | {"sales": pl.col("sales") / 1000}, "units of materials_cost", "same unit"),
        (PLAIN | {"payroll": pl.col("wages") * 1000}, "units of wage_bill", "same unit"),
        (PLAIN | {"capital": pl.col("capital").first().over("firm")}, "share capital", "seldom changes"),
        (PLAIN | {"turnover": "fraction"}, "choice of revenue", "`turnover`"),
        (PLAIN | {"capital": log("capital")}, "logs", "`capital`"),
        (without(PLAIN, "capital") | {"ln_capital": "capital"}, "logs", "`ln_capital`"),
        (PLAIN | {"country": pl.col("firm") % 3}, "keep", "one currency"),
        (KEYS | {"y": "added", "k": "capital", "l": "labor", "m": "materials"}, "output_type", "gross output or"),
        (without(PLAIN, "sales") | {"output": "sales", "deflator": "index"}, "output_price", "already deflated"),
        (without(PLAIN, "labor") | {"l": pl.col("labor").pow(0.2)}, "logs|roles", "`l`"),
    ],
)
def test_what_is_doubtful_becomes_a_question(economy, columns, key, words):
    questions = draft_generic(file_of(economy, columns)).questions
    assert any(words in questions.get(one, "") for one in key.split("|")), questions


@pytest.mark.parametrize(
    ("more", "left_out"),
    [
        ({"share": "fraction"}, "materials_share"),
        ({"materials_share": "fraction"}, "materials_share"),
        ({"wage": "wage_rate"}, "wage_bill"),
        ({"production": pl.col("sales") * (0.8 + pl.col("fraction"))}, "output"),
        ({"p": "fraction"}, "output_price"),
        ({"i": "fraction"}, "investment"),
        ({"ind1": pl.col("firm") % 2}, "industry"),
    ],
)
def test_a_name_that_the_values_contradict_gets_no_role(economy, more, left_out):
    draft = draft_generic(file_of(economy, PLAIN | more))
    assert left_out not in draft.columns and not draft.questions


def test_a_bare_share_counts_where_it_agrees_with_the_quantities(economy):
    real = KEYS | {"output": "sales", "capital": "capital", "labor": "labor", "intermediates": "materials"}
    assert draft_generic(file_of(economy, real | {"share": "share"})).columns["materials_share"] == "share"
    assert "materials_share" not in draft_generic(file_of(economy, real | {"share": "fraction"})).columns


def test_a_share_is_not_paired_with_other_inputs_than_its_own(economy):
    raw = pl.col("materials") * (0.95 - pl.col("fraction") / 4)
    real = KEYS | {"RGO": "sales", "K": "capital", "L": "labor", "si": log("share"), "RM": raw}
    both = draft_generic(file_of(economy, real | {"RI": "materials"}))
    assert (both.columns["materials"], both.questions) == ("RI", {})
    assert "Is `si` the share of `RM`" in draft_generic(file_of(economy, real)).questions["share of materials"]


def test_accounts_with_negative_costs_and_dotted_industries(economy):
    okved = pl.format("{}.{}.1", "industry", pl.col("firm") % 45)
    columns = {"inn": "firm", "year": "year", "okved": okved, "line_2110": "sales", "line_1150": "capital"}
    columns |= {"line_4121": -pl.col("materials"), "line_4122": -pl.col("wages"), "line_1600": "other_size"}
    draft = draft_generic(file_of(economy, columns))
    cleaned = clean_frame(draft.frame, **draft.as_settings())
    assert not draft.questions and not cleaned.warnings and set(cleaned.frame["industry"]) == {"10", "11"}
    np.testing.assert_allclose(cleaned.frame["share:materials"].exp().sort(), economy["share"].sort())


def test_one_small_column_does_not_make_a_file_logs(economy):
    columns = KEYS | {"y1": "sales", "x2": pl.col("labor").pow(0.25) * 2, "x3": "materials", "x6": "capital"}
    draft = draft_generic(file_of(economy, columns), {"x2": "Labor (1000 hours)"})
    assert (draft.settings["scale"], draft.derive) == ("levels", {})
    assert list(draft.questions) == ["output or revenue", "capital", "materials or materials_cost"]


def test_share_capital_is_no_rival_to_fixed_assets(economy):
    columns = PLAIN | {"capital": pl.col("other_size").first().over("firm"), "Tangible fixed assets": "capital"}
    draft = draft_generic(file_of(economy, columns))
    assert (draft.columns["capital"], draft.questions) == ("Tangible fixed assets", {})


def test_real_and_nominal_amounts_pair_up(economy):
    real = {f"real {name}": pl.col(name) / pl.col("index") for name in ("sales", "materials", "capital")}
    columns = draft_generic(file_of(economy, PLAIN | real | {"value added": "added"})).columns
    assert without(columns, "firm", "year", "labor") == {
        **{"revenue": "sales", "output": "real sales", "capital": "real capital"},
        **{"materials": "real materials", "materials_cost": "material_cost"},
    }


@pytest.mark.parametrize(
    ("name", "column", "own"),
    [
        ("real_sales", pl.col("sales") / pl.col("wage_rate"), False),
        ("quantity", pl.col("sales") / pl.col("wage_rate"), True),
        ("ppi", "wage_rate", False),
        ("output_price", "wage_rate", True),
    ],
)
def test_only_a_quantity_or_a_price_so_called_gives_firms_own_prices(economy, name, column, own):
    draft = draft_generic(file_of(economy, PLAIN | {name: column}))
    assert name in draft.columns.values()
    assert clean_frame(draft.frame, draft.columns, **draft.settings).spec.firm_prices == own


def test_value_added_is_output_where_there_are_no_materials(economy):
    draft = draft_generic(file_of(economy, without(PLAIN, "material_cost") | {"gva": "added", "wages": "wages"}))
    assert (draft.settings["output_type"], draft.columns["output"], draft.questions) == ("value_added", "gva", {})
    panel = clean_frame(draft.frame, draft.columns, **draft.settings).frame
    np.testing.assert_allclose(panel["share:labor"].exp().sort(), (economy["wages"] / economy["added"]).sort())


def test_keys_are_found_by_their_values(economy):
    columns = {"id": "row", "a": "founded", "b": "year", "c": "firm", "d": pl.col("sales").round().cast(int)}
    draft = draft_generic(file_of(economy, columns | without(PLAIN, "id", "year")))
    assert (draft.columns["firm"], draft.columns["year"], draft.questions) == ("c", "b", {})


def test_a_cross_section_is_not_dated_by_the_year_of_founding(economy):
    draft = draft_generic(file_of(economy.filter(year=2001), without(PLAIN, "year") | {"est": "founded"}))
    assert "year" not in draft.columns and not draft.questions


@pytest.mark.parametrize(
    "time",
    [
        {"year": pl.lit(2001), "qtr": pl.col("year") - 2000},
        {"when": pl.format("2001Q{}", pl.col("year") - 2000)},
        {"date": pl.date(2001, 3 * (pl.col("year") - 2000), 30)},
    ],
)
def test_quarters_are_known(economy, time):
    draft = draft_generic(file_of(economy, without(PLAIN, "year") | time))
    cleaned = clean_frame(draft.frame, draft.columns, **draft.settings)
    assert (cleaned.spec.period, cleaned.summary["industries"]["n_with_lag"].sum()) == ("quarter", 270)


@pytest.mark.parametrize(
    ("names", "layout"),
    [
        ("GVKEY datadate SALE COGS", "compustat"),
        ("ORDINAL VENTAS90 VENTAS91", "esee"),
        ("事業所番号 製造品出荷額等", "census"),
        ("gvkey year output capital", "generic"),
    ],
)
def test_layouts_are_recognised(names, layout):
    assert guess_layout(pl.DataFrame(schema=names.split())) == layout
