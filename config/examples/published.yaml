# The estimates of docs/published.md, each specified as in its source. The examples named after the datasets say where
# the files come from.
datasets:
  colombia:  # Gandhi, Navarro and Rivers (2020), table 2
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
      gnr: {share_interaction: true}
      ols: {technology: translog}

  chile:  # R's prodest
    path: resources/chile.csv
    scale: logs
    output_type: value_added
    columns: {firm: idvar, year: timevar, output: Y, capital: sX, labor: [fX1, fX2], materials: pX, investment: inv}
    estimators:
      op: {}
      lp: {}
      acf: {}
      wooldridge: {system: false}

  blundell_bond:  # Stata's xtabond2 and R's plm
    path: resources/blundell_bond.dta
    output_type: value_added
    columns: {firm: id, year: year, output: sales, capital: capital, labor: labor}
    estimators:
      difference: {method: blundell_bond, system: false, min_lag: 2, weighting: one_step}
      xtabond2:
        {method: blundell_bond, min_lag: 3, weighting: one_step, first_weight: identity, center_instruments: false}
      pgmm: {method: blundell_bond, min_lag: 2, first_weight: full}

  mpdta:  # Callaway and Sant'Anna, as in R's did
    path: resources/mpdta.csv
    scale: logs
    derive: {cohort: '"first.treat"'}
    columns: {firm: countyreal, year: year, output: lemp}
    events:
      all_cohorts: {start_column: cohort, outcomes: [output]}
      cohort_2004:
        {treated: cohort = 2004, keep: "cohort IN (0, 2004)", start: 2004, outcomes: [output], fixed_effects: [firm, year]}
      cohort_2006:
        {treated: cohort = 2006, keep: "cohort IN (0, 2006)", start: 2006, outcomes: [output], fixed_effects: [firm, year]}
      cohort_2007:
        {treated: cohort = 2007, keep: "cohort IN (0, 2007)", start: 2007, outcomes: [output], fixed_effects: [firm, year]}
