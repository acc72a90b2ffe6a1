# Colombian plants in five industries, 1981-91, from DANE as used by Gandhi, Navarro and Rivers (2020).
# Everything is in logs; `share` is the log of intermediates' share of revenue. Output is deflated revenue.
datasets:
  colombia:
    path: resources/colombia.csv
    scale: logs
    columns:
      firm: plant
      year: year
      industry: industry
      output: output
      capital: capital
      labor: labor
      materials: intermediates
      materials_share: share
    estimators:
      ols: {}
      gnr: {degree: 2, markov_degree: 3, bootstrap: 200}
      gnr_cubic: {method: gnr, degree: 3, markov_degree: 3}
      inverse_share: {technology: ces}
      inverse_share_translog: {method: inverse_share, technology: translog}
      dynamic_panel: {}
      brand: {}
