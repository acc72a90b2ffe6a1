# The demo. All three datasets are simulated: the workflow writes their raw files, untidy as real ones are, and shows
# the truth beside each estimate. For your own data, start from `prodflow init FILE` or from config/examples/.
seed: 1

datasets:
  # Listed firms with rising markups. Investment reveals productivity, which suits the proxy methods. `ols` and `fe`
  # ignore that inputs respond to productivity, and `cost_share` that capital is not at its optimum.
  compustat:
    simulated: true
    truth: results/simulated/compustat/truth.csv
    path: [results/simulated/compustat/funda.csv]
    layout: compustat
    compustat:
      nber_ces: results/simulated/compustat/nber_ces.csv
      macro: results/simulated/compustat/macro.csv
    # Without firms' prices the data cannot confirm these two, so no fit would pass unless they were declared.
    assume: {holds: [proxy, timing]}
    estimators:
      ols: {}
      fe: {}
      cost_share: {user_cost: 0.15}
      op: {}
      acf: {proxy: investment}
      wooldridge: {proxy: investment}
      deu: {}
      brand: {}
      doty: {technology: cobb_douglas, iterations: 80}

  # Price takers, so the true markup is one, with their own prices of output and inputs. Every method but `ols` is
  # meant to hold, though the data reject the moments in levels of `blundell_bond`. A sound fit is now and then
  # rejected by chance, or contradicted because its 95% interval misses the truth.
  esee:
    simulated: true
    truth: results/simulated/esee/truth.csv
    path: [results/simulated/esee/esee.csv]
    layout: esee
    read: {encoding: cp1252}
    esee:
      depreciation: 0.1
      investment_prices: {path: results/simulated/esee/equipment_prices.csv}
    derive: {log_wage: "LN(wage)"}
    assume: {markup: 1, markdown: 1}
    estimators:
      bounds: {}
      ols: {}
      # Input prices are exogenous here. As instruments they rule out solutions that take a price for productivity.
      lp:
        first_stage_controls: [output_price, materials_price, log_wage]
        extra_instruments: [materials_price]
      dlw: {demand_shifter: market_dynamism, extra_instruments: [materials_price, log_wage]}
      dynamic_panel: {technology: cobb_douglas, extra_instruments: [lag2(output)]}
      blundell_bond: {collapse: true}
      gnr: {labor: static}
      inverse_share: {technology: cobb_douglas, labor: flexible}

  # Plants that use materials, electricity and water. Productivity is not first-order Markov, so only
  # `conditional_independence` holds.
  # In 2011 an earthquake cuts log productivity by 0.10 in three prefectures.
  census:
    simulated: true
    truth: results/simulated/census/truth.csv
    path:
      - results/simulated/census/census_2007.csv
      - results/simulated/census/census_2008.csv
      - results/simulated/census/census_2009.csv
      - results/simulated/census/census_2010.csv
      - results/simulated/census/census_2011.csv
      - results/simulated/census/census_2012.csv
      - results/simulated/census/census_2013.csv
      - results/simulated/census/census_2014.csv
    layout: census
    read: {encoding: cp932}  # of the early years; the later files are marked as UTF-8
    census:
      concordance: results/simulated/census/concordance.csv
    deflators:
      - path: results/simulated/census/deflators.csv
        industry: industry
        prices: {output: output_price, materials: materials_price, electricity: electricity_price}
    estimators:
      conditional_independence: {excluded: water}
      # Its best form, so that only the Markov assumption fails: the intermediates have shocks of their own and reveal
      # nothing, investment reveals productivity up to an error that `orthogonal` allows for, and its law is linear.
      acf: {proxy: investment, orthogonal: true, markov_degree: 1, bootstrap: 0}
      ols: {}
    events:
      quake:
        treated: "region IN (3, 4, 7)"
        start: 2011
        outcomes: [output, productivity, markup]
        fixed_effects: [firm, industry^year]
        cluster: region
