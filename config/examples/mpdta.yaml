# Teen employment in 500 US counties, 2003-07, from Callaway and Sant'Anna as shipped with R's did. To write the file:
#   data(mpdta, package = "did"); write.csv(mpdta, "resources/mpdta.csv", row.names = FALSE)
# States raised their minimum wage in different years, so the event is staggered. A cohort can also be an event of its own.
datasets:
  mpdta:
    path: resources/mpdta.csv
    scale: logs
    derive: {cohort: '"first.treat"'}
    columns: {firm: countyreal, year: year, output: lemp}
    events:
      minimum_wage:
        start_column: first.treat
        outcomes: [output]
      cohort_2004:
        treated: cohort = 2004
        keep: cohort IN (0, 2004)
        start: 2004
        outcomes: [output]
        fixed_effects: [firm, year]
