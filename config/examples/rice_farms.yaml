# 171 Indonesian rice farms over six seasons, from R's plm. To write the file, in R:
#   data(RiceFarms, package = "plm"); RiceFarms$season <- ave(RiceFarms$id, RiceFarms$id, FUN = seq_along)
#   write.csv(RiceFarms, "resources/rice_farms.csv", row.names = FALSE)
datasets:
  rice_farms:
    path: resources/rice_farms.csv
    derive:
      sales: goutput * price
      wages: totlabor * wage
      purchases: seed * pseed + urea * purea + phosphate * pphosph
    columns:
      firm: id
      year: season
      region: region
      output: goutput
      revenue: sales
      capital: size  # land
      labor: totlabor
      wage_bill: wages
      materials: [seed, urea, phosphate]  # a season without phosphate has no log, and is left out
      materials_cost: purchases
    estimators:
      ols: {year_effects: true}
      conditional_independence: {}
      within_villages: {method: conditional_independence, controls: [region]}
