# Japan's published Census of Manufacture by municipality and industry, 2008-12 (METI; prepared by Keisuke Kondo,
# RIETI). Rows are cells and not plants, amounts are nominal, and the 2011 figures come from a different survey.
datasets:
  japan:
    path: resources/japan/*.dta
    layout: census
    events:
      quake:
        treated: "region IN (3, 4, 7)"      # Iwate, Miyagi and Fukushima
        start: 2011
        outcomes: [output]
        fixed_effects: [firm, industry^year]
        cluster: region
        balanced: true
