# Compustat Fundamentals Annual in two ways. Put the three files in resources/; docs/layouts.md says what each holds.
datasets:
  # De Loecker, Eeckhout and Unger (2020): all sectors, cost of goods sold, and their sample screens.
  markups:
    path: resources/funda.csv
    layout: compustat
    compustat:
      variables: cogs               # cogs_sga adds selling, general and administrative expense
      macro: resources/us_macro.dta
      naics_digits: 2
      trim_sales_to_cogs: 0.01
      trim_cost_shares: 0.01
      drop_missing_sga: true        # false keeps the many firms that report none
    estimators:
      deu: {window: 5, investment: capital_change}
      cost_share: {user_cost: user_cost}

  # Doty (2022): manufacturing, with employees and materials apart.
  manufacturing:
    path: resources/funda.csv
    layout: compustat
    compustat:
      variables: doty
      nber_ces: resources/nber_ces_naics.dta
      naics_digits: 1               # all of manufacturing as one industry; deflators stay at three digits
    keep: "fyear BETWEEN 1997 AND 2016"
    estimators:
      acf: {}
      doty: {}
    events:
      # Dated by `datadate`: a fiscal year is treated if it ends on or after this day.
      quake:
        treated: "naics_code LIKE '3361%' OR naics_code LIKE '3363%'"
        start: 2011-03-11
        fixed_effects: [firm, year]
