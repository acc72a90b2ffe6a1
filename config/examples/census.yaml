# Plant-level files of Japan's Census of Manufacture, one a year: does the measured loss from the 2011 earthquake
# depend on assuming that productivity is Markov?
datasets:
  census:
    path: resources/census/*.csv
    layout: census
    census:
      intermediates: [materials, electricity, water]
      concordance: resources/industry_concordance.csv     # from, to, first_year, last_year
      industry_digits: 4
      # names: {plant: [事業所番号, 永久事業所番号]}     where a field's name differs, or drifts between years
    deflators:
      - path: resources/industry_prices.csv
        industry: industry
        prices: {output: output_price, materials: materials_price}
      - path: resources/national_prices.csv
        prices: {electricity: electricity_price, capital: investment_price, investment: investment_price}
    estimators:
      conditional_independence: {}
      acf: {}
    events:
      quake:
        treated: "region IN (3, 4, 7)"      # Iwate, Miyagi and Fukushima
        start: 2011
        cluster: region
