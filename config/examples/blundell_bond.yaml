# 509 US manufacturing firms, 1982-89, from Blundell and Bond (2000).
datasets:
  blundell_bond:
    path: resources/blundell_bond.dta
    output_type: value_added  # the file has no materials; year effects stand in for the deflators
    columns: {firm: id, year: year, output: sales, capital: capital, labor: labor}
    estimators:
      ols: {year_effects: true}
      fe: {year_effects: true}
      difference: {method: blundell_bond, system: false, min_lag: 2, steps: 1}
      difference_lag3: {method: blundell_bond, system: false, min_lag: 3, steps: 1}
      system_lag2: {method: blundell_bond, min_lag: 2, steps: 1}
      system_lag3: {method: blundell_bond, min_lag: 3, steps: 1}
      blundell_bond: {}
