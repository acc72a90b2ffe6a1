# Spain's ESEE, long or wide, with the variables and ten industries of Doraszelski and Jaumandreu (2024).
datasets:
  esee:
    path: resources/esee.dta
    layout: esee
    esee:
      industries: ten
      depreciation: 0.1             # or one for each industry: {metals: 0.08, food: 0.09, ...}
      investment_prices: {path: resources/equipment_prices.csv, year: year, price: price}
      # names: {total_hours: HORAS}     where your extract calls a field something else
    estimators:
      dlw: {demand_shifter: market_dynamism, markup_covariates: [exporter]}
      dynamic_panel: {}
      gnr: {labor: flexible}
