# 7,047 Chilean plants, 1986-94, from INE Chile's yearly files in Jasmine Hao's NormalRegPanelMixture. They report the
# three intermediates of Utamaru (2026): materials, electricity and water. Amounts are in current pesos, so every
# estimator has year effects. docs/methods/conditional_independence-plants.md explains each choice.
datasets:
  chile_industries:
    path: resources/chile_enia_1986_94.csv
    derive: &derive
      materials: materials_cost
      electricity: electricity_kwh
      water: water_m3 + water_dom_m3  # one row in five has only domestic water
    # A stock that is guessed from investment would spoil investment as a signal.
    perpetual_inventory: &capital {depreciation: 0.1, benchmark_year: 1992, inflation: 0.17, without_benchmark: missing}
    min_industry_firms: 200
    columns:
      industry: industry
      <<: &columns
        firm: plant
        year: year
        revenue: revenue
        capital: book_capital
        investment: investment
        labor: labor
        wage_bill: wage_bill
        materials: [materials, electricity, water]
        materials_cost: [materials_cost, electricity_cost, water_cost]
    # The figure `markup_cdf` and the table `markup_distribution` compare the two across industries.
    estimators:
      conditional_independence: &options
        signal: investment
        signal_level: 1  # every industry gets a point, and its verdict says how weak that is
        shared_shocks: [electricity, water]
        measurement_error: true
        effects_by: isic4
        route: labor_share
        returns_to_scale: 1
      acf: {year_effects: true, bootstrap: 0}

  # Pooled, the signal is strong. The table `groups` has each industry's estimate, shrunk toward the pooled one.
  chile_pooled:
    path: resources/chile_enia_1986_94.csv
    derive: *derive
    perpetual_inventory: *capital
    columns: *columns
    estimators:
      conditional_independence: {<<: *options, shrink_by: industry}
