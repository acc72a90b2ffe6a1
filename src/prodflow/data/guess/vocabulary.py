"""What economists, statistical offices and data vendors call each variable.

A header must equal one of these names as a whole, apart from the fillers and marks below. Word order, accents and a
plural's s do not matter. Within a concept the better measure comes first. `?` marks a name that often means something
else, and so counts only where the values bear it out.
"""

_TOTAL_INPUTS = "intermediates, intermediate inputs, intermediate goods, intermediate materials, interm"
_MATERIALS = "materials, raw materials, material inputs, raw materials intermediate goods, rawmat, matl, mat, inputs"


def _cost_of(things: str) -> str:
    costs = ("cost", "expense", "expenditure", "purchases", "spending", "bill", "exp")
    return ", ".join(f"{thing} {cost}" for thing in things.split(", ") for cost in costs)


KEYS = {
    "firm": """firm, plant, company, establishment, enterprise, farm, idvar, gvkey, bvd, bvdidnumber, panel, id,
        ident, identifier, permno, siren, siret, nif, cif, nit, cnpj, rut, ruc, ico, regon, nip, orgnr, inn, cvr,
        padron, nui, nordest, nordemp, ordinal, psid, fid, pid, eid, estab, comp, unit, business, entity, producer,
        empresa, planta, establecimiento, estabelecimento, firma, unternehmen, betrieb, entreprise, etablissement,
        impresa, azienda, codice fiscale, partita iva, bedrijf, onderneming, podnik, foretag, yritys, perusahaan,
        инн, огрн, фирма, компания, предприятие, 企业, 企业代码, 法人代码, 组织机构代码, 证券代码, 股票代码, stkcd,
        企業, 企業番号, 事業所, 기업, 사업체, 사업자번호, fcode, nr, factory, cocode, co, sa finance cocode, psl,
        permanent serial, dsl, 企业匹配唯一标识码, 法人单位代码, frdm""",
    "year": """year, fyear, yr, fiscal year, financial year, accounting year, survey year, calendar year, timevar,
        año, anio, anno, année, exercice, ejercicio, jahr, geschäftsjahr, jaar, rok, år, vuosi, év, yıl, tahun, năm,
        год, 年, 年份, 年度, 연도, fyearq, fy, period, periodo, time, season, wave, round, t, date, datadate,
        closing date, sa finance year, 统计年度, 会计年度""",
    "quarter": "quarter, qtr, fqtr, qdate, yq, yearq, yrqtr, datacqtr, datafqtr, trimestre, quartal, kwartaal, 季度",
    "industry": """industry, sector, ind, indus, sec, nace, naics, isic, sic, ciiu, cnae, ateco, naf, ape, wz, sni,
        sbi, pkd, okved, nic, jsic, ksic, cic, anzsic, scian, kbli, vsic, cae, caen, teaor, branch, branche,
        activity, division, industria, rama, actividad, setor, secteur, settore, wirtschaftszweig, sektor, odvětví,
        branża, bransch, toimiala, отрасль, оквэд, 行业, 行业代码, 産業, 産業分類, 業種, 산업, 업종,
        行业大类代码, 行业中类代码, 行业小类代码, 行业类别, hylb, nic prod""",
    "region": """region, prefecture, province, state, county, district, provincia, département, departamento,
        regione, regiao, bundesland, kraj, województwo, nuts, регион, 省份, 地区, 省, 省地县码, 都道府県, 지역""",
    "exit": "exit, exits, exiter, exit flag, exit dummy, exit indicator",
    "sampling_weight": """sampling weight, sample weight, survey weight, wmedian, w median, pweight, wgt, multiplier,
        mult, expansion factor, factor expansión""",
    "country": "country, economy, país, pays, paese, country iso, страна, 国家",
}

AMOUNTS = {
    "revenue": """revenue, operating revenue, sales, sales revenue, turnover, net sales, net turnover, net revenue,
        gross sales, gross revenue, operating revenue turnover, sales turnover, shipments, vship, tvs, opre, revt,
        saleq, receipts, rev?, turn?, ventas, ventas netas, ingresos, ingresos explotación, ingresos operacionales,
        facturación, cifra negocios, importe neto cifra negocios, vendas, receita, receita líquida, receita bruta,
        faturamento, volume negócios, chiffre affaires, ventes, caht, ca?, umsatz, umsatzerlöse, umsatzerloese,
        erlöse, fatturato, ricavi, ricavi vendite, vendite, omzet, tržby, obrat, przychody, przychody sprzedaży,
        omsättning, nettoomsättning, omsetning, omsætning, liikevaihto, árbevétel, ciro, net satışlar, penjualan,
        doanh thu, выручка, 营业收入, 主营业务收入, 销售收入, 销售额, 売上高, 売上, 매출액, 매출,
        产品销售收入, 主营业务产品销售收入, zyywsr, line 2110, pl revenue, sa sales""",
    "production_value": """production value, output value, gross output value, vbp, valor bruto producción,
        valor produção, bruttoproduktionswert, produktionswert, gesamtleistung, valore produzione, výkony,
        工业总产值, 总产值, 工业销售产值, gyzcz, ex factory value output, ex factory value, 生産額, 생산액""",
    "gross_output": "gross output, gross production, goutput, producción bruta, total output, go",
    "quantity": "quantity, output quantity, physical output, quantity produced, units produced, harvest, qty, cantidad",
    "output": "output, production, producción, produção, produzione, produktion, product?, prod?, y?, q?",
    "value_added": """value added, gross value added, va, gva, vadd, vad, av?, valor agregado, valor añadido,
        valor adicionado, valor acrescentado, vab, valeur ajoutée, wertschöpfung, wertschoepfung,
        bruttowertschöpfung, valore aggiunto, toegevoegde waarde, přidaná hodnota, wartość dodana, förädlingsvärde,
        katma değer, nilai tambah, добавленная стоимость, 工业增加值, 增加值, 付加価値額, 付加価値, 부가가치,
        gyzjz, net value added""",
    "capital": """capital stock, net capital stock, physical capital, fixed capital, capital input,
        capital services, tangible fixed assets, tangible assets, net fixed assets, gross fixed assets,
        property plant equipment, net property plant equipment, gross property plant equipment, ppegt, ppent,
        ppentq, ppe, tfas, capital, fixed assets, fias, kstock, capstock, kap, cap, k?, activos fijos,
        inmovilizado material, imobilizado, ativo imobilizado, estoque capital, acervo capital,
        immobilisations corporelles, immobilisations, immocor, kapitalstock, sachanlagen, sachanlagevermögen,
        anlagevermögen, anlagevermoegen, kapital, capitale, immobilizzazioni materiali, materiële vaste activa,
        vaste activa, kapitaal, dlouhodobý hmotný majetek, stálá aktiva, środki trwałe, rzeczowe aktywa trwałe,
        anläggningstillgångar, sermaye, maddi duran varlıklar, основные средства, капитал, 固定资产净值,
        固定资产净额, 固定资产合计, 固定资产, 资本存量, 有形固定資産, 資本ストック, 유형자산,
        固定资产净值年平均余额, 固定资产原价, gdzchj, line 1150, b fixed assets, sa net fixed assets,
        sa gross fixed assets""",
    "labor": """labor, labor input, hours worked, labor hours, man hours, hours, fte, full time equivalents,
        employees, employment, persons employed, persons engaged, workers, full time employees,
        permanent full time employees, workforce, headcount, staff, personnel, emp, empl, employ, nemp, nempl,
        nworkers, lab, l?, n?, empleo, empleados, trabajadores, personal ocupado, ocupados, trabajo,
        horas trabajadas, empregados, pessoal ocupado, trabalhadores, emprego, effectif, effectif salarié, emploi,
        salariés, travail, beschäftigte, beschäftigten, beschaeftigte, mitarbeiter, arbeitnehmer, arbeit, addetti,
        dipendenti, occupati, lavoro, werknemers, zaměstnanci, zaměstnanců, zatrudnienie, pracownicy, pracowników,
        anställda, ansatte, henkilöstö, létszám, çalışan sayısı, tenaga kerja, lao động, численность,
        численность работников, 从业人数, 从业人员, 员工人数, 职工人数, 従業員数, 従業者数, 종업원수, 종사자수,
        全部从业人员年平均人数, 从业人员年平均人数, 年末从业人员, 全部职工, cyrs, среднесписочная численность,
        sa no of employees""",
    "labor_kind": """skilled, unskilled, blue collar, white collar, production workers, non production workers,
        skilled labor, unskilled labor, skilled workers, unskilled workers, blue collar workers,
        white collar workers, high skilled, low skilled, obreros""",
    "wage_bill": f"""wage bill, {_cost_of("labor, staff, personnel, employee, employment, wage")}, payroll,
        employee compensation, labor compensation, compensation, wages salaries, staf, xlr, wages?, salaries?, pay?,
        wb?, w?, remuneraciones, gastos personal, costo laboral, masa salarial, sueldos salarios, salarios?,
        gastos pessoal, charges personnel, frais personnel, masse salariale, salaires?, personalaufwand,
        personalkosten, lohnsumme, löhne gehälter, löhne?, costo lavoro, costi personale, costo personale,
        personeelskosten, loonkosten, osobní náklady, mzdové náklady, mzdy?, wynagrodzenia, koszty pracy,
        personalkostnader, lönesumma, оплата труда, 应付工资总额, 工资总额, 人件費, 給与総額, 인건비, 급여액,
        应付工资薪酬总额, 应付职工薪酬, emoluments, line 4122, cfo labor, sa compensation to employees, sa salaries""",
    "materials_cost": f"""{_cost_of(_TOTAL_INPUTS)}, intermediate consumption, consumo intermedio,
        consumo intermediário, consommations intermédiaires, vorleistungen, consumi intermedi, výkonová spotřeba,
        {_cost_of(_MATERIALS)}, mate, purchases, purchased inputs, compras, aprovisionamientos, costo materiales,
        costo materias primas, custo materiais, achats, achats matières premières, materialaufwand, materialkosten,
        wareneinsatz, acquisti, costi materie prime, materiaalkosten, inkoopwaarde, spotřeba materiálu,
        koszty materiałów, zużycie materiałów, материальные затраты, 原材料使用額, 原材料費, 材料費, 원재료비,
        재료비, materials consumed, raw materials consumed, line 4121, cfo materials, sa rawmat exp""",
    "cogs": """cogs, cogsq, cost goods sold, cost sales, costo ventas, себестоимость, 营业成本, 主营业务成本,
        売上原価, 매출원가, line 2120, pl cost of sales""",
    "intermediates": f"""{_TOTAL_INPUTS}, insumos intermedios, insumos,
        中间投入合计, 工业中间投入, 中间投入, 中間投入, zjtrhj, total inputs, ii?, ri?""",
    "materials": f"""{_MATERIALS}, materias primas, materiales, materiais, matières premières, matières,
        materie prime, materiali, rohstoffe, grondstoffen, materiały, hammadde, bahan baku, материалы, 原材料, m?""",
    "other_input": "electricity, energy, fuel, water",
    "other_input_cost": f"{_cost_of('electricity, energy, fuel, water')}, fuels consumed, sa power and fuel exp",
    "materials_share": """intermediates share, intermediate input share, materials share, materials revenue share,
        materials cost share?, mat share, m share, share?, sm?, si?, s?""",
    "investment": """investment, gross investment, capital investment, fixed investment, capital expenditure, capex,
        capx, invest, inv, gfcf, i?, inversión, investimento, investissement, investitionen, investimenti,
        investeringen, investice, inwestycje, инвестиции, 投资, 固定资产投资, 設備投資, 투자,
        gross fixed capital formation, line 4221, cfo acquisition assets""",
    "rd": "rd, rnd, xrd, rd expenditure, rd expense, rd spending, research development, research, 研发支出, 研究開発費",
    "output_price": """output price, output price index, sales price, product price, output deflator,
        sales deflator, revenue deflator, producer price index, ppi, piship, p output, py, price index?, price?,
        deflator?, precio?, prix?, preis?, p?""",
    "materials_price": """materials price, materials price index, intermediates price, input price,
        materials deflator, intermediates deflator, input deflator, pimat, pmat, p materials, pm""",
    "total_assets": "assets, toas, activos, actif, bilanzsumme, attivo, aktiva, 资产总计, 総資産",
    "other": """exports, imports, profit, net income, ebit, ebitda, inventories, depreciation, debt, liabilities,
        equity, cash, taxes, age, rd capital, rd stock, intangible assets, intangible fixed assets, share capital,
        advertising, weight, tfp, productivity, shareholders funds, current assets, market cap,
        market capitalization, invested capital, working capital""",
}

GROSS = ("revenue", "production_value", "gross_output", "quantity", "output")
MATERIALS = ("intermediates", "materials", "proxy")
"""The concepts that may be gross output, and those that may be real materials. The better comes first."""

SURVEYS = {
    "prodest's example data": {"sx": "capital", "px": "proxy", "fx1": "labor_kind"},
    "the World Bank's Enterprise Surveys": {
        **{"d2": "revenue", "l1": "labor", "n2a": "wage_bill", "n2e": "materials_cost"},
        **{"n7a": "capital", "n6a": "capital", "panelid": "firm", "idstd": "firm", "a4b": "industry", "a2": "region"},
        **{"n5a": "investment", "n2i": "other", "n3": "other", "l2": "other"},
    },
}
"""Codes that mean something only in a file that has the first of them and two more."""
NO_ANSWER = {"d2": ["-9", "-8", "-7"]}
"""A survey's codes for a missing answer, by its name for revenue."""
ACCOUNT_LINES = r"(?i)line_\d{3}[\dx]$|(B|PL|CF[io]?|Ep{0,2}|ADJ|NA|PU|C)_"
"""The Russian Financial Statements Database names hundreds of items so. Those not listed above are no inputs."""

LOG_MARKS = "log ln logarithm logged logs natural"
REAL_MARKS = "real deflated defl constant const reel reale"
NOMINAL_MARKS = "nominal nom"
CURRENCIES = """eur euro usd dollar gbp pound jpy yen cny rmb yuan krw won inr rupee rs czk pln sek nok dkk chf huf rub
    brl mxn cop clp peso idr vnd"""
COMMON_CURRENCIES = "eur euro usd dollar"
FILLERS = f"""{CURRENCIES} lcu th ths thousand mil mio mn million bn billion mln mill miles millones milliers tsd tis
    keur meur teur total tot totale totales gesamt annual yearly number num no nb nbr of the in at and for on used value
    amount book end last fiscal year firm plant establishment company numero nombre anzahl aantal antal pocet liczba
    valor"""
LINKS = "s de del des du d la le los da do di dei delle der y e et und ze"
"""Fillers only between other words: `chiffre d'affaires` is sales, but `d_sales` is their change."""
KEY_FILLERS = """id code codes cod codigo codice number num no nr identifier identification unique rev core primary main
    section digit digits dig d us uk name description label group var variable of de du"""
OTHER_MEASURES = """growth change share ratio rate per percent pct lag lagged previous ago dummy indicator intensity
    squared square average avg mean export exports exported import imports imported domestic foreign female women
    expected difference"""
"""In a label, one of these shows that the column is not the amount itself."""
