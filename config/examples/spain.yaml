# Spanish manufacturing firms (the ESEE survey of Fundación SEPI), 1990-99, with firm-level prices.
# Doraszelski and Jaumandreu's tables 1 to 3 appear under results/spain/tables/methods/.
datasets:
  spain:
    path: resources/spain.csv
    derive: {does_rd: "rd > 0"}
    columns:
      firm: firm
      year: year
      industry: industry
      revenue: revenue
      output_price: output_price
      capital: capital
      labor: hours
      wage_bill: wage_bill
      materials_cost: materials_cost
      materials_price: materials_price
      investment: investment
      rd: rd
    estimators:
      ols: {year_effects: true}
      # The paper's covariate is export status, which this file lacks.
      dlw: {weighting: one_step, demand_shifter: market_dynamism, markup_covariates: [does_rd]}
      dynamic_panel: {}
      dynamic_panel_cobb_douglas:
        method: dynamic_panel
        technology: cobb_douglas
        markup_covariates: [market_dynamism, does_rd]
      inverse_share: {technology: ces}
      brand: {}
