# 3,183 Chilean plants in 29 industries, 1992-96, from INE Chile as prepared for Jasmine Hao's NormalRegPanelMixture.
# Intermediates come in three parts, as `conditional_independence` needs. Most industries are too small for it, so
# `industry` is left out of `columns`, which pools them, and each gets its own year effects.
datasets:
  chile_enia:
    path: resources/chile_enia.csv
    derive: {cell: industry * 10000 + year}
    columns:
      firm: plant
      year: year
      output: output
      revenue: revenue
      capital: capital
      labor: labor
      wage_bill: wage_bill
      investment: investment
      materials: [materials, energy, services]
      materials_cost: [materials_cost, energy_cost, services_cost]
    estimators:
      ols: {controls: [dummies(cell)]}
      conditional_independence: {effects_by: industry}
      adjacent_years: {method: conditional_independence, effects_by: industry, signal: adjacent_years}
      all_signals: {method: conditional_independence, effects_by: industry, signal: all}
      mismeasured:
        method: conditional_independence
        effects_by: industry
        signal: investment
        measurement_error: true
        route: labor_share
        returns_to_scale: 1
        shrink_by: industry
