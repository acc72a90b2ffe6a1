# Teen employment in 500 US counties, 2003-07, from Callaway and Sant'Anna as shipped with R's did. To write the file:
#   data(mpdta, package = "did"); write.csv(mpdta, "resources/mpdta.csv", row.names = FALSE)
# States raised their minimum wage in different years, so each cohort is an event of its own, against the never treated.
datasets:
  mpdta:
    path: resources/mpdta.csv
    scale: logs
    derive: {cohort: '"first.treat"'}
    columns: {firm: countyreal, year: year, output: lemp}
    events:
      cohort_2004:
        treated: cohort = 2004
        keep: cohort IN (0, 2004)
        start: 2004
        outcomes: [output]
        fixed_effects: [firm, year]
      cohort_2006:
        treated: cohort = 2006
        keep: cohort IN (0, 2006)
        start: 2006
        outcomes: [output]
        fixed_effects: [firm, year]
